"""A system's observation as inputs for a network."""

from typing import Any

import numpy as np
from gymnasium import spaces
from numba import float32, int64

from cbm_gym.engine.compiled import clear, compiled, inlined
from cbm_gym.engine.encoding import CompiledEncoder, residual_input
from cbm_gym.model.system import System, each_component


@inlined
def _encode(observation: np.ndarray, offsets: np.ndarray, inputs: np.ndarray) -> bool:
    """Into zeros. False if a condition would lie outside them."""
    for k in range(len(offsets)):
        column = np.uint64(offsets[k] + np.int64(observation[k]))
        if column >= np.uint64(len(inputs)):
            return False
        inputs[column] = 1
    inputs[-2] = observation[-2]
    inputs[-1] = residual_input(observation[-2], observation[-1])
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


class SystemInputs(CompiledEncoder):
    """A one-hot vector of each component's condition. Then whether the opportunity is unscheduled,
    and if so the residual time over the period, rescaled to run from -2 to 2.
    """

    _encode_one = staticmethod(_encode_one)
    _encode_all = staticmethod(_encode_all)
    __call__ = CompiledEncoder.encode

    def __init__(self, system: System):
        components = each_component(system)
        new = np.array([part.conditions for part in components], np.int64)
        sizes = new + 1 - [part.worst_condition for part in components]
        self._terms = sizes.cumsum() - new - 1  # The column of each component's condition 0.
        low, high = np.repeat(np.array([[0], [1]], np.float32), sizes.sum() + 2, axis=1)
        low[-1] = -2
        high[-1] = 2
        self.space = spaces.Box(low, high)
        self._width = len(low)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle of version 0.2.0 has no width, and calls the terms offsets."""
        self.space = state["space"]
        self._width = state["space"].shape[0]
        self._terms = state["_offsets"] if "_offsets" in state else state["_terms"]

    def _needs(self) -> str:
        return (
            f"ConditionObservation needs the system's plain observation, of {len(self._terms)} "
            "conditions and two more entries"
        )
