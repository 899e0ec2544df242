"""The regret of decisions, summed for each member of a fleet."""

import numpy as np

from cbm_gym.exact.optimum import fully_observed
from cbm_gym.model.component import Model

_BATCH = 16_384


class RegretLedger:
    """Values each decision by Q(true state, action) - min Q, in batches, which is far faster.

    Attributes:
        largest: The greatest regret of any one decision valued so far.
    """

    def __init__(self, model: Model, size: int):
        self._optimum = fully_observed(model)
        self._totals, self.largest = np.zeros(size), 0.0
        self._rows = np.empty((5, max(_BATCH, size)), np.float32)
        self._members, self._filled = np.arange(size), 0

    def add(self, conditions: np.ndarray, observations: np.ndarray, actions: np.ndarray) -> None:
        """One decision for each member."""
        size = len(self._members)
        if self._filled + size > self._rows.shape[1]:
            self._flush()
        rows = self._rows[:, self._filled : self._filled + size]
        rows[0], rows[1], rows[4] = self._members, conditions, actions
        rows[2:4] = observations[..., 1:3].T.reshape(2, size)
        self._filled += size

    def add_rows(self, rows: np.ndarray) -> None:
        """Rows of member, condition, whether unscheduled, residual share and action."""
        members, conditions, unscheduled, shares, actions = rows.T
        regrets = self._optimum.regrets(conditions, unscheduled, shares, actions.astype(int))
        self._totals += np.bincount(members.astype(int), regrets, len(self._totals))
        self.largest = float(regrets.max(initial=self.largest))

    def take(self) -> np.ndarray:
        """Each member's regret since the last call."""
        self._flush()
        totals, self._totals = self._totals, np.zeros_like(self._totals)
        return totals

    def _flush(self) -> None:
        self.add_rows(self._rows[:, : self._filled].T)
        self._filled = 0
