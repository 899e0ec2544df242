"""The real simulator, with a record of every step that reaches it."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from cbm_gym.core.problem import Problem, action_shape
from cbm_gym.core.simulator import Simulator
from cbm_gym.engine.layout import TIME
from cbm_gym.io.checks import InputError, shown


class Transitions(NamedTuple):
    """Arrays by step and run. `outcomes` has the rows of engine/layout.py before those axes.

    `true_observations` have the true condition in place of a sensor's reading. `running` is false
    once a run's episode has terminated; such a step has no cost and takes no time.
    """

    observations: np.ndarray
    true_observations: np.ndarray
    actions: np.ndarray
    outcomes: np.ndarray
    running: np.ndarray


class RecordingSimulator:
    """A `Simulator` with a run for each seed, whose observations are cut to `width` entries.

    Costs are for the long run, so `restart` resets only the clock, and the components carry on. A
    run whose episode has terminated keeps its last observation while the others go on.

    Attributes:
        steps: How many it has taken.
        restarts: How often a run was restarted after a step.
        finished: Whether the episode of every run has terminated.
    """

    def __init__(
        self, problem: Problem, seeds: list[int], width: int | None = None, traced: bool = False
    ):
        self.simulator = simulator = problem.simulator(len(seeds), traced)
        start(simulator, seeds)
        self.size = simulator.size
        self.width = min(width or simulator.width, simulator.width)
        self.info_keys = simulator.info_keys
        self.true_observations = simulator.true_observations
        self.render = simulator.render
        self.steps = self.restarts = 0
        self.finished = False
        self._action_shape = action_shape(problem)
        self._horizon = problem.scales.horizon
        self._has_sensor = "time_since_failure" in self.info_keys
        # Bytes are quicker to keep than arrays, and no wrapper can write to them.
        self._observations = simulator.observe().tobytes()
        self._outcomes = np.zeros((1 + len(self.info_keys), self.size)).tobytes()
        self._record: list[bytes] = []
        self._time_at_take = np.zeros(self.size)
        self._restarted_at: np.ndarray | None = None

    def seed(self, chosen: np.ndarray, seeds: Iterable[int]) -> None:
        pass

    def restart(self, chosen: np.ndarray, **options: Any) -> None:
        if options:
            raise InputError(
                f"A wrapper resets the environment with the options {shown(options)}, which "
                "scoring cannot apply. Put those values in the scenario, and leave the wrapper out."
            )
        if not self.steps:
            return
        outcomes = np.frombuffer(self._outcomes).reshape(-1, self.size)
        if self._restarted_at is None:
            self._restarted_at = np.zeros_like(outcomes)
        self.restarts += int((self._restarted_at[TIME, chosen] < outcomes[TIME, chosen]).sum())
        self._restarted_at[TIME, chosen] = outcomes[TIME, chosen]

    def observe(self) -> np.ndarray:
        return self._last_observations()[:, : self.width].copy()

    def step(self, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        true = self._observations
        if self._has_sensor:
            true = self.true_observations(self._last_observations()).astype(np.float32).tobytes()
        stepped = self.simulator.step(actions)
        if stepped is None:
            return None
        observations, outcomes = stepped
        self._outcomes = outcomes.tobytes()
        self._record += self._observations, true, actions.tobytes(), self._outcomes
        self.steps += 1
        if self._horizon < math.inf:
            ended = outcomes[TIME] >= self._horizon
            observations[ended] = self._last_observations()[ended]
            self.finished = bool(ended.all())
        self._observations = observations.tobytes()
        if self._restarted_at is not None:
            outcomes -= self._restarted_at
            if self._has_sensor:  # The time since a failure restarts too.
                np.minimum(outcomes[-1], outcomes[TIME], out=outcomes[-1])
        if self.width < self.simulator.width:
            return self.observe(), outcomes
        return stepped

    def take(self) -> Transitions:
        """The steps since the last call."""
        record = self._record
        self._record = []
        steps = len(record) // 4

        def column(index: int, dtype: type, *shape: int) -> np.ndarray:
            return np.frombuffer(b"".join(record[index::4]), dtype).reshape(steps, *shape)

        outcomes = column(3, np.float64, 1 + len(self.info_keys), self.size).swapaxes(0, 1)
        times = np.vstack([self._time_at_take, outcomes[TIME]])
        self._time_at_take = times[-1]
        return Transitions(
            observations=column(0, np.float32, self.size, self.simulator.width),
            true_observations=column(1, np.float32, self.size, self.simulator.width),
            actions=column(2, np.int64, self.size, *self._action_shape),
            outcomes=outcomes,
            running=times[:-1] < self._horizon,
        )

    def _last_observations(self) -> np.ndarray:
        return np.frombuffer(self._observations, np.float32).reshape(self.size, -1)


def start(simulator: Simulator, seeds: list[int]) -> None:
    every = np.arange(simulator.size)
    simulator.seed(every, seeds)
    simulator.restart(every)
