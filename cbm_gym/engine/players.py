"""The accounts of a loop: each run's cost, time, regret and availability."""

import os

import numpy as np

from cbm_gym.core.problem import Problem, action_shape
from cbm_gym.engine.layout import COST, DURATION
from cbm_gym.engine.loop import Loop
from cbm_gym.engine.regret import RegretAccumulator
from cbm_gym.scoring.adapters.sandbox import Sandbox
from cbm_gym.scoring.adapters.source import Transition
from cbm_gym.scoring.adapters.wrapped import WrappedAgent
from cbm_gym.scoring.reported import ReportedCosts


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def parts_with_downtime(problem: Problem) -> list[str]:
    new = problem.observation_space.high
    nothing = np.zeros(action_shape(problem), np.int64)
    return list(problem.simulator(1).available(new[None], nothing[None]))


class Account:
    """Observes one simulator, beneath all wrappers."""

    def __init__(self, problem: Problem, size: int):
        self._simulator = problem.simulator(1)
        self._parts = len(parts_with_downtime(problem))
        self._totals = np.zeros((3 + self._parts, size))
        self.regrets = None if problem.solver.why_no_optimum else RegretAccumulator(problem, size)
        self.decisions = 0

    def __call__(self, step: Transition) -> None:
        # A run whose episode has ended costs nothing and takes no time.
        self._totals[:2] += step.outcomes[COST : DURATION + 1]
        self.decisions += len(step.actions) if step.running is None else int(step.running.sum())
        if self.regrets:
            self.regrets.add(step.true_observations, step.actions, step.running)
        if self._parts:
            available = self._simulator.available(step.observations, step.actions)
            self._totals[3:] += np.array(list(available.values())) * step.outcomes[DURATION]

    def take(self) -> np.ndarray:
        """Since the last call, by run: cost, time, regret, and each part's time available."""
        totals = self._totals
        self._totals = np.zeros_like(self._totals)
        totals[2] = self.regrets.take() if self.regrets else 0
        return totals


class LoopRollout:
    """Steps a loop from Python. After an account's rows come those of `ReportedCosts`, if any."""

    def __init__(
        self,
        agent: WrappedAgent,
        box: Sandbox | None,
        seeds: list[int],
        reported: ReportedCosts | None = None,
    ):
        self._loop = Loop(agent, box, seeds)
        self._reported = reported
        self._accounts = [Account(agent.problem, source.size) for source in self._loop.sources]
        for source, account in zip(self._loop.sources, self._accounts, strict=True):
            source.observer = account

    @property
    def largest_regret(self) -> float:
        return max(
            account.regrets.largest if account.regrets else 0.0 for account in self._accounts
        )

    @property
    def decisions(self) -> int:
        return sum(account.decisions for account in self._accounts)

    def play(self, steps: int) -> np.ndarray:
        """It stops early once every episode has terminated."""
        loop = self._loop
        reported = self._reported
        for _ in range(steps):
            loop.step()
            if reported:
                reported.add()
            if loop.finished:
                break
        totals = np.hstack([account.take() for account in self._accounts])
        return np.vstack([totals, *([reported.take()] if reported else [])])[:, : loop.runs]
