"""The plain loop of reset, act and step. What an agent does in it is the truth about the agent."""

import math
from collections.abc import Callable, Iterator
from typing import Any, Protocol

import numpy as np

from cbm_gym.core.problem import Problem
from cbm_gym.engine.layout import COST, DURATION
from cbm_gym.engine.recording import RecordingSimulator, Transitions

# The record is taken after so many decisions, or entries of observations, so that it stays small.
_BLOCK_DECISIONS = 16_384
_BLOCK_ENTRIES = 2**20


class Environment(Protocol):
    """What the loop steps. `reset` and `step` return the observation and the info.

    Attributes:
        simulators: One for each unwrapped environment, from the last `reset`.
    """

    simulators: list[RecordingSimulator]

    def reset(self, problem: Problem, seeds: list[int]) -> tuple[Any, Any]: ...

    def step(self, action: Any) -> tuple[Any, Any]: ...

    def check(self) -> None:
        """Refuse, if the steps so far do not show the long-run cost."""

    def fees(self) -> np.ndarray:
        """What wrappers have added since the last call, as rows with a column for each run."""


class BatchEnvironment(Environment):
    """The simulator alone, with any number of runs."""

    def __init__(self, width: int | None = None):
        self._width = width

    def reset(self, problem: Problem, seeds: list[int]) -> tuple[np.ndarray, Any]:
        simulator = RecordingSimulator(problem, seeds, self._width)
        self.simulators = [simulator]
        return simulator.observe(), {key: np.zeros(len(seeds)) for key in simulator.info_keys}

    def step(self, actions: np.ndarray) -> tuple[np.ndarray, Any]:
        [simulator] = self.simulators
        stepped = simulator.step(np.ascontiguousarray(actions, np.int64))
        assert stepped is not None
        observations, outcomes = stepped
        return observations, dict(zip(simulator.info_keys, outcomes[COST:], strict=True))

    def check(self) -> None:
        pass

    def fees(self) -> np.ndarray:
        return np.zeros((0, self.simulators[0].size))


class Loop:
    """A run for each seed. It is a `Rollout`, whose accounts are kept beneath all wrappers.

    Attributes:
        decisions: Those that `play` has counted.
    """

    def __init__(
        self, env: Environment, act: Callable[[Any, Any], Any], problem: Problem, seeds: list[int]
    ):
        self.env = env
        self._act = act
        self._problem = problem
        self._runs = len(seeds)
        self._observation, self._info = env.reset(problem, seeds)
        self.largest_regret = 0.0
        self.decisions = 0

    @property
    def finished(self) -> bool:
        return all(simulator.finished for simulator in self.env.simulators[: self._runs])

    def transitions(self, steps: int) -> Iterator[list[Transitions]]:
        """Those of each simulator, a block at a time. It stops once all episodes have ended."""
        size = sum(simulator.size for simulator in self.env.simulators)
        entries = size * self.env.simulators[0].width
        block = max(min(_BLOCK_DECISIONS // size, _BLOCK_ENTRIES // entries), 1)
        while steps and not self.finished:
            self._step(min(block, steps))
            steps -= min(block, steps)
            self.env.check()
            yield [simulator.take() for simulator in self.env.simulators]

    def _step(self, count: int) -> None:
        step = self.env.step
        act = self._act
        has_horizon = self._problem.scales.horizon < math.inf
        observation = self._observation
        info = self._info
        for _ in range(count):
            observation, info = step(act(observation, info))
            if has_horizon and self.finished:
                break
        self._observation = observation
        self._info = info

    def play(self, steps: int) -> np.ndarray:
        """By run: cost, time, regret, each part's time available, and then the wrappers' fees."""
        totals = self._accounts([simulator.take() for simulator in self.env.simulators])
        for block in self.transitions(steps):
            totals += self._accounts(block)
        return np.vstack([totals, self.env.fees()])[:, : self._runs]

    def _accounts(self, block: list[Transitions]) -> np.ndarray:
        accounts = np.hstack([self._account(transitions) for transitions in block])
        taken = np.hstack([transitions.running.sum(0) for transitions in block])
        self.decisions += int(taken[: self._runs].sum())
        return accounts

    def _account(self, transitions: Transitions) -> np.ndarray:
        observations, true_observations, actions, outcomes, running = transitions
        rows = np.zeros((3, *running.shape))
        rows[:2] = outcomes[[COST, DURATION]]
        solver = self._problem.solver
        if running.any() and not solver.why_no_optimum:
            regrets = solver.regrets(true_observations[running], actions[running])
            self.largest_regret = max(self.largest_regret, float(regrets.max()))
            rows[2, running] = regrets
        simulator = self.env.simulators[0].simulator
        times_available = []
        for available in simulator.available(observations[running], actions[running]).values():
            time = np.zeros(running.shape)
            time[running] = available * outcomes[DURATION, running]
            times_available.append(time.sum(0))
        return np.vstack([rows.sum(1), *times_available])
