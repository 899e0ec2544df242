"""What the compiled encoders of observations share."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from numpy import ascontiguousarray, empty
from numpy.typing import ArrayLike

from cbm_gym.engine.compiled import inlined
from cbm_gym.engine.layout import FLOAT32
from cbm_gym.io.checks import InputError, shown

# From observations and an encoder's `_terms`, it fills in the inputs. It returns False if an
# observation has another width, or a condition that does not exist.
Kernel = Callable[[np.ndarray, Any, np.ndarray], bool]


class CompiledEncoder:
    """A function of the observation alone, in one compiled call.

    A single observation has a kernel of its own, since reshaping it would take as long as the rest.
    """

    _encode_one: ClassVar[Kernel]
    _encode_all: ClassVar[Kernel]
    _width: int
    _terms: Any

    def encode(self, observations: ArrayLike) -> np.ndarray:
        """For one observation or a batch."""
        rows = ascontiguousarray(observations, FLOAT32)
        if rows.ndim == 1:
            inputs = empty(self._width, FLOAT32)
            if type(self)._encode_one(rows, self._terms, inputs):
                return inputs
        elif rows.ndim == 2:
            inputs = empty((len(rows), self._width), FLOAT32)
            if type(self)._encode_all(rows, self._terms, inputs):
                return inputs
        raise InputError(f"{self._needs()}, not {shown(observations)}.")

    def _needs(self) -> str:
        raise NotImplementedError


@inlined
def residual_input(unscheduled: float, fraction: float) -> np.float32:
    """At an unscheduled opportunity, the residual time over the period, spread from -2 to 2."""
    return np.float32(unscheduled) * (np.float32(4) * fraction - np.float32(2))
