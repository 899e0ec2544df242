"""The best that is possible with a sensor, and the agent that comes nearest to it."""

import functools
import math

from cbm_gym.core.encoder import EncodedAgent
from cbm_gym.core.problem import Problem
from cbm_gym.engine import intervals
from cbm_gym.engine.loop import BatchEnvironment, Loop
from cbm_gym.model.component import Model, mean_step
from cbm_gym.problems.component.encoders import BeliefEncoder, PlainEncoder
from cbm_gym.problems.component.sensor.bounds import BeliefMDP, affordable_resolution
from cbm_gym.problems.component.sensor.last_reading import best_of_last_reading
from cbm_gym.problems.component.solver.evaluation import Chain
from cbm_gym.problems.component.solver.optimum import fully_observed

_LOOSE = 1.01
_SIGMAS = 4
# Not a seed that users pick, so their simulations are independent of the bound.
_SEED = 2**63 + 1
# About two seconds of play. It is counted in work, so that a busy machine gives the same bound.
_WORK = 1.2e7
_BURN_INS_PER_RUN = 4
_LEAST_RUNS = 50


class SensorOptimum:
    """No sensor beats observing the condition, and the last reading alone is always an option.
    Unless those two costs meet, a grid of beliefs narrows the bounds from both sides.

    Attributes:
        upper_bound_is_simulated: The exact bounds were over 1% apart, so the upper one is a
            confidence limit on the belief agent's cost, wrong about once in 30,000 models.
    """

    def __init__(self, problem: Problem, model: Model):
        self._problem = problem
        self.model = model
        self.plan, self.plan_cost = best_of_last_reading(model)
        upper = self.plan_cost
        lower = min(fully_observed(model).cost, upper)
        chain = Chain(model)
        self.belief_mdp = None
        if upper > lower * (1 + 1e-9) and (resolution := affordable_resolution(chain)):
            self.belief_mdp = BeliefMDP(chain, resolution)
            upper = min(upper, self.belief_mdp.bounds[1])
            lower = max(lower, self.belief_mdp.bounds[0])
        limit = self._simulated_limit() if self.belief_mdp and upper > lower * _LOOSE else math.inf
        self.upper_bound_is_simulated = limit < upper
        upper = min(upper, limit)
        self.bounds = min(lower, upper), upper
        self.cost = sum(self.bounds) / 2

    def _simulated_limit(self) -> float:
        """The exact upper bound is the cost of an agent whose memory is a point of the grid. On
        a coarse grid, the agent that keeps the exact belief costs far less.
        """
        model = self.model
        events = max(model.wear_rates) * mean_step(model)
        decisions = int(_WORK / ((model.conditions + 3) * (model.actions + events)))
        if decisions < _LEAST_RUNS * _BURN_INS_PER_RUN * intervals.burn_in_decisions(self._problem):
            return math.inf
        loop_of = functools.partial(Loop, BatchEnvironment(), self.agent().act, self._problem)
        played = intervals.long_runs(
            loop_of, self._problem, decisions, _SEED, burn_ins_per_run=_BURN_INS_PER_RUN
        )
        _, (_, most) = played.regret(_SIGMAS)
        return fully_observed(model).cost + most

    def agent(self) -> EncodedAgent:
        """A fresh online agent: of the belief or, where there is no grid, of the last reading."""
        if self.belief_mdp is None:
            return EncodedAgent(PlainEncoder(self.model), lambda rows: self.plan.predict(rows)[0])
        return EncodedAgent(BeliefEncoder(self.model), self.belief_mdp.best_actions)


sensor_optimum = functools.lru_cache(maxsize=8)(SensorOptimum)
