"""A plan's value functions F(t): exact at many knots, and cubic between them."""

import numpy as np

from cbm_gym.problems.component.policy import Plan
from cbm_gym.problems.component.solver.evaluation import Chain
from cbm_gym.problems.component.solver.exponential import halvings, squarings

# An interval starts with 2^7 knots, each at most 1/32 of an event on. F flattens as it goes, so
# the spacing then doubles again and again. The cubics are good to about nine digits.
_FIRST_DOUBLINGS = 7
_FIRST_EVENTS = 1 / 32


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
        doublings = max(_FIRST_DOUBLINGS, halvings(scaled, _FIRST_EVENTS))
        *powers, whole = squarings(scaled, n, doublings)

        jump = chain.scheduled_jump(plan.scheduled)[:n]
        ends = [np.append(jump[:, :n] @ at_period + jump[:, n:].sum(-1), 1)]
        for interval in whole:
            ends.append(interval @ ends[-1])
        fractions, points = _spread(np.array(ends), powers)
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


def _spread(ends: np.ndarray, powers: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Carry each interval's first point to all its knots. `powers[k]` spans 2^k first spacings."""
    recent = ends[:-1, None]
    offsets = np.zeros(1)
    points = [recent]
    positions = [offsets]
    for k, power in enumerate(powers):
        if k >= _FIRST_DOUBLINGS:
            recent = recent[:, ::2]
            offsets = offsets[::2]
        points.append(recent @ power.swapaxes(1, 2))
        positions.append(offsets + 2.0**k)
        recent = np.hstack([recent, points[-1]])
        offsets = np.append(offsets, positions[-1])
    fractions = np.append(np.concatenate(positions) / 2.0 ** len(powers), 1)
    return fractions, np.hstack([*points, ends[1:, None]])
