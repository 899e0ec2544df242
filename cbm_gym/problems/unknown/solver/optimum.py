"""The Bayes optimum: its cost, and the table of V₁ - V₂ that gives its policy and any regret.

Every figure is computed on a grid and on its refinement, and extrapolated by Richardson's rule.
"""

import functools
from dataclasses import dataclass

import numpy as np

from cbm_gym.io.checks import InputError
from cbm_gym.io.progress import waiting
from cbm_gym.model.prior import Prior
from cbm_gym.problems.unknown.solver import kernel
from cbm_gym.problems.unknown.solver.evaluation import BackwardInduction, PlugInEvaluation
from cbm_gym.problems.unknown.solver.grid import coarse_grid, cubic_weights
from cbm_gym.problems.unknown.solver.known_rates import KnownRates

# The errors of the two grids can cancel, so their difference alone may understate the error.
_LEAST_ERROR = 1e-4
# The table does not resolve wear that is faster than this many exits in a time step.
_MOST_EXITS_PER_STEP = 3


@dataclass(frozen=True)
class States:
    """A batch of states, with time in periods.

    Attributes:
        period: How many whole periods have passed.
        elapsed: The fraction of the current one that has passed; 0 at a scheduled opportunity.
        times: In each condition, with shape (2, states).
        counts: The exits by wear from each condition, with the same shape.
    """

    period: np.ndarray
    elapsed: np.ndarray
    times: np.ndarray
    counts: np.ndarray


class BayesOptimum:
    """For a prior that `why_no_optimum` accepts. Costs are per unit of time."""

    def __init__(self, prior: Prior):
        self.prior = prior
        self.grid = coarse_grid(prior)
        coarse = self.grid
        fine = self.grid.refined()
        model = prior.model
        # In units of the failure cost, which float32 can hold whatever the currency.
        table = np.zeros((coarse.periods, coarse.steps + 1, *coarse.layer), np.float32)
        costs = []
        for grid, weight in ((coarse, -1 / 3), (fine, 4 / 3)):
            stride = grid.steps // coarse.steps
            induction = BackwardInduction(model, grid)
            rows, columns = np.ix_(*map(np.searchsorted, grid.counts, coarse.counts))
            for period, step in induction.steps():
                if step % stride == 0:
                    worn, new = induction.values[:, rows, columns, ::stride]
                    table[period, step // stride] += weight / model.cost_failure * (worn - new)
            costs.append(induction.cost)
        self._table = table.reshape(-1, *coarse.layer)
        self.cost = _extrapolated(*costs)
        error = max(abs(self.cost - costs[1]), _LEAST_ERROR * self.cost)
        self.bounds = self.cost - error, self.cost + error

    @functools.cached_property
    def plug_in_cost(self) -> float:
        costs = []
        with waiting("Evaluating plug-in"):
            for grid in (self.grid, self.grid.refined()):
                evaluation = PlugInEvaluation(self.prior.model, grid)
                for _ in evaluation.steps():
                    pass
                costs.append(evaluation.cost)
        # Where plug-in is optimal, the error of the grid could put it below the optimum.
        return max(_extrapolated(*costs), self.cost)

    def differences(self, states: States) -> np.ndarray:
        """V₁ - V₂ once the decision is made, so the most that a replacement is worth.

        Evidence that is off the grid, which the prior all but rules out, gets plug-in's value.
        """
        grid = self.grid
        last_counts = np.array([counts[-1] for counts in grid.counts])[:, None]
        on_grid = states.counts <= last_counts
        on_grid &= self._posterior_means(states) <= _MOST_EXITS_PER_STEP * grid.steps
        axes = (
            (np.arange(grid.steps + 1), states.elapsed * grid.steps),
            *zip(grid.counts, states.counts, strict=True),
            (grid.splits, grid.split_of(*states.times)),
        )
        first, weights = map(np.stack, zip(*(cubic_weights(*axis) for axis in axes), strict=True))
        first[0] += np.clip(states.period, 0, grid.periods - 1) * (grid.steps + 1)
        differences = np.empty(len(states.period))
        kernel.interpolate(self._table, first, weights, differences)
        differences *= self.prior.model.cost_failure
        if on_grid.all():
            return differences
        return np.where(on_grid.all(0), differences, self.plug_in_differences(states))

    def plug_in_differences(self, states: States) -> np.ndarray:
        """What a replacement would be worth if the posterior means were the true rates."""
        model = self.prior.model
        known = KnownRates(model, *self._posterior_means(states) / model.period)
        return known.difference((1 - states.elapsed) * model.period)

    def gains(self, observations: np.ndarray) -> np.ndarray:
        """Q(do nothing) - Q(replace) for a batch of observations; 0 once the episode is over."""
        model = self.prior.model
        periods = self.grid.periods
        observations = np.asarray(observations, float)
        unscheduled = observations[:, 1] == 1
        times = observations[:, 3:5].T / model.period
        elapsed = np.where(unscheduled, 1 - observations[:, 2], 0.0)
        period = np.rint(times.sum(0) - elapsed)
        if (period > periods).any():
            raise InputError(
                f"An observation is from after the horizon of {periods} periods. Make the "
                "environment with the same period and periods as the prior that was solved."
            )
        gains = -np.where(unscheduled, model.cost_unscheduled, model.cost_scheduled)
        worn = observations[:, 0] == 1
        if worn.any():
            counts = observations[worn, 5:7].T
            states = States(period[worn].astype(np.int64), elapsed[worn], times[:, worn], counts)
            gains[worn] += self.differences(states)
        return np.where(period < periods, gains, 0.0)

    def _posterior_means(self, states: States) -> np.ndarray:
        shapes = self.grid.shapes[:, None]
        exposures = self.grid.exposures[:, None]
        return np.asarray((shapes + states.counts) / (exposures + states.times))


def _extrapolated(coarse: float, fine: float) -> float:
    return (4 * fine - coarse) / 3


@functools.lru_cache(maxsize=4)
def bayes_optimum(prior: Prior) -> BayesOptimum:
    with waiting("Solving"):
        return BayesOptimum(prior)
