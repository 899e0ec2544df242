"""Exact scores of a system, behind the `Evaluator` interface."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from cbm_gym.core.agent import Query
from cbm_gym.core.evaluator import Evaluation, Evaluator
from cbm_gym.core.problem import Problem
from cbm_gym.core.values import Reward, ValueFunctions
from cbm_gym.io.progress import Progress
from cbm_gym.model.system import System, part_numbers
from cbm_gym.problems.system.display import describe
from cbm_gym.problems.system.dynamics import downtime
from cbm_gym.problems.system.policy import TICKS
from cbm_gym.problems.system.solver import tabulation
from cbm_gym.problems.system.solver.process import process_of
from cbm_gym.problems.system.stochastic_policy import AnySystemPlan

if TYPE_CHECKING:
    from cbm_gym.problems.system.solver.mistakes import SystemMistake

# A finer grid has four times the points, up to this many over all states.
_MOST_GRID_POINTS = 12_000_000
_FINEST_RESOLUTION = 65_536
_ROUGH_INTERVALS = 16
_ROUGH_TICKS = TICKS // 512
_ROUGH_TOLERANCE = 1e-5
# A point of the learning curve queries every state, so each needs this many decisions per state.
_DECISIONS_PER_STATE = 80
_LEAST_DECISIONS = 150_000
_MOST_CURVE_POINTS = 25


@dataclass(frozen=True)
class SystemEvaluator(Evaluator):
    problem: Problem

    never_acts_hint: ClassVar[str] = (
        "This agent never acts. On a system, learners usually end there on the raw reward, in "
        "money, with the conditions as numbers: train on an id such as CBM/six-parts-v0 "
        "(gym.make takes your own system as its scenario), with the recipe in "
        "docs/training-systems.md."
    )

    @property
    def model(self) -> System:
        return self.problem.model

    def resolutions(self) -> Sequence[int]:
        states = self.model.states
        found = [tabulation.grid_intervals(states)]
        while 4 * found[-1] <= min(_MOST_GRID_POINTS // states, _FINEST_RESOLUTION):
            found.append(4 * found[-1])
        return found

    def tabulate(self, query: Query, resolution: int, progress: Progress) -> AnySystemPlan:
        return tabulation.tabulate(query, self.model, progress, resolution)

    def evaluate(self, table: AnySystemPlan) -> Evaluation:
        from cbm_gym.problems.system.solver.evaluation import LongRun
        from cbm_gym.problems.system.solver.mistakes import costliest
        from cbm_gym.problems.system.solver.optimum import optimum_of

        run = LongRun(process_of(self.model), table)
        mistakes = tuple(costliest(run, optimum_of(self.model)))
        return Evaluation(run.cost_by_kind, mistakes, run.availability)

    def values(self, table: AnySystemPlan, reward: Reward, gamma: float) -> ValueFunctions:
        from cbm_gym.problems.system.solver.value_functions import SystemValues

        return SystemValues(self.problem, table, reward, gamma)

    def describe_mistakes(self, mistakes: Sequence["SystemMistake"]) -> list[str]:
        heading = (
            "Its costliest mistakes:" if mistakes else "It makes no mistake that costs anything."
        )
        if mistakes and mistakes[0].sampled:
            heading = (
                "Its costliest mistakes, each shown by one of the wrong actions that it samples:"
            )
        return [heading, *(describe.mistake_in_words(mistake, self.model) for mistake in mistakes)]

    def rough_cost(self, query: Query) -> float:
        from cbm_gym.problems.system.solver.evaluation import LongRun

        plan = tabulation.tabulate(
            query, self.model, intervals=_ROUGH_INTERVALS, finest=_ROUGH_TICKS
        )
        return LongRun(process_of(self.model), plan, _ROUGH_TOLERANCE).cost

    def curve_points(self, steps: int) -> tuple[int, int]:
        earned = steps // max(_DECISIONS_PER_STATE * self.model.states, _LEAST_DECISIONS)
        return min(max(earned, 2), _MOST_CURVE_POINTS), 1

    def compiled_rollout(self, table: AnySystemPlan, seeds: list[int]) -> None:
        return None

    def canonical(self, observations: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
        """Components of one part in one condition are interchangeable.

        Failed ones are replaced at a scheduled opportunity, whatever the action.
        """
        probabilities = downtime.with_forced(observations, probabilities)
        parts = np.broadcast_to(part_numbers(self.model), probabilities.shape)
        order = np.lexsort((-probabilities, observations[:, :-2], parts))
        return np.take_along_axis(probabilities, order, 1)
