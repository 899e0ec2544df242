"""A policy whose cost an estimator is asked for."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cbm_gym.core.table import Table
from cbm_gym.io.checks import InputError


class TargetPolicy:
    """It holds a table and no model. In a system, it replaces each component independently."""

    def __init__(self, table: Any, is_system: bool):
        self._table = table
        self._is_system = is_system

    def probabilities(self, observations: ArrayLike) -> np.ndarray:
        """The probability of each action; in a system, that of replacing each component."""
        return self._table.probabilities(observations)

    def probability(self, observations: ArrayLike, actions: ArrayLike) -> np.ndarray:
        """That of the given action at each observation; in a system, of the whole vector."""
        probabilities = self.probabilities(observations)
        taken = np.asarray(actions)
        shape = probabilities.shape if self._is_system else probabilities.shape[:-1]
        count = 2 if self._is_system else probabilities.shape[-1]
        if taken.shape != shape:
            raise InputError(
                f"These observations need actions of shape {shape}, not {taken.shape}."
            )
        if not np.isin(taken, range(count)).all():
            raise InputError(f"actions must be whole numbers from 0 to {count - 1}.")
        if self._is_system:
            return np.where(taken == 1, probabilities, 1 - probabilities).prod(-1)
        return np.take_along_axis(probabilities, taken.astype(int)[..., None], -1)[..., 0]

    def predict(self, observation: ArrayLike, *_: object, **__: object) -> tuple[np.ndarray, None]:
        """A stochastic policy always samples, from NumPy's global generator."""
        return self._table.predict(observation)

    def fitted_to(self, model: Any) -> Table:
        """With this, `score` on an estimator's own model reads the table and makes no new one."""
        return self._table.fitted_to(model)
