"""A plan's value functions F(t): exact at many knots, and cubic between them."""

import numpy as np

from cbm_gym.problems.component.policy import Plan
from cbm_gym.problems.component.solver.evaluation import Chain
from cbm_gym.problems.component.solver.exponential import halvings, squarings
from cbm_gym.problems.component.solver.trajectory import FIRST_DOUBLINGS, FIRST_EVENTS, spread


class Values:
    """F solves F' = G·F + c - g, and is 0 for a new component just after a scheduled opportunity.

    Attributes:
        cost: g, per period.
        knots: Fractions of the period, of shape (intervals, knots). Each interval has both ends.
        at_knots: F, of shape (intervals, knots, n).
        at_period: F(τ), of shape (n,).
    """

    def __init__(self, chain: Chain, plan: Plan):
        n = chain.n
        lengths = np.diff(plan.edges)
        costs, at_period = chain.long_run(chain.whole_period(plan))
        self.chain = chain
        self.at_period = at_period
        self.cost = float(costs.sum())

        by_kind = chain.generators(plan.unscheduled)
        generators = by_kind[:, : n + 1, : n + 1].copy()
        generators[:, :n, n] = by_kind[:, :n, n:].sum(-1) - self.cost
        scaled = generators * lengths[:, None, None]
        doublings = max(FIRST_DOUBLINGS, halvings(scaled, FIRST_EVENTS))
        *powers, whole = squarings(scaled, n, doublings)

        jump = chain.scheduled_jump(plan.scheduled)[:n]
        ends = [np.append(jump[:, :n] @ at_period + jump[:, n:].sum(-1), 1)]
        for interval in whole:
            ends.append(interval @ ends[-1])
        fractions, points = spread(np.array(ends[:-1]), np.array(ends[1:]), powers)
        self.knots = plan.edges[:-1, None] + lengths[:, None] * fractions
        self.at_knots = points[..., :n]
        self._points = points
        self._generators = generators

    def along_period(self, by_knot: np.ndarray) -> np.ndarray:
        """An array by interval and knot as one series, with each shared end once."""
        return np.concatenate([*by_knot[:, :-1], by_knot[-1, -1:]])

    def cubics(self) -> tuple[np.ndarray, np.ndarray]:
        """Cubic Hermite interpolation: the knots, and coefficients of shape (4, spans, n).

        The variable is the fraction of a span that has passed. This is valid only for an optimal
        plan, whose F has no corner where the action changes.
        """
        knots = self.along_period(self.knots)
        values = self.along_period(self.at_knots)
        slopes = self.along_period(self._points @ self._generators.swapaxes(1, 2))[:, :-1]
        spans = np.diff(knots)[:, None]
        rise = np.diff(values, axis=0)
        left, right = slopes[:-1] * spans, slopes[1:] * spans
        powers = [values[:-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise]
        return knots, np.array(powers)
