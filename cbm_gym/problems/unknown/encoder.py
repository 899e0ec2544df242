"""The posterior as inputs for a network."""

import math
from typing import Any

import numba
import numpy as np
from gymnasium import spaces
from numba import float32, float64

from cbm_gym.core.encoder import Info
from cbm_gym.engine.compiled import clear, compiled, inlined, on_stack
from cbm_gym.engine.draws import minus_log
from cbm_gym.engine.encoding import CompiledEncoder
from cbm_gym.engine.layout import struct_of_arrays
from cbm_gym.model.prior import Prior

# A row of the prior's means over one of its shapes, and the horizon, which is 0 for none.
Terms = tuple[np.ndarray, float]
_TERMS = numba.types.Tuple((float64[:, ::1], float64))
_ONE = np.uint64(1)
# Where the times in each condition begin, in an observation.
_TIMES = np.uint64(3)
_BLOCK_SIZE = 128
# One rate's evidence and posterior for a block, side by side so as to take vector instructions.
_scratch = on_stack(
    struct_of_arrays(
        _BLOCK_SIZE, events="f8", exposure="f8", elapsed="f8", shift="f4", deviation="f4"
    )
)


@inlined
def _encode(count: int, observations: np.ndarray, terms: Terms, inputs: np.ndarray) -> bool:
    """The first `count` rows, into zeros. False for another width, or no such condition."""
    gammas, horizon = terms
    scratch = _scratch()
    n = np.uint64(gammas.shape[1] - 1)
    if observations.shape[1] != 2 * gammas.shape[1] + 2:
        return False
    for j in range(count):
        condition = np.uint64(np.int64(observations[j, 0])) - _ONE
        if condition >= n:
            return False
        inputs[j, condition] = 1
        inputs[j, n] = observations[j, 1]
        inputs[j, n + _ONE] = observations[j, 2]
        scratch.elapsed[j] = 0.0
    drawn = np.uint64((inputs.shape[1] - gammas.shape[1] - 1) // 2)
    for c in range(drawn):  # The unscheduled rate comes last, as its exposure is all the time.
        rate = c + _ONE if c < n else np.uint64(0)
        for j in range(count):
            time = np.float64(observations[j, _TIMES + c]) if c < n else 0.0
            scratch.elapsed[j] += time
            scratch.exposure[j] = time if c < n else scratch.elapsed[j]
            scratch.events[j] = observations[j, _TIMES + n + c]
        _posterior(count, gammas[0, rate], gammas[1, rate], scratch)
        column = _ONE + drawn + rate
        for j in range(count):
            inputs[j, column] = scratch.shift[j]
            inputs[j, column + drawn] = scratch.deviation[j]
    if horizon:
        for j in range(count):
            inputs[j, -1] = max(1 - scratch.elapsed[j] / horizon, 0.0)
    return True


@inlined
def _posterior(count: int, prior_mean: float, prior_shape: float, scratch: np.record) -> None:
    """The logarithm of its mean over the prior's, and its standard deviation over its mean."""
    for j in range(count):
        shape = prior_shape + scratch.events[j]
        scratch.shift[j] = minus_log((prior_shape + prior_mean * scratch.exposure[j]) / shape)
        scratch.deviation[j] = math.sqrt(np.float32(1) / np.float32(shape))


@compiled(float32[::1], _TERMS, float32[::1])
def _encode_one(observation: np.ndarray, terms: Terms, inputs: np.ndarray) -> bool:
    clear(inputs)
    row = observation.reshape((1, len(observation)))
    return _encode(_ONE, row, terms, inputs.reshape((1, len(inputs))))


@compiled(float32[:, ::1], _TERMS, float32[:, ::1])
def _encode_all(observations: np.ndarray, terms: Terms, inputs: np.ndarray) -> bool:
    clear(inputs.reshape(-1))
    for first in range(0, len(inputs), _BLOCK_SIZE):
        count = np.uint64(min(_BLOCK_SIZE, len(inputs) - first))
        if not _encode(count, observations[first:], terms, inputs[first:]):
            return False
    return True


class PosteriorEncoder(CompiledEncoder):
    """Shows the posterior of the rates in place of the counts and times that it comes from.

    The entries are the condition (one-hot), whether the opportunity is unscheduled, and the
    residual time over the period. Then comes, for each unknown rate, the logarithm of its posterior
    mean over its prior mean, and then for each its posterior standard deviation over its mean.
    With `periods`, the last entry is the fraction of the episode that is left.
    """

    _encode_one = staticmethod(_encode_one)
    _encode_all = staticmethod(_encode_all)

    def __init__(self, prior: Prior):
        self.conditions = n = prior.model.conditions
        self._prior = prior
        rates = n + prior.draw_unscheduled_rate
        self.space: spaces.Box = spaces.Box(-100, 100, (n + 2 + 2 * rates + bool(prior.periods),))
        horizon = prior.periods * prior.model.period if prior.periods else 0.0
        self._width = self.space.shape[0]
        self._terms = np.array([prior.means, prior.shapes]), horizon

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle of version 0.2.0 has the prior, but not the terms."""
        PosteriorEncoder.__init__(self, state["_prior"])

    def __call__(
        self, last: np.ndarray, actions: np.ndarray, observations: np.ndarray, info: Info
    ) -> np.ndarray:
        """It needs no memory, since the observations hold all the evidence."""
        return self.encode(observations)

    def _needs(self) -> str:
        return (
            "PosteriorObservation needs the plain observation of CBMUnknown-v0 with "
            f"{self._prior.model.conditions} conditions"
        )
