"""The regret of decisions, summed for each sub-environment."""

import numpy as np

from cbm_gym.core.problem import Problem, action_shape

_MOST_DECISIONS = 16_384
_MOST_ENTRIES = 2**20


class RegretAccumulator:
    """Values each decision by Q(true state, action) - min Q, in batches, which is far faster.

    Attributes:
        largest: The greatest regret of any one decision valued so far.
    """

    def __init__(self, problem: Problem, size: int):
        self._problem = problem
        self._totals = np.zeros(size)
        self.largest = 0.0
        [width] = problem.observation_space.shape
        rows = max(min(_MOST_DECISIONS, _MOST_ENTRIES // width), size)
        self._every = np.arange(size)
        self._owners = np.empty(rows, np.int64)
        self._observations = np.empty((rows, width), np.float32)
        self._actions = np.empty((rows, *action_shape(problem)), np.int8)
        self._filled = 0

    def add(
        self, observations: np.ndarray, actions: np.ndarray, counted: np.ndarray | None = None
    ) -> None:
        """One decision for each sub-environment, or only for those that the mask `counted` has."""
        owners = self._every
        if counted is not None:
            owners = owners[counted]
            observations = observations[counted]
            actions = actions[counted]
        if self._filled + len(owners) > len(self._owners):
            self._flush()
        rows = slice(self._filled, self._filled + len(owners))
        self._owners[rows] = owners
        self._observations[rows] = observations
        self._actions[rows] = actions
        self._filled = rows.stop

    def add_now(self, owners: np.ndarray, observations: np.ndarray, actions: np.ndarray) -> None:
        """Any number of decisions, each with the number of its sub-environment."""
        regrets = self._problem.solver.regrets(observations, actions)
        self._totals += np.bincount(owners, regrets, len(self._totals))
        self.largest = float(regrets.max(initial=self.largest))

    def take(self) -> np.ndarray:
        """Each sub-environment's regret since the last call."""
        self._flush()
        totals = self._totals
        self._totals = np.zeros_like(self._totals)
        return totals

    def _flush(self) -> None:
        rows = slice(self._filled)
        self._filled = 0
        if rows.stop:
            self.add_now(self._owners[rows], self._observations[rows], self._actions[rows])
