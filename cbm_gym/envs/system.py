"""`CBMSystem-v0`: several components, single and as a native vector environment."""

from typing import Any

import numpy as np
from numpy import ascontiguousarray, empty, ndarray

from cbm_gym.engine.layout import FLOAT32, INT64
from cbm_gym.envs.base import SimulatorEnv
from cbm_gym.envs.single import CBMEnv, Step
from cbm_gym.envs.vector import CBMVectorEnv
from cbm_gym.io.checks import InputError
from cbm_gym.model.scenarios import Scenario
from cbm_gym.problems.system.dynamics.calls import step_one

DEFAULT_SCENARIO = "six-parts"


class SystemRules(SimulatorEnv):
    """K components wear at random, and each failure is an opportunity for all the others.

    Observation:
        float32 `[the K conditions, unscheduled, residual time / period]`. Parts come in order,
        and within a part the worst comes first. The last two entries are as in `CBM-v0`.
    Action:
        For each component in that order, 1 to replace it and 0 to leave it. Integers, booleans
        and floats will all do.
    Step:
        Acts, then runs to the next opportunity: scheduled, from outside, or a failure.
    Reward:
        Minus the prices, set-up and overtime of the action, and the failure that ends the step.
    Info:
        `cost`, `duration` and `failures` (0 or 1) of the step, and the clock `time`.
    Episode:
        Starts with new components at a scheduled opportunity, and never terminates.
        `gym.make` truncates it after 1,000 decisions.

    Args:
        scenario: A built-in name, a TOML or JSON file, a mapping or a `System`.
        render_mode: "ansi" or "rgb_array", to draw each component's recent path.
        overrides: Fields of the system, such as `crew=3`.
    """

    _env_id = "CBMSystem-v0"
    _direct = False


def _as_integers(actions: object, shape: tuple[int, ...]) -> np.ndarray | None:
    """None unless they have this shape. The kernel refuses integers other than 0 and 1."""
    if type(actions) is np.ndarray and actions.dtype is INT64 and actions.shape == shape:
        return np.ascontiguousarray(actions)
    try:
        array = np.asarray(actions)
    except ValueError:
        return None
    if array.shape != shape or array.dtype.kind not in "iubf":
        return None
    if array.dtype.kind == "f" and not ((array == 0) | (array == 1)).all():
        return None
    return np.ascontiguousarray(array, np.int64)


class CBMSystemEnv(SystemRules, CBMEnv):
    __doc__ = SystemRules.__doc__

    def __init__(
        self,
        scenario: Scenario = DEFAULT_SCENARIO,
        render_mode: str | None = None,
        **overrides: Any,
    ):
        super().__init__(scenario, render_mode, **overrides)
        self._direct = not render_mode

    def step(self, action: Any) -> Step:
        if not self._direct_actions:
            return self._step_simulator(action)
        choices = action
        if not (type(action) is ndarray and action.dtype is INT64 and action.ndim == 1):
            choices = self._batch_of_one(action)[0]
        simulator = self._simulator
        observation = empty(simulator.width, FLOAT32)
        stepped, cost, duration, failures, time = step_one(
            ascontiguousarray(choices), observation, simulator.arrays
        )
        if not stepped:
            raise self._bad_single_action(action)
        info = {"cost": cost, "duration": duration, "failures": failures, "time": time}
        return observation, 0.0 - cost, False, False, info

    def _batch_of_one(self, action: object) -> np.ndarray:
        choices = _as_integers(action, (self._simulator.width - 2,))
        if choices is None:
            raise self._bad_single_action(action)
        return choices[None]

    def _bad_single_action(self, action: object) -> InputError:
        size = self._simulator.width - 2
        return self._bad_action(f"The action must be {size} numbers, one per component,", action)


class CBMSystemVectorEnv(SystemRules, CBMVectorEnv):
    """`num_envs` systems, stepped in one compiled call. See `CBMSystemEnv` and `CBMVectorEnv`."""

    def __init__(
        self, num_envs: int = 1, scenario: Scenario = DEFAULT_SCENARIO, *args: Any, **kwargs: Any
    ):
        super().__init__(num_envs, scenario, *args, **kwargs)

    def _integers(self, actions: object) -> np.ndarray:
        array = _as_integers(actions, (self.num_envs, self._simulator.width - 2))
        if array is None:
            raise self._bad_actions(actions)
        return array

    def _bad_actions(self, actions: object) -> InputError:
        return self._bad_action(f"The actions must have the shape {self._action_shape},", actions)
