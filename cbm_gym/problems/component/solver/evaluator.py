"""Exact scores of one component, behind the `Evaluator` interface."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from cbm_gym.core.agent import Query
from cbm_gym.core.evaluator import Evaluation, Evaluator
from cbm_gym.core.problem import Problem
from cbm_gym.core.rollout import Rollout
from cbm_gym.core.values import Reward, ValueFunctions
from cbm_gym.io.progress import Progress
from cbm_gym.model.component import Model
from cbm_gym.problems.component.display.describe import describe_mistakes
from cbm_gym.problems.component.policy import Plan
from cbm_gym.problems.component.solver import tabulation
from cbm_gym.problems.component.solver.evaluation import Chain
from cbm_gym.problems.component.solver.mistakes import Mistake, mistakes_of
from cbm_gym.problems.component.solver.value_functions import ComponentValues

if TYPE_CHECKING:
    pass

_RESOLUTIONS = (1024, 8192, 65_536)
_CURVE_POINTS = 25
_EARLY_POINTS = 3


@dataclass(frozen=True)
class ComponentEvaluator(Evaluator):
    problem: Problem

    never_acts_hint: ClassVar[str] = (
        "This agent never acts. Learners usually end there on the raw reward, in money, with "
        "the condition as a number: train on an id such as CBM/sharp-v0, or with the wrappers "
        "ConditionObservation and SimpleRuleReward (or CentredReward)."
    )

    @property
    def model(self) -> Model:
        return self.problem.model

    def resolutions(self) -> Sequence[int]:
        return _RESOLUTIONS

    def tabulate(self, query: Query, resolution: int, progress: Progress) -> Plan:
        return tabulation.tabulate(query, self.model, resolution // 2)

    def evaluate(self, table: Plan) -> Evaluation:
        mistakes = None if self.model.sensor else mistakes_of(table, self.model)
        return Evaluation(Chain(self.model).cost_by_kind(table), mistakes)

    def values(self, table: Plan, reward: Reward, gamma: float) -> ValueFunctions:
        return ComponentValues(self.model, table, reward, gamma)

    def describe_mistakes(self, mistakes: Sequence[Mistake]) -> list[str]:
        return describe_mistakes(mistakes, self.model)

    def rough_cost(self, query: Query) -> float:
        return Chain(self.model).cost(tabulation.tabulate(query, self.model))

    def curve_points(self, steps: int) -> tuple[int, int]:
        return _CURVE_POINTS, _EARLY_POINTS

    def canonical(self, observations: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
        return probabilities

    def compiled_rollout(self, table: Plan, seeds: list[int]) -> Rollout | None:
        from cbm_gym.problems.component.dynamics.threaded_rollout import compiled_rollout

        return compiled_rollout(self.problem, table, seeds)
