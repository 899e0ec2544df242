"""What an environment returns at each step: computed if its layers are known, or else observed."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode

from cbm_gym.core.encoder import EncoderState
from cbm_gym.problems.component.reward import centred, reference
from cbm_gym.scoring.adapters import layers as known
from cbm_gym.scoring.adapters.batches import Batch, copied, joined, select
from cbm_gym.scoring.adapters.stack import Stack

_READY_REWARDS: tuple[list[str], ...] = ([], ["SimpleRuleReward"], ["AdvantageReward"])


class Steps(NamedTuple):
    """Successive steps of the simulator. `observations` has a row more than the others."""

    observations: np.ndarray
    actions: np.ndarray
    info: Mapping[str, np.ndarray]


def are_computed(stack: Stack) -> bool:
    """Whether `ComputedOutputs` knows what all of these layers do."""
    names = [known.name_of(layer) for layer in _reward_layers(stack)]
    return stack.played is None and names in _READY_REWARDS


class ComputedOutputs:
    """The observations and rewards of our ids, from a batch of the simulator's steps."""

    def __init__(self, stack: Stack):
        self._stack = stack
        self._rewards = _reward_function(stack)
        self._history: EncoderState | None = None

    def start_episode(self) -> None:
        self._history = None

    def __call__(self, steps: Steps) -> dict[str, Batch]:
        plain = steps.observations
        inputs = self._stack.encode(self._filtered(steps) if self._stack.history else plain)
        return {
            "observations": inputs[:-1],
            "next_observations": inputs[1:],
            "rewards": self._rewards(steps),
            "costs": steps.info["cost"],
            "durations": steps.info["duration"],
        }

    def _filtered(self, steps: Steps) -> np.ndarray:
        if self._history is None:
            assert self._stack.history
            self._history = EncoderState(self._stack.history)
            self._history.encode_first(steps.observations[:1])
        rows: list[Any] = [self._history.last]
        for k in range(len(steps.actions)):
            info = select(steps.info, slice(k, k + 1))
            following = steps.observations[k + 1 : k + 2]
            rows.append(self._history.encode(steps.actions[k : k + 1], following, info))
        return np.concatenate(rows, dtype=np.float32)


def _reward_layers(stack: Stack) -> list[Any]:
    return [
        layer
        for layer in stack.layers
        if known.effects_of(layer) & {known.COSTS, known.SIGNAL}
        and (not known.is_normaliser(layer) or layer.norm_reward)
    ]


def _reward_function(stack: Stack) -> Callable[[Steps], np.ndarray]:
    layers = _reward_layers(stack)
    if not layers:
        return lambda steps: 0.0 - steps.info["cost"]
    [layer] = layers
    problem: Any = stack.problem
    is_remote = isinstance(layer, known.Remote)
    if known.name_of(layer) == "SimpleRuleReward":
        terms = reference(problem) if is_remote else (layer.cost_rate, layer.scale)
        return lambda steps: centred(steps.info["cost"], steps.info["duration"], *terms)
    from cbm_gym.problems.system.reward import ready_reward  # It loads SciPy.

    advantage = ready_reward(problem) if is_remote else layer._rewards

    def rewards(steps: Steps) -> np.ndarray:
        plain, actions, info = steps
        return advantage(plain[:-1], actions, plain[1:], info["duration"], info["failures"])

    return rewards


class ObservedOutputs:
    """Notes what a copy of an environment returns; of a vector, for its first sub-environment."""

    def __init__(self, env: Any):
        self._step = env.step
        self._reset = env.reset
        env.step = self._noting_step
        env.reset = self._noting_reset
        self._is_single = isinstance(env, gym.Env)
        self._is_vec_env = known.is_vec_env(env)
        is_vector = not (self._is_single or self._is_vec_env)
        mode = env.metadata.get("autoreset_mode", AutoresetMode.NEXT_STEP) if is_vector else None
        self._resets_in_next_step = mode is AutoresetMode.NEXT_STEP
        self._rows: list[dict[str, Any]] = []

    def take(self) -> dict[str, Batch]:
        """Since the last call. `is_decision` is false where a vector reset in place of a step."""
        rows = self._rows
        self._rows = []
        return joined(rows, np.array)

    def _noting_reset(self, **arguments: Any) -> Any:
        result = self._reset(**arguments)
        self._current = self._first(result if self._is_vec_env else result[0])
        self._resets_next = False
        return result

    def _noting_step(self, action: Any) -> Any:
        result = self._step(action)
        observations, rewards, *ends, info = result
        following = self._first(observations)
        terminated = bool(np.ravel(ends[0])[0])
        if self._is_vec_env:
            info = info[0]
            terminated &= not info.get("TimeLimit.truncated")
        elif not self._is_single:
            info = _first_info(info)
        final = info.get("terminal_observation", info.get("final_obs"))
        info = info.get("final_info", info)
        self._rows.append(
            {
                "observations": self._current,
                "next_observations": following if final is None else copied(final),
                "rewards": float(np.ravel(rewards)[0]),
                "costs": float(info.get("cost", np.nan)),
                "durations": float(info.get("duration", np.nan)),
                "terminations": terminated,
                "is_decision": not self._resets_next,
            }
        )
        self._current = following
        self._resets_next = self._resets_in_next_step and any(end[0] for end in ends)
        return result

    def _first(self, observations: Batch) -> Any:
        return copied(observations if self._is_single else select(observations, 0))


def _first_info(info: Any) -> Mapping[str, Any]:
    if not isinstance(info, Mapping):
        return info[0]
    present = (key for key in info if key[0] != "_" and info.get(f"_{key}", [True])[0])
    return {
        k: _first_info(info[k]) if isinstance(info[k], Mapping) else info[k][0] for k in present
    }
