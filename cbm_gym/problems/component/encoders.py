"""A component's observation as inputs for a network: one encoder, and some with memory.

Every encoder's rows start with n entries about the condition, whether the opportunity is
unscheduled, and the residual time over the period.
"""

from typing import Any

import numpy as np
from gymnasium import spaces

from cbm_gym.core.encoder import Info
from cbm_gym.engine.encoding import CompiledEncoder
from cbm_gym.model.component import Model, mean_step
from cbm_gym.problems.component.dynamics import inputs


class ConditionInputs(CompiledEncoder):
    """For each condition, three inputs that are 0 in any other: whether the opportunity is
    scheduled, whether it is unscheduled, and then its residual time, spread from -2 to 2.
    """

    _encode_one = staticmethod(inputs.encode_one)
    _encode_all = staticmethod(inputs.encode_all)
    __call__ = CompiledEncoder.encode

    def __init__(self, conditions: int):
        self._terms = conditions
        self._width = 3 * conditions
        self.space: spaces.Box = spaces.Box(
            *np.repeat(np.array([[0, 0, -2], [1, 1, 2]], np.float32), conditions, axis=1)
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle of version 0.2.0 has other attributes, but the same space."""
        ConditionInputs.__init__(self, state["space"].shape[0] // 3)

    def _needs(self) -> str:
        return (
            "ConditionObservation needs the plain observation, of a condition from 1 to "
            f"{self._terms} and two more entries"
        )


class PlainEncoder:
    """The observation as it is."""

    def __init__(self, model: Model):
        self.conditions = model.conditions
        self.space: spaces.Box = spaces.Box(0, model.conditions, (3,))

    def __call__(
        self, last: np.ndarray, actions: np.ndarray, observations: np.ndarray, info: Info
    ) -> np.ndarray:
        return observations


class BeliefEncoder:
    """The probability of each condition, whether unscheduled, and the residual time / period."""

    def __init__(self, model: Model):
        from cbm_gym.problems.component.sensor.belief import BeliefFilter

        self.conditions = model.conditions
        self._filter = BeliefFilter(model)
        self.space: spaces.Box = spaces.Box(0, 1, (model.conditions + 2,))

    def __call__(
        self, last: np.ndarray, actions: np.ndarray, observations: np.ndarray, info: Info
    ) -> np.ndarray:
        readings = observations[:, 0].astype(int)
        beliefs = self._filter._updated(last[:, :-2], actions, readings, info)
        return np.hstack([beliefs, observations[:, 1:3]])


class EventEncoder:
    """Shows the events of the last step, from which a recurrent network can build a belief.

    The entries are the reading (one-hot), whether the opportunity is unscheduled, the residual time
    over the period, the last action (one-hot), whether the step had a failure, and the time since
    the last decision or that failure, as log(1 + time / mean step).
    """

    def __init__(self, model: Model):
        self.conditions = model.conditions
        self._readings = np.eye(model.conditions)
        self._actions = np.eye(model.actions)
        self._unit = mean_step(model)
        high = np.ones(model.conditions + model.actions + 4, np.float32)
        high[-1] = 100
        self.space: spaces.Box = spaces.Box(np.zeros_like(high), high)

    def __call__(
        self, last: np.ndarray, actions: np.ndarray, observations: np.ndarray, info: Info
    ) -> np.ndarray:
        failed = info["failures"] > 0
        durations = info["duration"]
        since = np.where(failed, info.get("time_since_failure", durations), durations)
        readings = self._readings[observations[:, 0].astype(int) - 1]
        taken = self._actions[actions] * (info["time"] > 0)[:, None]
        elapsed = np.log1p(since / self._unit)
        return np.column_stack([readings, observations[:, 1:3], taken, failed, elapsed])
