"""The likelihood of a log's intervals.

With P(d) the exponential of d times the wear generator, and failure absorbing, an interval of
length d that starts in condition i contributes

    P(d)[i, j]         if an inspection finds condition j, or 0 for failed;
    P(d)[i, 1]·μ₁      if it ends in a failure at a known time;
    1 − P(d)[i, 0]     if it ends in a replacement that tells no condition.

The logarithm of each is smooth in log d. So it is interpolated between a few hundred durations,
and the intervals are reduced, once, to weights on those. No evaluation then depends on the
length of the log.
"""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from cbm_gym.logs.estimation.intervals import BROKE_DOWN, STILL_WORKING, Intervals

Floats: TypeAlias = NDArray[np.float64]

MIN_PROBABILITY = 1e-250
_PANEL_WIDTH = 0.25
_NODES = np.polynomial.chebyshev.chebpts1(8)
_TERMS_BEYOND_LONGEST_PATH = 18


class Likelihood:
    """`weights[r, k, i, j]` stands for the intervals from i to j at `durations[k]`.

    r is 1 for those that start at a renewal, and 0 for those that start at an inspection. The
    shape is (2, K, n + 1, n + 3), for K Chebyshev nodes in log d and n working conditions.
    """

    def __init__(self, intervals: Intervals) -> None:
        position = np.log(intervals.duration) / _PANEL_WIDTH
        panels, panel = np.unique(np.floor(position), return_inverse=True)
        self.durations = np.exp(_PANEL_WIDTH * (panels[:, None] + (_NODES + 1) / 2)).ravel()
        self._first_node = panel * len(_NODES)
        self._intervals = intervals

        n = len(intervals.conditions)
        self.weights = np.zeros((2, len(self.durations), n + 1, n + 3))
        within = 2 * (position - panels[panel]) - 1
        renewed = intervals.renewed.astype(int)
        for k, node in enumerate(_NODES):
            lagrange = math.prod((within - x) / (node - x) for x in np.delete(_NODES, k))
            index = renewed, self._first_node + k, intervals.start, intervals.end
            np.add.at(self.weights, index, lagrange)
        self._pooled = self.weights.sum(axis=0)

    def probabilities(self, rates: Floats) -> Floats:
        """`[k, i, j]` is the contribution of an interval from i to j of `durations[k]`."""
        return _transitions(rates, self.durations)[0] @ _endings(rates)

    def least_likely(self, rates: Floats) -> tuple[int, float]:
        """The interval with the smallest contribution, and roughly that contribution."""
        probabilities = self.probabilities(rates)
        start, end = self._intervals.start, self._intervals.end
        edges = (probabilities[self._first_node + k, start, end] for k in (0, len(_NODES) - 1))
        each = np.minimum(*edges)
        return int(each.argmin()), float(each.min())

    def loss(self, log_rates: Floats) -> tuple[float, Floats]:
        """−log L, and its gradient in the logarithms of the rates."""
        rates = np.exp(log_rates)
        transitions, backpropagate = _transitions(rates, self.durations)
        endings = _endings(rates)
        probabilities = np.maximum(transitions @ endings, MIN_PROBABILITY)
        by_probability = np.where(probabilities > MIN_PROBABILITY, self._pooled / probabilities, 0)
        gradient = backpropagate(by_probability @ endings.T)
        gradient[0] += self._pooled[..., BROKE_DOWN].sum()
        return -float(np.vdot(self._pooled, np.log(probabilities))), -gradient


def _endings(rates: Floats) -> Floats:
    """`[c, j]` is the probability, or the rate, of recording the end j in condition c."""
    endings = np.eye(len(rates) + 1, len(rates) + 3)
    endings[1, BROKE_DOWN] = rates[0]
    endings[1:, STILL_WORKING] = 1
    return endings


def _transitions(rates: Floats, durations: Floats) -> tuple[Floats, Callable[[Floats], Floats]]:
    """P(d) for each d, and the map from a gradient in those to one in the log rates.

    This is uniformisation followed by squaring, differentiated in reverse mode. Unlike
    scipy.linalg.expm it adds only positive terms, so the tiniest probability keeps the relative
    accuracy that its logarithm needs. For n rates and K durations, P has shape (K, n + 1, n + 1).
    """
    uniform_rate = rates.max()
    jump = np.diag(1 - np.r_[0, rates] / uniform_rate) + np.diag(rates / uniform_rate, -1)
    powers = [np.eye(len(jump))]
    for _ in range(len(rates) + _TERMS_BEYOND_LONGEST_PATH):
        powers.append(powers[-1] @ jump)
    squarings = max(0, math.ceil(math.log2(uniform_rate * durations.max())))
    mean = uniform_rate * durations[:, None] / 2**squarings
    poisson = np.cumprod(np.hstack([np.exp(-mean), mean / np.arange(1, len(powers))]), axis=1)
    stages = [np.tensordot(poisson, powers, 1)]
    for _ in range(squarings):
        stages.append(stages[-1] @ stages[-1])

    def backpropagate(by_transition: Floats) -> Floats:
        for stage in reversed(stages[:-1]):
            by_transition = by_transition @ stage.mT + stage.mT @ by_transition
        by_power = np.tensordot(poisson.T, by_transition, 1)
        carried = np.zeros_like(jump)
        by_jump = np.zeros_like(jump)
        for k in range(len(powers) - 1, 0, -1):
            carried = by_power[k] + carried @ jump.T
            by_jump += powers[k - 1].T @ carried
        return rates / uniform_rate * (np.diag(by_jump, -1) - np.diag(by_jump)[1:])

    return stages[-1], backpropagate
