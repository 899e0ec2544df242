"""The exact long-run cost of a plan.

Between scheduled opportunities the condition is a Markov chain, whose generator is wear plus λ
times the plan's jump. With columns of cost rates as its border, an interval of time is one matrix
exponential, and a period is their product from t = τ down to 0, times the scheduled jump.

Time here is counted in periods. With no schedule, the period is 1/λ and nothing happens at its end.
"""

import numpy as np

from cbm_gym.model.component import NOTHING, Model, moves, prices, reading_probabilities
from cbm_gym.problems.component.policy import Plan
from cbm_gym.problems.component.solver.exponential import exponentials

COST_KINDS = (
    "failures",
    "scheduled_replacements",
    "unscheduled_replacements",
    "scheduled_repairs",
    "unscheduled_repairs",
)
_CHUNK = 1024


class Chain:
    """A model's bordered matrices.

    With n conditions and k kinds of cost, each matrix has the shape (n + k, n + k). Arrays of
    `probabilities` have the shape (..., readings, actions).
    """

    def __init__(self, model: Model):
        self.model = model
        self.n = n = model.conditions
        self.kinds = COST_KINDS[: 2 * model.actions - 1]
        self.period = model.period if model.has_schedule else 1 / model.unscheduled_rate
        self.arrivals = model.unscheduled_rate * self.period
        self.moves = moves(model)
        self.prices = np.array(prices(model))
        self.sensor = reading_probabilities(model)

        size = n + len(self.kinds)
        states = np.arange(n)
        rates = np.array(model.wear_rates) * self.period
        self.wear = np.zeros((size, size))
        self.wear[states, (states - 1) % n] = rates
        self.wear[states, states] = -rates
        self.wear[0, n] = rates[0] * model.cost_failure
        # By kind of opportunity and action: the move less the identity, and the price.
        self._changes = np.zeros((2, model.actions, n, size))
        self._changes[..., :n] = self.moves - np.eye(n)
        for unscheduled in (0, 1):
            for action in range(NOTHING + 1, model.actions):
                column = n + 2 * action - 1 + unscheduled
                self._changes[unscheduled, action, :, column] = self.prices[unscheduled, action]

    def _change(self, probabilities: np.ndarray, unscheduled: int) -> np.ndarray:
        change = np.zeros((*probabilities.shape[:-2], *self.wear.shape))
        by_condition = (self.sensor @ probabilities)[..., None, :]
        rows = by_condition @ self._changes[unscheduled].swapaxes(0, 1)
        change[..., : self.n, :] = rows[..., 0, :]
        return change

    def generators(self, probabilities: np.ndarray) -> np.ndarray:
        return self.wear + self.arrivals * self._change(probabilities, 1)

    def jumps(self, probabilities: np.ndarray) -> np.ndarray:
        """Those at an unscheduled opportunity."""
        return np.eye(len(self.wear)) + self._change(probabilities, 1)

    def intervals(self, probabilities: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        return exponentials(self.generators(probabilities) * lengths[:, None, None], self.n)

    def scheduled_jump(self, probabilities: np.ndarray) -> np.ndarray:
        return np.eye(len(self.wear)) + self.model.has_schedule * self._change(probabilities, 0)

    def whole_period(self, plan: Plan) -> np.ndarray:
        """The product of the intervals and the scheduled jump, multiplied in pairs."""
        product = self.scheduled_jump(plan.scheduled)
        lengths = np.diff(plan.edges)
        for first in range(0, len(lengths), _CHUNK):
            chunk = slice(first, first + _CHUNK)
            factors = self.intervals(plan.unscheduled[chunk], lengths[chunk])
            while len(factors) > 1:
                paired = len(factors) // 2 * 2
                pairs = factors[1:paired:2] @ factors[:paired:2]
                factors = np.concatenate([pairs, factors[paired:]])
            product = factors[0] @ product
        return product

    def balance(self, period: np.ndarray) -> np.ndarray:
        """I - P, with a last column of ones. Its inverse ends with the stationary distribution."""
        n = self.n
        states = np.arange(self.n)
        system = -period[..., :n, :n]
        # From the other entries, since 1 - P[i, i] would lose slow wear to rounding.
        system[..., states, states] = 0
        system[..., states, states] = -system.sum(-1)
        system[..., -1] = 1
        return system

    def long_run(self, period: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cost per period by kind, and F(τ) - Fₙ(τ), from h + g = c + P·h."""
        solved = np.linalg.solve(self.balance(period), period[..., : self.n, self.n :])
        values = solved.sum(-1)
        values[..., -1] = 0
        return np.maximum(solved[..., -1, :], 0), values

    def cost_by_kind(self, plan: Plan) -> dict[str, float]:
        """Per unit of the model's time."""
        costs, _ = self.long_run(self.whole_period(plan))
        return dict(zip(self.kinds, (costs / self.period).tolist(), strict=True))

    def cost(self, plan: Plan) -> float:
        return sum(self.cost_by_kind(plan).values())

    def action_values(self, values: np.ndarray, unscheduled: int) -> np.ndarray:
        """Q[..., i, a] = price(a) + (Mₐ·F)ᵢ, from F[..., i]."""
        moved = values @ self.moves.transpose(2, 1, 0).reshape(self.n, -1)
        return moved.reshape(*values.shape, -1) + self.prices[unscheduled]
