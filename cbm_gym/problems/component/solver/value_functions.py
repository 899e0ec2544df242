"""V, Q and the stationary distribution of any plan of one component.

With F(t) the cost to go just after acting, u the prices and M the moves, Q = u + M·F, V is Q
averaged over the plan's actions, and

    F' = wear·F + failures - ρ + λ·(γ·V - F),        F(0) = γ·V at the scheduled opportunity.

Discounting is a move to one more state, which costs nothing, so this is again a bordered generator.
"""

import functools

import numpy as np

from cbm_gym.core.values import Reward, sample_decisions
from cbm_gym.model.component import Model
from cbm_gym.problems.component.policy import Plan
from cbm_gym.problems.component.solver.evaluation import Chain
from cbm_gym.problems.component.solver.tabulation import smooth_probabilities
from cbm_gym.problems.component.solver.trajectory import Cubics, Trajectory

# Gauss-Legendre quadrature on a span.
_NODES = 0.5 + np.sqrt(0.15) * np.array([-1, 0, 1])
_WEIGHTS = np.array([5, 8, 5]) / 18


class ComponentValues:
    """`ValueFunctions` as cubics in the residual time. Scheduled values are a row of their own."""

    def __init__(self, model: Model, plan: Plan, reward: Reward, gamma: float):
        self._chain = chain = Chain(model)
        self._plan = plan
        n = chain.n
        rate = reward.cost_rate * chain.period
        if gamma == 1:
            costs, at_period = chain.long_run(self._undiscounted.period @ self._jump)
            rate = costs.sum()
        trajectory = Trajectory(self._generators(gamma, rate), n + 1, plan.edges)
        jump = _discounted(self._jump, n, gamma if model.has_schedule else 1)
        if gamma < 1:
            at_period = _fixed_point(trajectory.period @ jump, n)
        knots, values, slopes = trajectory.values(jump @ np.append(at_period, (0, 1)))

        q = chain.action_values(values[..., :n], 1) / -reward.scale
        q_slopes = (chain.action_values(slopes[..., :n], 1) - chain.prices[1]) / -reward.scale
        probabilities = smooth_probabilities(plan, knots)
        changes = (probabilities[1] - probabilities[0]) / np.diff(knots)[:, None, None]
        v_slopes = (probabilities * q_slopes + changes * q).sum(-1)
        self._v = Cubics.hermite(knots, (probabilities * q).sum(-1), v_slopes)
        self._q = Cubics.hermite(knots, *(x.reshape(*x.shape[:2], -1) for x in (q, q_slopes)))
        self._scheduled_q = chain.action_values(at_period, 0) / -reward.scale
        self._scheduled_v = (plan.scheduled * self._scheduled_q).sum(-1)
        self._mean = self._stationary_mean() if gamma == 1 else 0.0

    def v(self, observations: np.ndarray) -> np.ndarray:
        rows = observations[:, 0].astype(np.intp) - 1
        return _at(observations, rows, self._scheduled_v, self._v) - self._mean

    def q(self, observations: np.ndarray, actions: np.ndarray) -> np.ndarray:
        columns = (observations[:, 0].astype(np.intp) - 1) * self._plan.actions + actions
        return _at(observations, columns, self._scheduled_q, self._q) - self._mean

    def density(self, observations: np.ndarray) -> np.ndarray:
        rows = observations[:, 0].astype(np.intp) - 1
        return _at(observations, rows, *self._stationary).clip(0)

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        scheduled, between = self._stationary
        at_knots = between.at(between.knots)
        rows, *clock = sample_decisions(scheduled, between.knots, at_knots, count, rng)
        return np.column_stack([rows + 1, *clock]).astype(np.float32)

    def states(self) -> np.ndarray:
        return np.arange(1, self._chain.n + 1, dtype=np.float32)[:, None]

    @functools.cached_property
    def _jump(self) -> np.ndarray:
        return self._chain.scheduled_jump(self._plan.scheduled)

    @functools.cached_property
    def _undiscounted(self) -> Trajectory:
        chain = self._chain
        return Trajectory(chain.generators(self._plan.unscheduled), chain.n, self._plan.edges)

    def _generators(self, gamma: float, rate: float) -> np.ndarray:
        """On the conditions, the state of being discounted away, and a column of cost rates."""
        chain = self._chain
        n = chain.n
        jumps = chain.jumps(self._plan.unscheduled)
        generators = chain.arrivals * (_discounted(jumps, n, gamma) - np.eye(n + 2))
        generators[:, :n, :n] += chain.wear[:n, :n]
        generators[:, :n, -1] += chain.wear[:n, n:].sum(-1) - rate
        return generators

    @functools.cached_property
    def _stationary(self) -> tuple[np.ndarray, Cubics]:
        """The probability of each condition at a scheduled decision, and its density at others."""
        chain = self._chain
        n = chain.n
        start = np.zeros(len(chain.wear))
        start[:n] = np.linalg.inv(chain.balance(self._undiscounted.period @ self._jump))[-1]
        knots, values, slopes = self._undiscounted.probabilities(start)
        decisions = chain.arrivals + chain.model.has_schedule
        between = (x[..., :n] * chain.arrivals / decisions for x in (values, slopes))
        scheduled = values[0, 0, :n] * chain.model.has_schedule / decisions
        return scheduled, Cubics.hermite(knots, *between)

    def _stationary_mean(self) -> float:
        scheduled, between = self._stationary
        knots = np.union1d(self._v.knots, between.knots)
        widths = np.diff(knots)[:, None]
        fractions = (knots[:-1, None] + widths * _NODES).ravel()
        products = self._v.at(fractions) * between.at(fractions)
        return float(scheduled @ self._scheduled_v + (widths * _WEIGHTS).ravel() @ products.sum(1))


def _at(
    observations: np.ndarray, columns: np.ndarray, scheduled: np.ndarray, between: Cubics
) -> np.ndarray:
    unscheduled = between(columns, observations[:, 2].astype(float))
    return np.where(observations[:, 1] == 1, unscheduled, scheduled.take(columns))


def _discounted(jumps: np.ndarray, n: int, gamma: float) -> np.ndarray:
    """Bordered jumps that are made with probability γ, with their costs added into one column."""
    result = np.zeros((*jumps.shape[:-2], n + 2, n + 2))
    result[..., :n, :n] = gamma * jumps[..., :n, :n]
    result[..., :n, n] = 1 - gamma
    result[..., :n, -1] = gamma * jumps[..., :n, n:].sum(-1)
    result[..., n:, n:] = np.eye(2)
    return result


def _fixed_point(period: np.ndarray, n: int) -> np.ndarray:
    """F(τ), from F = P·F + c."""
    system = -period[:n, :n]
    # From the other entries, since 1 - P[i, i] would lose slow wear to rounding.
    np.fill_diagonal(system, 0)
    np.fill_diagonal(system, period[:n, n] - system.sum(1))
    return np.linalg.solve(system, period[:n, -1])
