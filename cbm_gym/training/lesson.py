"""Running a learner on a task, and watching it from outside."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from cbm_gym.io.checks import InputError, whole
from cbm_gym.model.component import Model
from cbm_gym.model.prior import Prior
from cbm_gym.policies.recognition import is_online
from cbm_gym.scoring.score import Score, score
from cbm_gym.scoring.solve import solve
from cbm_gym.training.agents import is_baseline, require_learner
from cbm_gym.training.task import BudgetSpent, Task

MAX_STEPS = 10**12
CURVE_POINTS = 25


@dataclass(frozen=True)
class CurvePoint:
    decisions: int
    cost: float
    gap: float
    skill: float | None


class Lesson:
    """Making one runs the agent. The policy kept is always the last, never the best scored."""

    def __init__(
        self,
        agent: Any,
        problem: Model | Prior,
        steps: int,
        seed: int,
        progress: Callable[[int], None],
    ):
        self._problem, self._progress = problem, progress
        steps, seed = whole("steps", steps, 1, MAX_STEPS), whole("seed", seed, 0, 2**32 - 1)
        self._task = task = Task(problem, steps, seed, self._watch)
        self._next_report = self._next_point = 0
        self.curve: list[CurvePoint] = []
        self.interrupted = False
        self.seconds = -time.perf_counter()
        self.policy = agent.policy(problem, seed) if is_baseline(agent) else self._learn(agent)
        self.seconds += time.perf_counter()
        self.decisions, self.settings = task._decisions, task._settings
        progress(self.decisions)

    def _learn(self, agent: Any) -> Any:
        task, policy = self._task, None
        require_learner(agent, getattr(agent, "__name__", "The agent"))
        try:
            policy = agent(task)
        except BudgetSpent:
            if task._policy is None:
                raise InputError(
                    f"The agent asked for more than its {task.steps:,} decisions, and gave no "
                    "policy. Call task.track(policy) before it learns: Stable-Baselines3, for "
                    "one, rounds a budget up."
                ) from None
        except KeyboardInterrupt:
            if task._policy is None:
                raise
            self.interrupted = True
        if policy is None and task._policy is None:
            raise InputError(
                "The agent gave no policy. It must return one, or name one with task.track(policy)."
            )
        return task._policy if policy is None else policy

    def _watch(self, decisions: int) -> None:
        if decisions < self._next_report:
            return
        steps, policy = self._task.steps, self._task._policy
        self._next_report = decisions + steps // 1000
        self._progress(decisions)
        scorable = isinstance(self._problem, Model) and policy is not None and not is_online(policy)
        if decisions >= self._next_point and scorable:
            self._next_point = (decisions * CURVE_POINTS // steps + 1) * steps // CURVE_POINTS
            started = time.perf_counter()
            self.note(score(policy, self._problem))  # type: ignore[arg-type]
            self.seconds -= time.perf_counter() - started

    def note(self, result: Score) -> None:
        self.curve.append(CurvePoint(self._task._decisions, result.cost, result.gap, result.skill))

    def learning_gap(self) -> float | None:
        recorders = self._task._recorders
        played = sum(recorder.time for recorder in recorders)
        if isinstance(self._problem, Prior) or not played:
            return None
        regret = sum(recorder.total_regret for recorder in recorders) / played
        return float(regret / solve(self._problem).cost)
