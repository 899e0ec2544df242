"""`CBM-v0` as a native vector environment."""

import math
import numbers
from collections.abc import Sequence
from typing import Any, Literal

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy import empty, ndarray
from numpy.typing import ArrayLike

from cbm_gym.core.simulator import Simulator
from cbm_gym.engine.layout import FLOAT32, INT64, REWARD, TIME
from cbm_gym.engine.pickling import OwnsArrays
from cbm_gym.engine.seeds import distinct_seeds
from cbm_gym.envs.base import METADATA, SimulatorEnv
from cbm_gym.envs.single import Reset
from cbm_gym.io.checks import InputError, shown, unknown, whole
from cbm_gym.model.scenarios import Scenario
from cbm_gym.problems.component.dynamics.calls import step_all
from cbm_gym.problems.component.dynamics.simulator import WIDE
from cbm_gym.registration import EPISODE_STEPS, DefaultLimit

MAX_ENVS = 10_000_000
_NEVER = 2**62

Seed = int | Sequence[int | None] | None
Step = tuple[ndarray, ndarray, ndarray, ndarray, dict[str, Any]]


class CBMVectorEnv(SimulatorEnv, OwnsArrays, VectorEnv):
    """`num_envs` components, stepped in one compiled call. See `CBMEnv` for the rules.

    Sub-environment i, after `reset(seed=s)`, plays exactly as a single environment seeded s + i.

    Args:
        max_episode_steps: Decisions until truncation; -1 or None for no limit. By default
            1,000, or no limit where episodes terminate.
        autoreset_mode: Any of Gymnasium's three. A next-step reset has no cost and no duration.
    """

    metadata = METADATA

    def __init__(
        self,
        num_envs: int = 1,
        scenario: Scenario = "paper",
        max_episode_steps: int | Literal["default"] | None = "default",
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        **overrides: Any,
    ):
        self.num_envs = whole("num_envs", num_envs, 1, MAX_ENVS)
        self._set_up(scenario, overrides, self.num_envs, render_mode)
        try:
            self.autoreset_mode = AutoresetMode(autoreset_mode)
        except ValueError:
            modes = [mode.value for mode in AutoresetMode]
            raise unknown("autoreset_mode", autoreset_mode, modes) from None
        self.metadata = {**METADATA, "autoreset_mode": self.autoreset_mode}
        self.single_observation_space = self._problem.observation_space
        self.single_action_space = self._problem.action_space
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

        if max_episode_steps == "default" or isinstance(max_episode_steps, DefaultLimit):
            max_episode_steps = EPISODE_STEPS if self._horizon == math.inf else None
        self._episode_steps = _NEVER
        if max_episode_steps not in (None, -1):
            self._episode_steps = whole("max_episode_steps", max_episode_steps, 1, _NEVER)
        # Steps are counted once for all: an episode ends when the count reaches its deadline.
        self._steps = self._next_deadline = 0
        self._deadlines = np.zeros(self.num_envs, np.int64)
        self._restarts_itself = False

        self._action_shape = self.action_space.shape
        self._direct = self._direct and self.num_envs < WIDE
        self._observation_shape, self._outcome_shape = self._simulator.output_shapes
        # Terminated, truncated, and a mask for each key of info.
        self._flags = np.ones((2 + len(self._simulator.info_keys), self.num_envs), bool)
        self._flags[:2] = False

    def reset(self, *, seed: Seed = None, options: dict[str, Any] | None = None) -> Reset:
        options = dict(options or {})
        mask = self._reset_mask(options.pop("reset_mask", None))
        chosen = np.flatnonzero(mask)
        pinned = self._pinned(options)
        self._seed(seed, chosen)
        outcomes = empty(self._outcome_shape)
        self._restart(chosen, outcomes, pinned)
        self._started = self._seeded = True
        return self._simulator.observe(), self._info(outcomes, mask)

    def step(self, actions: ArrayLike) -> Step:
        if self._steps + 1 >= self._next_deadline:
            return self._step_with_endings(self._integers(actions))
        return self._step_within_episodes(actions, self._observation_shape, 0.0, 0.0)

    def _step_within_episodes(
        self, actions: ArrayLike, shape: tuple[int, int], cost_rate: float, scale: float
    ) -> Step:
        """A step that reaches no deadline. The last three arguments are as in `calls.step_all`."""
        if not (
            type(actions) is ndarray
            and actions.dtype is INT64
            and actions.shape == self._action_shape
            and actions.flags.c_contiguous
        ):
            actions = self._integers(actions)
        # Spelt out, since calling `_stepped` and `_info` would double the time of a small batch.
        if self._direct:
            observations = empty(shape, FLOAT32)
            outcomes = empty(self._outcome_shape)
            if not step_all(
                actions, observations, outcomes, cost_rate, scale, self._simulator.arrays
            ):
                raise self._bad_actions(actions)
        else:
            observations, outcomes = self._stepped(actions)
        self._steps += 1
        flags = self._flags.copy()
        terminated = flags[0]
        if self._restarts_itself:
            self._simulator.terminate_or_restart(terminated, observations, outcomes)
        info = {
            "cost": outcomes[1],
            "_cost": flags[2],
            "duration": outcomes[2],
            "_duration": flags[3],
            "failures": outcomes[3],
            "_failures": flags[4],
            "time": outcomes[4],
            "_time": flags[5],
        }
        if self._has_sensor:
            info["time_since_failure"] = outcomes[5]
            info["_time_since_failure"] = flags[6]
        return observations, outcomes[0], terminated, flags[1], info

    def render(self) -> tuple[Any, ...] | None:
        if self.render_mode is None:
            return None
        self._require_start("render")
        return tuple(self._frame(i) for i in range(self.num_envs))

    def _spec_limit(self, spec: EnvSpec) -> int | None:
        return None if self._episode_steps == _NEVER else self._episode_steps

    def _use_simulator(self, simulator: Simulator) -> None:
        super()._use_simulator(simulator)
        self._next_deadline = 0

    def _stepped(self, actions: ndarray) -> tuple[ndarray, ndarray]:
        outputs = self._simulator.step(actions)
        if outputs is None:
            raise self._bad_actions(actions)
        return outputs

    def _step_with_endings(self, actions: ndarray) -> Step:
        """A step at which an episode may end, or just after one has."""
        self._require_start("step")
        ended = np.flatnonzero(self._deadlines <= self._steps)
        if len(ended):
            observations, outcomes = self._step_and_reset(actions, ended)
        else:
            observations, outcomes = self._stepped(actions)
            self._steps += 1
        terminated = outcomes[TIME] >= self._horizon
        truncated = self._deadlines == self._steps
        ending = terminated | truncated
        if not np.count_nonzero(ending):
            return observations, outcomes[REWARD], terminated, truncated, self._info(outcomes)

        self._deadlines[ending] = self._steps
        rewards = outcomes[REWARD].copy()
        final: dict[str, Any] = {}
        if self.autoreset_mode is AutoresetMode.SAME_STEP:
            final = {
                "final_obs": as_final_obs(observations[ending], ending),
                "_final_obs": ending.copy(),
                "final_info": self._info(outcomes, ending),
                "_final_info": ending.copy(),
            }
            self._restart(np.flatnonzero(ending), outcomes, {})
            observations = self._simulator.observe()
        return observations, rewards, terminated, truncated, self._info(outcomes) | final

    def _step_and_reset(self, actions: ndarray, ended: ndarray) -> tuple[ndarray, ndarray]:
        """For those that have ended this step is only a reset, so it uses none of their draws."""
        if self.autoreset_mode is AutoresetMode.DISABLED:
            raise gym.error.ResetNeeded(
                f"The episode of sub-environment {ended[0]} has ended: call "
                "reset(options={'reset_mask': mask})."
            )
        streams = self._simulator.streams(ended) if self._own_simulator else None
        _, outcomes = self._stepped(actions)
        self._steps += 1
        if streams:
            self._simulator.set_streams(ended, streams)
        self._restart(ended, outcomes, {})
        return self._simulator.observe(), outcomes

    def _restart(self, chosen: ndarray, outcomes: ndarray, pinned: dict[str, Any]) -> None:
        self._simulator.restart(chosen, **pinned)
        outcomes[:, chosen] = 0
        self._deadlines[chosen] = self._steps + self._episode_steps
        # With a horizon, an episode may end at any step. Usually the simulator can see to that.
        self._restarts_itself = (
            self._horizon < math.inf
            and self._direct
            and self._episode_steps == _NEVER
            and self.autoreset_mode is AutoresetMode.NEXT_STEP
            and self._simulator.custom_prior is None
        )
        foreseen = self._horizon == math.inf or self._restarts_itself
        self._next_deadline = int(self._deadlines.min()) if foreseen else 0

    def _info(self, outcomes: ndarray, mask: ndarray | None = None) -> dict[str, Any]:
        """The outcomes of the sub-environments in `mask`; by default, of all."""
        rows = outcomes[REWARD + 1 :]
        masks = self._flags[2:].copy()
        if mask is not None:
            rows = np.where(mask, rows, 0.0)
            masks = masks & mask
        info = {}
        for key, row, present in zip(self._simulator.info_keys, rows, masks, strict=True):
            info[key] = row
            info[f"_{key}"] = present
        return info

    def _seed(self, seed: Any, chosen: ndarray) -> None:
        if seed is None or isinstance(seed, numbers.Number):
            if seed is not None:
                first = whole("seed", seed, 0)
                super().reset(seed=first)
                self._simulator.seed(chosen, (first + i for i in chosen.tolist()))
            elif not self._seeded:
                entropy = int(self.np_random.integers(2**63))
                self._simulator.seed(chosen, distinct_seeds(entropy, self.num_envs))
            return
        if not isinstance(seed, Sequence | ndarray) or len(seed) != self.num_envs:
            raise InputError(
                f"seed must be an integer or a list of {self.num_envs}, not {shown(seed)}."
            )
        seeded = np.array([i for i in chosen.tolist() if seed[i] is not None], np.int64)
        seeds = [whole("seed", seed[i], 0) for i in seeded.tolist()]
        self._seed(None, chosen)
        self._simulator.seed(seeded, seeds)

    def _reset_mask(self, mask: ArrayLike | None) -> ndarray:
        if mask is None:
            return np.ones(self.num_envs, bool)
        mask = np.asarray(mask)
        if mask.dtype != bool or mask.shape != (self.num_envs,):
            raise InputError(f"reset_mask must be {self.num_envs} booleans, not {shown(mask)}.")
        if not (mask.all() or self._started):
            raise gym.error.ResetNeeded("Call reset() before reset with a reset_mask.")
        return mask

    def _integers(self, actions: ArrayLike) -> ndarray:
        try:
            array = np.asarray(actions)
        except ValueError:
            raise self._bad_actions(actions) from None
        if array.dtype.kind not in "iub" or array.shape != self._action_shape:
            raise self._bad_actions(actions)
        return np.ascontiguousarray(array, np.int64)

    def _bad_actions(self, actions: object) -> InputError:
        return self._bad_action(f"The actions must be {self.num_envs} integers", actions)


def as_final_obs(rows: ndarray, ended: ndarray) -> ndarray:
    """Gymnasium's form for last observations: an array of objects, None where none ended."""
    final = np.full(len(ended), None)
    for i, row in zip(np.flatnonzero(ended), rows, strict=True):
        final[i] = row
    return final
