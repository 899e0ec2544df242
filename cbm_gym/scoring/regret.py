"""The regret of decisions, summed for each member of a fleet."""

from typing import Any

import numpy as np

from cbm_gym.exact.optimum import fully_observed
from cbm_gym.model.component import NOTHING
from cbm_gym.model.system import AnyModel, System, shape_of
from cbm_gym.policies.system.states import states_of

_BATCH = 16_384


class RegretLedger:
    """Values each decision by Q(true state, action) - min Q, in batches, which is far faster.

    Attributes:
        largest: The greatest regret of any one decision valued so far.
    """

    def __init__(self, model: AnyModel, size: int):
        self._model = model
        self._states = states_of(shape_of(model)) if isinstance(model, System) else None
        self._totals, self.largest = np.zeros(size), 0.0
        self._rows = np.empty((5, max(_BATCH, size)))
        self._members, self._filled = np.arange(size), 0

    def hidden(self, fleet: Any) -> np.ndarray | None:
        """What `add` needs from before the step, beside the observations."""
        return None if self._states else fleet.conditions()

    def add(self, hidden: Any, observations: np.ndarray, actions: Any, decided: Any = True) -> None:
        """One decision for each member, but for those that only restart."""
        size = len(self._members)
        if self._filled + size > self._rows.shape[1]:
            self._flush()
        rows = self._rows[:, self._filled : self._filled + size]
        if self._states:
            rows[1], rows[4] = self._states.read(observations, actions)
            rows[2:4] = observations[:, -2:].T
        else:
            rows[1], rows[4] = hidden, actions
            rows[2:4] = observations[..., 1:3].T.reshape(2, size)
        if decided is not True:  # Leaving new components alone has no regret.
            new = 0 if isinstance(self._model, System) else self._model.conditions
            rows[1, ~decided], rows[4, ~decided] = new, NOTHING
        rows[0] = self._members
        self._filled += size

    def add_rows(self, rows: np.ndarray) -> None:
        """Rows of member, condition, whether unscheduled, residual share and action.

        In a system, the state and the choice stand for the condition and the action.
        """
        members, conditions, unscheduled, shares, actions = rows.T
        if isinstance(self._model, System):
            from cbm_gym.exact.system.optimum import optimum_of  # It loads SciPy's solvers.

            states, choices = conditions.astype(int), actions.astype(int)
            regrets = optimum_of(self._model).regrets(states, choices, unscheduled, shares)
        else:
            optimum = fully_observed(self._model)
            regrets = optimum.regrets(conditions, unscheduled, shares, actions.astype(int))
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
