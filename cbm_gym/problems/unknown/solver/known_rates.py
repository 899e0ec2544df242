"""The long-run optimum for known wear rates, in closed form, for arrays of rates.

Plug-in acts by it, and the informed cost is its prior mean. With S = μ₁ + μ₂, the difference
D = V₁ - V₂ between a worn and a new component obeys, in the residual time,

    D' = μ₁c_c - S·D - λ·max(D - c_uso, 0),    D(0) = min(D(τ), c_so).

Unlike the theorems in `cbm_gym.paper`, this holds for prices in any order.
"""

from collections.abc import Callable

import numpy as np

from cbm_gym.model.component import Model
from cbm_gym.model.prior import Prior

# The trapezoid rule over normal scores, which copes with both tails of a Gamma distribution.
_NORMAL_SCORES = np.linspace(-6, 6, 601)


class KnownRates:
    """A model's prices and opportunities, with wear rates μ₁ and μ₂ that broadcast together."""

    def __init__(self, model: Model, worn_rate: np.ndarray, new_rate: np.ndarray):
        self._model = model
        self._new_rate = new_rate
        self._total = worn_rate + new_rate
        # The limit of D if no opportunity is ever taken.
        self._passive = model.cost_failure * worn_rate / self._total

    def difference(self, residual: np.ndarray | float) -> np.ndarray:
        """D at this residual time."""
        return self._integrate(residual)[0]

    def cost(self) -> np.ndarray:
        """A new component wears at rate μ₂, and each time that costs D."""
        period = self._model.period
        return np.asarray(self._new_rate * self._integrate(period)[1] / period)

    def limit(self) -> np.ndarray:
        """Of D, far from a scheduled opportunity. It is above c_so where one is taken."""
        rate = self._model.unscheduled_rate
        price = self._model.cost_unscheduled
        active = (self._total * self._passive + rate * price) / (self._total + rate)
        return np.asarray(np.minimum(self._passive, active))

    def _integrate(self, residual: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        """D and its integral. It relaxes at rate S until it reaches c_uso, and then at S + λ."""
        price = self._model.cost_unscheduled
        limit = self.limit()
        difference = np.minimum(limit, self._model.cost_scheduled)
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = np.maximum(price - difference, 0) / (self._passive - price)
            threshold = np.where(self._passive > price, np.log1p(ratio) / self._total, np.inf)
        waiting = np.minimum(threshold, residual)
        integral = np.zeros_like(waiting)
        for target, rate, time in (
            (self._passive, self._total, waiting),
            (limit, self._total + self._model.unscheduled_rate, residual - waiting),
        ):
            change = (difference - target) * np.expm1(-rate * time)
            integral += target * time - change / rate
            difference = difference + change
        return difference, integral


def informed_cost(prior: Prior) -> float:
    """The prior mean of the long-run optimum for known rates."""
    return _prior_mean(prior, lambda worn, new: KnownRates(prior.model, worn, new).cost())


def corrective_cost(prior: Prior) -> float:
    """The prior mean of an episode's cost per unit of time, if nothing is replaced early."""
    assert prior.periods
    model = prior.model
    horizon = prior.periods * prior.model.period

    def cost(worn_rate: np.ndarray, new_rate: np.ndarray) -> np.ndarray:
        total = worn_rate + new_rate
        worn_at_end = -new_rate / total * np.expm1(-total * horizon)
        time_worn = (new_rate * horizon - worn_at_end) / total
        failures = worn_rate * time_worn
        return np.asarray(model.cost_failure * failures + model.cost_scheduled * worn_at_end)

    return _prior_mean(prior, cost) / horizon


def _prior_mean(prior: Prior, function: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> float:
    from scipy.special import ndtr

    _, worn_rates, new_rates = prior.quantiles(np.tile(ndtr(_NORMAL_SCORES)[:, None], 3)).T
    weights = np.exp(-(_NORMAL_SCORES**2) / 2)
    weights /= weights.sum()
    return float(weights @ [function(rate, new_rates) @ weights for rate in worn_rates])
