"""The optimum and the simple rules of a system, behind the `Solver` interface."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from cbm_gym.core.agent import AnyAgent
from cbm_gym.core.problem import Problem
from cbm_gym.core.solver import OPPORTUNISTIC, Solver
from cbm_gym.model.system import System, shape_of
from cbm_gym.problems.system.rules.limit_rule import LimitRule, Limits
from cbm_gym.problems.system.solver.process import why_unsolvable
from cbm_gym.problems.system.solver.states import states_of

if TYPE_CHECKING:
    from cbm_gym.problems.system.solution import SystemSolution


@dataclass(frozen=True)
class SystemSolver(Solver):
    problem: Problem

    @property
    def model(self) -> System:
        return self.problem.model

    @property
    def why_no_optimum(self) -> str | None:
        return why_unsolvable(self.model)

    def solve(self) -> "SystemSolution":
        from cbm_gym.problems.system.solution import SystemSolution

        return SystemSolution(self, self.model)

    def regrets(self, observations: np.ndarray, actions: np.ndarray) -> np.ndarray:
        from cbm_gym.problems.system.solver.optimum import optimum_of

        states, choices = states_of(shape_of(self.model)).read(observations, actions)
        unscheduled, fractions = observations[:, -2:].T.astype(float)
        return optimum_of(self.model).regrets(states, choices, unscheduled, fractions)

    def simple_rule(self, scheduled: Limits, unscheduled: Limits, shortfall: int) -> LimitRule:
        return LimitRule(self.model, scheduled, unscheduled, shortfall)

    def good_simple_rule(self) -> LimitRule:
        """The best simple rule found. Beyond the solver, rules are compared by simulation."""
        from cbm_gym.problems.system.rules.simple import best_simple_rule

        return LimitRule(self.model, *best_simple_rule(self.model).rule)

    def other_baselines(self) -> dict[str, AnyAgent]:
        from cbm_gym.problems.system.rules import opportunistic, racing

        if not racing.affordable_runs(self.model):
            return {}
        return {OPPORTUNISTIC: opportunistic.best_opportunistic_rule(self.model)}

    def simple_cost(self) -> float:
        from cbm_gym.problems.system.rules.simple import best_simple_rule

        return best_simple_rule(self.model).cost
