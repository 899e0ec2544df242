"""The real simulator, as the loops of scoring step it."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cbm_gym.core.problem import Problem
from cbm_gym.core.simulator import Simulator
from cbm_gym.engine.layout import TIME


class Transition(NamedTuple):
    """One step of a batch. `running` masks the episodes that had not ended; None means all."""

    observations: np.ndarray
    true_observations: np.ndarray
    actions: np.ndarray
    outcomes: np.ndarray
    running: np.ndarray | None


class Source:
    """A run for each seed. Its `observer` sees every step, beneath all wrappers.

    A run whose episode has terminated keeps its last observation while the others go on.
    """

    def __init__(self, problem: Problem, seeds: list[int]):
        self.problem = problem
        self.size = len(seeds)
        self.simulator = problem.simulator(self.size)
        start(self.simulator, seeds)
        self.observations = self.simulator.observe()
        self.outcomes = np.zeros((1 + len(self.simulator.info_keys), self.size))
        self.observer: Callable[[Transition], None] = lambda transition: None
        self.steps = 0
        self.finished = False
        self._horizon = problem.scales.horizon
        self.running = None if self._horizon == math.inf else np.ones(self.size, bool)

    def step(self, actions: np.ndarray) -> None:
        before = self.observations
        running = self.running
        true_observations = self.simulator.true_observations(before)
        outputs = self.simulator.step(actions)
        assert outputs is not None
        self.observations, self.outcomes = outputs
        self.observer(Transition(before, true_observations, actions, self.outcomes, running))
        self.steps += 1
        if running is not None:
            self.running = running & (self.outcomes[TIME] < self._horizon)
            self.observations[~self.running] = before[~self.running]
            self.finished = not self.running.any()


def start(simulator: Simulator, seeds: list[int]) -> None:
    every = np.arange(simulator.size)
    simulator.seed(every, seeds)
    simulator.restart(every)
