"""Running a learner on a task, and measuring it from outside."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from cbm_gym.core.agent import AnyAgent
from cbm_gym.core.evaluator import NoExactScore
from cbm_gym.core.problem import Problem, why_no_table
from cbm_gym.io.checks import InputError, whole
from cbm_gym.io.progress import announce
from cbm_gym.scoring.adapters.wrapped import (
    WrappedAgent,
    as_agent,
    is_sb3,
    reads_plain_observations,
)
from cbm_gym.scoring.tabulate import checked_policy
from cbm_gym.training.agents import TRACK_OF_ESTIMATORS, Baseline, only_on_track, require_learner
from cbm_gym.training.step_counter import BudgetSpent
from cbm_gym.training.task import Task

MAX_STEPS = 10**12
# Before a learning curve's first evenly spaced point, each is this many times the last.
_EARLY_GROWTH = 3
# A point is checked in a short rollout. The final policy gets the whole check.
_CURVE_CHECK_DECISIONS = 128

Learner: TypeAlias = Callable[[Task], AnyAgent | None]


@dataclass(frozen=True)
class CurvePoint:
    decisions: int
    cost: float
    gap: float
    skill: float | None


class TrainingLoop:
    """Making one runs the agent. The policy kept is always the last, never the best scored."""

    def __init__(
        self,
        agent: Learner | Baseline,
        problem: Problem,
        steps: int,
        seed: int,
        progress: Callable[[int], None],
        task: Task | None = None,
    ):
        """A `task` replaces the usual one, whose environments this loop watches."""
        self._problem = problem
        self._progress = progress
        steps = whole("steps", steps, 1, MAX_STEPS)
        seed = whole("seed", seed, 0, 2**32 - 1)
        self._task = task = task or Task(problem.model, steps, seed, self._watch)
        self._has_curve = not why_no_table(problem)
        self._next_report = 0
        self._next_point = 0
        self._unscorable: AnyAgent | None = None
        self.curve: list[CurvePoint] = []
        self.interrupted = False
        self.seconds = -time.perf_counter()
        self.policy = (
            agent.policy(problem.model, seed) if isinstance(agent, Baseline) else self._learn(agent)
        )
        self.seconds += time.perf_counter()
        self.decisions = task._budget.spent
        self.settings = task._settings
        progress(self.decisions)

    def _learn(self, agent: Learner) -> AnyAgent:
        task = self._task
        policy = None
        require_learner(agent, getattr(agent, "__name__", "The agent"))
        try:
            policy = task._given_to(agent)
        except BudgetSpent:
            if task._policy is None:
                raise InputError(
                    f"The agent asked for more than its {task.steps:,} decisions, and gave no "
                    "policy. Call task.track(policy) before it learns: Stable-Baselines3, for "
                    "one, rounds a budget up."
                ) from None
            self._tell_of_endless_episode()
        except KeyboardInterrupt:
            if task._policy is None:
                raise
            self.interrupted = True
        policy = task._policy if policy is None else policy
        if policy is None:
            raise InputError(
                "The agent gave no policy. It must return one, or name one with task.track(policy)."
            )
        if isinstance(policy, np.ndarray | list):
            advice = only_on_track("an estimator of costs", TRACK_OF_ESTIMATORS)
            raise InputError(f"The agent returned an array, and not a policy: {advice}")
        return policy

    def _tell_of_endless_episode(self) -> None:
        budget = self._task._budget
        unbroken = budget.spent - budget.unbroken_from
        endless = self._problem.known == self._problem
        if endless and budget.unbroken_from and unbroken > budget.steps / 10:
            announce(
                f"The budget ran out in one episode, which took the last {unbroken:,} of "
                f"{budget.steps:,} decisions. A task's episodes never end, so an evaluation that "
                "waits for one, as EvalCallback does, spends the rest. Leave it out: the policy "
                "that task.track names is scored for free."
            )

    def _watch(self, decisions: int) -> None:
        if decisions < self._next_report:
            return
        steps = self._task.steps
        policy = self._task._policy
        self._next_report = decisions + steps // 1000
        self._progress(decisions)
        problem = self._problem
        if decisions < self._next_point or not self._has_curve:
            return
        started = time.perf_counter()
        if not decisions:
            # The regret record needs it, and the learner's time must not count it.
            problem.solver.solve()
        if policy is not None and policy is not self._unscorable:
            self._next_point = _next_point(decisions, steps, problem)
            try:
                self.add_point(_cost_of(self.wrapped(policy)))
            except NoExactScore:
                self._unscorable = policy
        self.seconds -= time.perf_counter() - started

    def wrapped(self, policy: AnyAgent) -> WrappedAgent:
        """With the wrappers of the environment that the learner named, if it named one."""
        return as_agent(policy, self._problem, self._task._env, costs_count=False)

    def may_lack_wrappers(self) -> bool:
        """An environment cannot tell what wraps it, so this is only a possibility."""
        brings_them = is_sb3(self.policy) or reads_plain_observations(self.policy)
        played = bool(self._task._budget.spent) and self._task._data is None
        return played and self._task._env is None and not brings_them

    def add_point(self, cost: float) -> None:
        best = self._problem.solver.solve()
        self.curve.append(
            CurvePoint(self._task._budget.spent, cost, best.gap(cost), best.skill(cost))
        )

    def learning_gap(self) -> float | None:
        recorders = self._task._budget.records
        played = sum(recorder.time for recorder in recorders)
        if not played:
            return None
        regret = sum(recorder.total_regret() for recorder in recorders) / played
        return float(regret / self._problem.solver.solve().cost)


def _next_point(decisions: int, steps: int, problem: Problem) -> int:
    points, early_points = problem.evaluator().curve_points(steps)
    earliest = steps // points // _EARLY_GROWTH**early_points
    even = (decisions * points // steps + 1) * steps // points
    return min(even, max(_EARLY_GROWTH * decisions, earliest))


def _cost_of(agent: WrappedAgent) -> float:
    if agent.table:
        return sum(agent.problem.evaluator().evaluate(agent.table).cost_by_kind.values())
    with checked_policy(agent, _CURVE_CHECK_DECISIONS) as policy:
        return agent.problem.evaluator().rough_cost(policy)
