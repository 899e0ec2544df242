"""The optimum and the simple rules of a prior, behind the `Solver` interface."""

import functools
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from cbm_gym.core.problem import Problem
from cbm_gym.core.solver import Solver
from cbm_gym.io.checks import InputError
from cbm_gym.model.component import REPLACE
from cbm_gym.model.prior import Prior
from cbm_gym.problems.component.policy import Plan
from cbm_gym.problems.unknown.solver import limits

if TYPE_CHECKING:
    from cbm_gym.problems.unknown.solution import BayesSolution
    from cbm_gym.problems.unknown.solver.optimum import BayesOptimum


@dataclass(frozen=True)
class UnknownSolver(Solver):
    problem: Problem

    @property
    def model(self) -> Prior:
        return self.problem.model

    @functools.cached_property
    def why_no_optimum(self) -> str | None:
        if getattr(self.problem, "custom_prior", None):
            return (
                "This environment draws its rates from your own function, so it has no one "
                "optimum. cbm_gym.simulate gives an agent's cost there."
            )
        return limits.why_no_optimum(self.model)

    def _optimum(self) -> "BayesOptimum":
        if self.why_no_optimum:
            raise InputError(self.why_no_optimum)
        from cbm_gym.problems.unknown.solver.optimum import bayes_optimum

        return bayes_optimum(self.model)

    def solve(self) -> "BayesSolution":
        optimum = self._optimum()
        from cbm_gym.problems.unknown.solution import BayesSolution

        return BayesSolution(self, optimum)

    def regrets(self, observations: np.ndarray, actions: np.ndarray) -> np.ndarray:
        gains = self._optimum().gains(observations)
        return np.maximum(np.where(actions == REPLACE, -gains, gains), 0.0)

    def simple_rule(self, scheduled: int, unscheduled: int, shortfall: int) -> Plan:
        return self.problem.known.solver.simple_rule(scheduled, unscheduled, shortfall)

    def simple_cost(self) -> float:
        return self._optimum().plug_in_cost
