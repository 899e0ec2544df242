"""The posterior as inputs for a network."""

import functools
import math

import numpy as np
from gymnasium import spaces
from numba import float32, float64
from numpy import ascontiguousarray, empty

from cbm_gym.core.encoder import Info
from cbm_gym.engine.compiled import clear, compiled, inlined
from cbm_gym.engine.draws import minus_log
from cbm_gym.engine.layout import FLOAT32
from cbm_gym.io.checks import InputError, shown
from cbm_gym.model.prior import Prior

_ONE = np.uint64(1)
# Where the times in each condition begin, in an observation.
_TIMES = np.uint64(3)


class PosteriorEncoder:
    """Shows the posterior of the rates in place of the counts and times that it comes from.

    The entries are the condition (one-hot), whether the opportunity is unscheduled, and the
    residual time over the period. Then comes, for each unknown rate, the logarithm of its posterior
    mean over its prior mean, and then for each its posterior standard deviation over its mean.
    With `periods`, the last entry is the fraction of the episode that is left.
    """

    def __init__(self, prior: Prior):
        self.conditions = n = prior.model.conditions
        self._prior = prior
        rates = n + prior.draw_unscheduled_rate
        self.space: spaces.Box = spaces.Box(-100, 100, (n + 2 + 2 * rates + bool(prior.periods),))

    def __call__(
        self, last: np.ndarray, actions: np.ndarray, observations: np.ndarray, info: Info
    ) -> np.ndarray:
        return self.encode(observations)

    def encode(self, observations: np.ndarray) -> np.ndarray:
        """For one observation or a batch. It needs no memory, since they hold all the evidence."""
        rows = ascontiguousarray(observations, FLOAT32)
        width, gammas, horizon = self._terms
        if rows.ndim == 1:
            inputs = empty(width, FLOAT32)
            if _encode_one(rows, gammas, horizon, inputs):
                return inputs
        elif rows.ndim == 2:
            inputs = empty((len(rows), width), FLOAT32)
            if _encode_all(rows, gammas, horizon, inputs):
                return inputs
        raise InputError(
            "PosteriorObservation needs the plain observation of CBMUnknown-v0 with "
            f"{self._prior.model.conditions} conditions, not {shown(observations)}."
        )

    @functools.cached_property
    def _terms(self) -> tuple[int, np.ndarray, float]:
        """The inputs' width, a row of the means and one of the shapes, and the horizon or 0."""
        prior = self._prior
        horizon = prior.periods * prior.model.period if prior.periods else 0.0
        return self.space.shape[0], np.array([prior.means, prior.shapes]), horizon


@inlined
def _encode(
    observation: np.ndarray, gammas: np.ndarray, horizon: float, inputs: np.ndarray
) -> bool:
    """Into zeros. It is False for an observation of another width, or with no such condition."""
    n = np.uint64(gammas.shape[1] - 1)
    if len(observation) != 2 * gammas.shape[1] + 2 or not 1 <= observation[0] < n + _ONE:
        return False
    inputs[np.uint64(observation[0]) - _ONE] = 1
    inputs[n] = observation[1]
    inputs[n + _ONE] = observation[2]
    drawn = np.uint64((len(inputs) - gammas.shape[1] - 1) // 2)
    first = np.uint64(2) + drawn  # Where the first wear rate's shift goes.
    elapsed = 0.0
    for c in range(n):
        time = np.float64(observation[_TIMES + c])
        elapsed += time
        posterior = _posterior(gammas, c + _ONE, observation[_TIMES + n + c], time)
        inputs[first + c], inputs[first + drawn + c] = posterior
    if drawn > n:
        posterior = _posterior(gammas, np.uint64(0), observation[-1], elapsed)
        inputs[first - _ONE], inputs[first + n] = posterior
    if horizon:
        inputs[-1] = max(1 - elapsed / horizon, 0.0)
    return True


@inlined
def _posterior(
    gammas: np.ndarray, rate: int, events: float, exposure: float
) -> tuple[float, float]:
    """The logarithm of its mean over the prior's, and its standard deviation over its mean."""
    shape = gammas[1, rate] + events
    shift = minus_log((gammas[1, rate] + gammas[0, rate] * exposure) / shape)
    return shift, 1 / math.sqrt(shape)


@compiled(float32[::1], float64[:, ::1], float64, float32[::1])
def _encode_one(
    observation: np.ndarray, gammas: np.ndarray, horizon: float, inputs: np.ndarray
) -> bool:
    clear(inputs)
    return _encode(observation, gammas, horizon, inputs)


@compiled(float32[:, ::1], float64[:, ::1], float64, float32[:, ::1])
def _encode_all(
    observations: np.ndarray, gammas: np.ndarray, horizon: float, inputs: np.ndarray
) -> bool:
    clear(inputs.reshape(-1))
    valid = True
    for i in range(len(inputs)):
        valid &= _encode(observations[i], gammas, horizon, inputs[i])
    return valid
