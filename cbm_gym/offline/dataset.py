"""Logged decisions, as arrays."""

import dataclasses
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cbm_gym.io.result import Result
from cbm_gym.io.text import amount


@dataclass(frozen=True, repr=False, eq=False)
class Dataset(Result):
    """A row for each decision, in the order of play. The arrays are read-only.

    Attributes:
        observations: Those of the environment that was given.
        actions: As the simulator received them. In a system, an int8 for each component.
        probabilities: Of the action that was taken, with the exploration counted.
        rewards: Those of the environment that was given.
        costs: Of each step, in money.
        durations: The time until the next decision.
        next_observations: Those that followed.
    """

    observations: np.ndarray
    actions: np.ndarray
    probabilities: np.ndarray
    rewards: np.ndarray
    costs: np.ndarray
    durations: np.ndarray
    next_observations: np.ndarray
    _environment: Any = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        # The observations and the next ones share their memory, so a change would reach both.
        for array in vars(self).values():
            if isinstance(array, np.ndarray):
                array.setflags(write=False)

    def __len__(self) -> int:
        return len(self.costs)

    def _without_environment(self) -> "Dataset":
        """The same arrays, with nothing that leads to the model."""
        return dataclasses.replace(self, _environment=None)

    def _statistics(self) -> dict[str, str]:
        return {
            "decisions": f"{len(self):,}",
            "average_cost": amount(self.costs.sum() / self.durations.sum()),
        }
