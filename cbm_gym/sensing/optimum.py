"""The best that is possible with a sensor, and the agent that comes nearest to it."""

import functools

from cbm_gym.exact.chain import Chain
from cbm_gym.exact.optimum import fully_observed
from cbm_gym.model import Model
from cbm_gym.sensing.bounds import BeliefProblem, affordable_resolution
from cbm_gym.sensing.last_reading import best_of_last_reading
from cbm_gym.views import BeliefView, PlainView, ViewAgent


class SensorOptimum:
    """No sensor beats seeing the condition, and the last reading alone is always an option.
    Unless those two costs meet, a grid of beliefs narrows the bounds from both sides.
    """

    def __init__(self, model: Model):
        self.model = model
        self.plan, upper = best_of_last_reading(model)
        lower, chain = min(fully_observed(model).cost, upper), Chain(model)
        self.problem = None
        if upper > lower * (1 + 1e-9) and (resolution := affordable_resolution(chain)):
            self.problem = BeliefProblem(chain, resolution)
            upper = min(upper, self.problem.bounds[1])
            lower = min(max(lower, self.problem.bounds[0]), upper)
        self.bounds = lower, upper
        self.cost = (lower + upper) / 2

    def agent(self) -> ViewAgent:
        """A fresh online agent: of the belief or, where there is no grid, of the last reading."""
        if self.problem is None:
            return ViewAgent(PlainView(self.model), lambda shown: self.plan.predict(shown)[0])
        return ViewAgent(BeliefView(self.model), self.problem.best_actions)


sensor_optimum = functools.lru_cache(maxsize=8)(SensorOptimum)
