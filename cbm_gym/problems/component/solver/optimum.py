"""The optimum for an agent that observes the true condition, and the regret of any decision."""

import dataclasses
import functools

import numpy as np

from cbm_gym import paper
from cbm_gym.model.component import Model
from cbm_gym.problems.component.policy import ThresholdPolicy, limit_plan
from cbm_gym.problems.component.solver.evaluation import Chain
from cbm_gym.problems.component.solver.policy_iteration import iterate
from cbm_gym.problems.component.solver.values import Values

# Both bounds are widened by this fraction, for rounding.
_ROUNDING = 1e-11


class Optimum:
    """From the closed forms where the paper's assumptions hold, and policy iteration elsewhere."""

    upper_bound_is_simulated = False

    def __init__(self, model: Model):
        self.model = model
        if paper.applies(model):
            self.plan = (
                ThresholdPolicy(model, paper.optimal_threshold(model))
                if paper.replacement_pays(model)
                else limit_plan(model)
            )
            lower = self.cost = paper.optimal_cost(model)
        else:
            self.plan, lower, self.cost = iterate(self.chain)
        self.bounds = lower * (1 - _ROUNDING), self.cost * (1 + _ROUNDING)

    @functools.cached_property
    def chain(self) -> Chain:
        return Chain(self.model)

    @functools.cached_property
    def _cubics(self) -> tuple[np.ndarray, np.ndarray]:
        return Values(self.chain, self.plan).cubics()

    def action_values(
        self, conditions: np.ndarray, unscheduled: np.ndarray, fractions: np.ndarray
    ) -> np.ndarray:
        """Q, of shape (decisions, actions). `fractions` are residual times over the period."""
        knots, cubics = self._cubics
        kinds = unscheduled.astype(int)
        rows = conditions.astype(int) - 1
        fractions = np.where(kinds, fractions, 1.0).astype(float, copy=False)
        span = np.minimum(np.searchsorted(knots, fractions, "right") - 1, len(knots) - 2)
        x = (fractions - knots[span]) / np.maximum(knots[span + 1] - knots[span], 1e-300)

        def value(of: np.ndarray | int) -> np.ndarray:
            a, b, c, d = cubics.reshape(4, -1).take(span * self.chain.n + of, axis=1)
            return a + x * (b + x * (c + x * d))

        new = self.chain.n - 1
        repair = self.model.repair
        after = [value(rows), value(new)]
        if repair:
            raised = value(np.minimum(rows + repair.levels, new))
            after.append(after[0] + repair.success * (raised - after[0]))
        return (np.array(after) + self.chain.prices.T.take(kinds, axis=1)).T

    def regrets(
        self,
        conditions: np.ndarray,
        unscheduled: np.ndarray,
        fractions: np.ndarray,
        actions: np.ndarray,
    ) -> np.ndarray:
        """Q(action) - min Q for each decision."""
        values = self.action_values(conditions, unscheduled, fractions)
        return values[np.arange(len(values)), actions] - values.min(1)


@functools.lru_cache(maxsize=32)
def fully_observed(model: Model) -> Optimum:
    return Optimum(dataclasses.replace(model, sensor=None) if model.sensor else model)
