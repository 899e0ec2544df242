"""A system's observation as inputs for a network."""

import functools

import numpy as np
from gymnasium import spaces
from numba import float32, int64
from numpy import ascontiguousarray, empty

from cbm_gym.engine.compiled import clear, compiled, inlined
from cbm_gym.engine.layout import FLOAT32
from cbm_gym.io.checks import InputError, shown
from cbm_gym.model.system import System, each_component


class SystemInputs:
    """A one-hot vector of each component's condition. Then whether the opportunity is unscheduled,
    and if so the residual time over the period, rescaled to run from -2 to 2.
    """

    def __init__(self, system: System):
        components = each_component(system)
        new = np.array([part.conditions for part in components], np.int64)
        sizes = new + 1 - [part.worst_condition for part in components]
        self._offsets = sizes.cumsum() - new - 1
        low, high = np.repeat(np.array([[0], [1]], np.float32), sizes.sum() + 2, axis=1)
        low[-1] = -2
        high[-1] = 2
        self.space = spaces.Box(low, high)

    @functools.cached_property
    def _width(self) -> int:
        return self.space.shape[0]

    def __call__(self, observations: np.ndarray) -> np.ndarray:
        rows = ascontiguousarray(observations, FLOAT32)
        if rows.ndim == 1:
            inputs = empty(self._width, FLOAT32)
            if _encode_one(rows, self._offsets, inputs):
                return inputs
        elif rows.ndim == 2:
            inputs = empty((len(rows), self._width), FLOAT32)
            if _encode_all(rows, self._offsets, inputs):
                return inputs
        raise InputError(
            f"ConditionObservation needs the system's plain observation, of {len(self._offsets)} "
            f"conditions and two more entries, not {shown(observations)}."
        )


@inlined
def _encode(observation: np.ndarray, offsets: np.ndarray, inputs: np.ndarray) -> bool:
    """Into zeros. False if a condition would lie outside them."""
    for k in range(len(offsets)):
        column = np.uint64(offsets[k] + np.int64(observation[k]))
        if column >= np.uint64(len(inputs)):
            return False
        inputs[column] = 1
    inputs[-2] = observation[-2]
    inputs[-1] = observation[-2] * (np.float32(4) * observation[-1] - np.float32(2))
    return True


@compiled(float32[::1], int64[::1], float32[::1])
def _encode_one(observation: np.ndarray, offsets: np.ndarray, inputs: np.ndarray) -> bool:
    clear(inputs)
    return len(observation) == len(offsets) + 2 and _encode(observation, offsets, inputs)


@compiled(float32[:, ::1], int64[::1], float32[:, ::1])
def _encode_all(observations: np.ndarray, offsets: np.ndarray, inputs: np.ndarray) -> bool:
    if observations.shape[1] != len(offsets) + 2:
        return False
    clear(inputs.reshape(-1))
    valid = True
    for i in range(len(inputs)):
        valid &= _encode(observations[i], offsets, inputs[i])
    return valid
