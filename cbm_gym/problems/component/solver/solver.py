"""The optimum and the simple rules of one component, behind the `Solver` interface."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from cbm_gym.core.problem import Problem
from cbm_gym.core.solver import Solver
from cbm_gym.io.checks import InputError, whole
from cbm_gym.model.component import MAX_CONDITIONS, Model
from cbm_gym.problems.component.policy import Plan, limit_plan
from cbm_gym.problems.component.solution import Solution
from cbm_gym.problems.component.solver.optimum import fully_observed
from cbm_gym.problems.component.solver.simple import best_simple_rule

if TYPE_CHECKING:
    pass


@dataclass(frozen=True)
class ComponentSolver(Solver):
    problem: Problem

    @property
    def model(self) -> Model:
        return self.problem.model

    @property
    def is_exact(self) -> bool:
        return not self.model.sensor

    def solve(self) -> Solution:
        return Solution(self.problem, self.model)

    def regrets(self, observations: np.ndarray, actions: np.ndarray) -> np.ndarray:
        conditions, unscheduled, fractions = observations.T
        return fully_observed(self.model).regrets(conditions, unscheduled, fractions, actions)

    def simple_rule(self, scheduled: int, unscheduled: int, shortfall: int) -> Plan:
        if shortfall:
            raise InputError("shortfall is for a system with downtime. Leave it out.")
        limits = {"scheduled": scheduled, "unscheduled": unscheduled}
        return limit_plan(
            self.model, *(whole(*limit, 0, MAX_CONDITIONS) for limit in limits.items())
        )

    def simple_cost(self) -> float:
        return best_simple_rule(self.model)[1]
