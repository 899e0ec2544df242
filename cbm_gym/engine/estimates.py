"""Confidence intervals from batches of simulated play."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy.special import gammaincinv, ndtr, ndtri, stdtrit

_SIGMAS_FOR_95_PERCENT = float(ndtri(0.975))

Estimate: TypeAlias = tuple[float, tuple[float, float]]


@dataclass(frozen=True)
class Batches:
    """The totals of batches that are independent, or nearly so.

    Attributes:
        regrets: Against an agent that sees the true condition. None where no optimum is known.
        fees: The rows of `Environment.fees`.
        runs: How many were played at once.
    """

    costs: np.ndarray
    times: np.ndarray
    regrets: np.ndarray | None
    fees: np.ndarray
    availability: dict[str, float] | None
    decisions: int
    runs: int
    step_cost: float
    largest_regret: float

    def cost(self) -> Estimate:
        return _rate(self.costs, self.times, self.step_cost, _SIGMAS_FOR_95_PERCENT)

    def regret(self, sigmas: float = _SIGMAS_FOR_95_PERCENT) -> Estimate:
        assert self.regrets is not None
        return _rate(self.regrets, self.times, self.largest_regret or self.step_cost, sigmas)


def _rate(amounts: np.ndarray, times: np.ndarray, one_more: float, sigmas: float) -> Estimate:
    """A sum of non-negative amounts over a sum of times, with Fay and Feuer's gamma interval.

    Its upper end allows for `one_more` rare event, so it holds even when none was seen. With
    many events it is the usual interval of batch means.
    """
    time = times.sum()
    count = len(times)
    tail = ndtr(-sigmas)
    amounts, rate = amounts / one_more, amounts.sum() / one_more / time
    widening = stdtrit(count - 1, 1 - tail) / sigmas
    variance = ((amounts - rate * times) ** 2).sum() * count / (count - 1) * widening**2

    def quantile(probability: float, total: float, variance: float) -> float:
        if variance > 0:
            total = gammaincinv(total**2 / variance, probability) * variance / total
        return float(total * one_more / time)

    total = amounts.sum()
    interval = quantile(tail, total, variance), quantile(1 - tail, total + 1, variance + 1)
    return float(rate * one_more), interval
