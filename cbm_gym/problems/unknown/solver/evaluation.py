"""Backward induction over the posterior, for the optimal policy or for plug-in.

With times T₁ and T₂ in the two conditions, counts k₁ and k₂ of exits by wear, and posterior means
m₁ and m₂, the expected costs to the horizon of a worn and of a new component obey

    -∂V₁/∂T₁ = m₁·(c_c + V₂(k₁ + 1) - V₁) + λ·p·(c_uso + V₂ - V₁)
    -∂V₂/∂T₂ = m₂·(V₁(k₂ + 1) - V₂),

where p is the probability of replacing. At a scheduled opportunity V₁ becomes c_so + V₂ where the
policy replaces, and at the horizon V₁ = c_so and V₂ = 0.
"""

from collections.abc import Iterator, Sequence
from typing import TypeAlias

import numpy as np

from cbm_gym.model.component import Model
from cbm_gym.problems.unknown.solver import kernel
from cbm_gym.problems.unknown.solver.grid import Grid, cubic_weights, increment_matrix
from cbm_gym.problems.unknown.solver.known_rates import KnownRates

# For each condition, by its count and the split.
Means: TypeAlias = Sequence[np.ndarray]
# At a residual time of exactly 0 and equal prices, plug-in's margin would be 0 whatever the rates.
_LEAST_RESIDUAL = 1e-9


class BackwardInduction:
    """The values of the optimal policy. Rates are per period.

    Attributes:
        values: V at the time reached, with shape (condition, worn count, new count, split).
    """

    def __init__(self, model: Model, grid: Grid):
        self._model = model
        self._grid = grid
        self._increments = [increment_matrix(counts) for counts in grid.counts]
        self._arrivals = model.unscheduled_rate * model.period / (2 * grid.steps)
        self.values = np.zeros((2, *grid.layer))
        self.values[0] = model.cost_scheduled

    def steps(self) -> Iterator[tuple[int, int]]:
        """Takes `values` back to the start, and yields each period and step on the way.

        Step 0 is just after a scheduled opportunity, and the last is just before the next.
        """
        grid = self._grid
        prices = (self._model.cost_failure, self._model.cost_unscheduled)
        fractions = np.linspace(0, 1, grid.steps + 1)
        for period in reversed(range(grid.periods)):
            times = period + fractions
            times_worn = grid.times_worn(times)
            times_new = times[:, None] - times_worn
            first, weights = _characteristics(grid, times_worn, times_new)
            for step in reversed(range(grid.steps + 1)):
                means = grid.posterior_means(times_worn[step], times_new[step])
                hazards = [mean / (2 * grid.steps) for mean in means]
                replaces = self._at_unscheduled(means, 1 - fractions[step])
                if step == grid.steps:
                    if period + 1 < grid.periods:
                        gains = self._gains(self._model.cost_scheduled)
                        self.values[0] -= gains * self._at_scheduled(means, gains)
                    carried = self._explicit_half_step(hazards, replaces)
                else:
                    exits = *hazards, *self._increments
                    arrays = self.values, carried, first[step], weights[step], *exits, replaces
                    kernel.step_back(*arrays, self._arrivals, *prices)
                yield period, step

    @property
    def cost(self) -> float:
        """Per unit of time, once `steps` has reached the start."""
        return float(self.values[1, 0, 0, 0]) / (self._grid.periods * self._model.period)

    def _at_scheduled(self, means: Means, gains: np.ndarray) -> np.ndarray:
        return gains > 0

    def _at_unscheduled(self, means: Means, residual: float) -> np.ndarray:
        """The `replaces` of `kernel.step_back`."""
        return np.empty((0, 0, 0))

    def _gains(self, price: float) -> np.ndarray:
        return np.asarray(self.values[0] - self.values[1] - price)

    def _explicit_half_step(self, hazards: Means, replaces: np.ndarray) -> np.ndarray:
        """The `carried` of `kernel.step_back`, anew after a scheduled opportunity."""
        worn, new = self.values
        carried = self.values.copy()
        after_failure = self._model.cost_failure + np.tensordot(self._increments[0], new, 1)
        gains = self._gains(self._model.cost_unscheduled)
        carried[0] += hazards[0][:, None] * (after_failure - worn)
        carried[0] -= self._arrivals * gains * (replaces if len(replaces) else gains > 0)
        carried[1] += hazards[1] * (self._increments[1] @ worn - new)
        return carried


class PlugInEvaluation(BackwardInduction):
    """The values of acting as if the posterior means were the true rates."""

    def __init__(self, model: Model, grid: Grid):
        super().__init__(model, grid)
        self._margins, self._replaces = np.empty((2, *grid.layer))

    def _at_scheduled(self, means: Means, gains: np.ndarray) -> np.ndarray:
        worn_rates, new_rates = (mean / self._model.period for mean in means)
        limits = KnownRates(self._model, worn_rates[:, None], new_rates).limit()
        return _fractions_positive(limits - self._model.cost_scheduled, np.empty(limits.shape))

    def _at_unscheduled(self, means: Means, residual: float) -> np.ndarray:
        model = self._model
        exits = [-np.expm1(-mean * max(residual, _LEAST_RESIDUAL)) for mean in means]
        prices = model.cost_failure, model.cost_scheduled, model.cost_unscheduled
        kernel.unscheduled_margins(self._margins, *means, *exits, *prices)
        return _fractions_positive(self._margins, self._replaces)


def _characteristics(
    grid: Grid, times_worn: np.ndarray, times_new: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The `first` and `weights` of `kernel.step_back`, for each step of a period."""
    step = 1 / grid.steps
    if_worn = grid.split_of(times_worn + step, times_new)
    if_new = grid.split_of(times_worn, times_new + step)
    return cubic_weights(grid.splits, np.stack([if_worn, if_new], 1))


def _fractions_positive(margins: np.ndarray, out: np.ndarray) -> np.ndarray:
    rows = -1, margins.shape[-1]
    kernel.fractions_positive(out.reshape(rows), margins.reshape(rows))
    return out
