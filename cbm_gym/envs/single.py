"""`CBM-v0`: one component."""

from operator import index
from typing import Any

import gymnasium as gym
import numpy as np
from numpy import empty

from cbm_gym.core.simulator import Simulator
from cbm_gym.engine.layout import FLOAT32, INT64
from cbm_gym.envs.base import METADATA, SimulatorEnv
from cbm_gym.io.checks import InputError
from cbm_gym.model.scenarios import Scenario
from cbm_gym.problems.component.dynamics.calls import step_one

Reset = tuple[np.ndarray, dict[str, Any]]
Step = tuple[np.ndarray, float, bool, bool, dict[str, Any]]


class CBMEnv(SimulatorEnv, gym.Env[np.ndarray, Any]):
    """A component wears at random, and can be replaced early only at an opportunity.

    Observation:
        float32 `[condition, unscheduled, residual time / period]`. The condition runs from 1
        (worst) to n (new); with a sensor it is the reading. The last entry is 0 at a scheduled
        opportunity, and always 1 with no schedule.
    Action:
        0 do nothing, 1 replace, and 2 repair if the model has a repair.
    Step:
        Acts, then runs to the next opportunity.
    Reward:
        Minus the cost of the action and of any failures on the way.
    Info:
        `cost`, `duration` and `failures` of the step, the clock `time`, and with a sensor
        `time_since_failure`.
    Episode:
        Starts with a new component at a scheduled opportunity, and never terminates.
        `gym.make` truncates it after 1,000 decisions.

    Args:
        scenario: A built-in name, a TOML or JSON file, a mapping or a `Model`.
        render_mode: "ansi" or "rgb_array", to draw the recent sample path.
        overrides: Fields of the model, such as `period=2`.
    """

    metadata = METADATA

    def __init__(
        self, scenario: Scenario = "paper", render_mode: str | None = None, **overrides: Any
    ):
        self.metadata = dict(METADATA)  # Gymnasium's vector environments write into it.
        self._set_up(scenario, overrides, 1, render_mode)
        self.observation_space = self._problem.observation_space
        self.action_space = self._problem.action_space
        self._seeded_with: np.random.Generator | None = None
        # The actions below this go straight to the kernel. It is 0 before the first reset, so one
        # test in `step` covers every case that needs more care.
        self._direct_actions = 0

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Reset:
        pinned = self._pinned(options or {})
        super().reset(seed=seed)
        only = np.zeros(1, np.int64)
        if self._seeded_with is not self.np_random or not self._seeded:
            self._simulator.seed(
                only, [int(self.np_random.integers(2**63)) if seed is None else seed]
            )
            self._seeded_with = self.np_random
        self._simulator.restart(only, **pinned)
        self._started = self._seeded = True
        self._direct_actions = self._choices if self._direct else 0
        return self._simulator.observe()[0], dict.fromkeys(self._simulator.info_keys, 0.0)

    def step(self, action: Any) -> Step:
        try:
            choice = index(action)
        except TypeError:
            choice = -1
        if not 0 <= choice < self._direct_actions:
            return self._step_simulator(action)
        simulator = self._simulator
        observation = empty(simulator.width, FLOAT32)
        cost, duration, failures, time, since_failure = step_one(
            choice, observation, simulator.arrays
        )
        if time >= self._horizon:
            outcomes = np.array([[0.0 - cost], [cost], [duration], [failures], [time]])
            simulator.terminate(observation[None], outcomes)
            return self._result(observation, outcomes)
        info = {"cost": cost, "duration": duration, "failures": failures, "time": time}
        if self._has_sensor:
            info["time_since_failure"] = since_failure
        return observation, 0.0 - cost, False, False, info

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        self._require_start("render")
        return self._frame(0)

    def _use_simulator(self, simulator: Simulator) -> None:
        super()._use_simulator(simulator)
        self._direct_actions = 0

    def _step_simulator(self, action: Any) -> Step:
        """The step of any problem, through the protocol of its simulator."""
        if not self._started:
            self._require_start("step")
        outputs = self._simulator.step(self._batch_of_one(action))
        if outputs is None:
            raise self._bad_single_action(action)
        return self._result(outputs[0][0], outputs[1])

    def _result(self, observation: np.ndarray, outcomes: np.ndarray) -> Step:
        reward, cost, duration, failures, time, *others = outcomes.ravel().tolist()
        info = {"cost": cost, "duration": duration, "failures": failures, "time": time}
        if others:
            info.update(zip(self._simulator.info_keys[4:], others, strict=True))
        return observation, reward, time >= self._horizon, False, info

    def _batch_of_one(self, action: Any) -> np.ndarray:
        try:
            return np.array((index(action),), INT64)
        except (TypeError, OverflowError):
            raise self._bad_single_action(action) from None

    def _bad_single_action(self, action: object) -> InputError:
        return self._bad_action("The action must be one integer", action)
