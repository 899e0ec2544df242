"""The formula of `ConditionInputs`, for that encoder and for the step of a ready id."""

import numpy as np
from numba import float32, uint64

from cbm_gym.engine.compiled import clear, compiled, inlined
from cbm_gym.engine.encoding import residual_input

_ONE = np.uint64(1)


@inlined
def write_inputs(
    flat: np.ndarray, start: int, n: int, condition: int, unscheduled: int, fraction: float
) -> None:
    """Into the 3n zeros from `start` on. The integers are unsigned."""
    at = start + condition - _ONE
    flat[at + n * unscheduled] = 1
    flat[at + n + n] = residual_input(unscheduled, fraction)


@inlined
def _encode(observation: np.ndarray, n: int, flat: np.ndarray, start: int) -> bool:
    if len(observation) != 3 or not 1 <= observation[0] < n + _ONE:
        return False
    unscheduled = np.uint64(observation[1] != 0)
    write_inputs(flat, start, n, np.uint64(observation[0]), unscheduled, observation[2])
    return True


@compiled(float32[::1], uint64, float32[::1])
def encode_one(observation: np.ndarray, n: int, inputs: np.ndarray) -> bool:
    clear(inputs)
    return _encode(observation, n, inputs, np.uint64(0))


@compiled(float32[:, ::1], uint64, float32[:, ::1])
def encode_all(observations: np.ndarray, n: int, inputs: np.ndarray) -> bool:
    flat = inputs.reshape(-1)
    clear(flat)
    valid = True
    for i in range(len(inputs)):
        valid &= _encode(observations[i], n, flat, np.uint64(i * inputs.shape[1]))
    return valid
