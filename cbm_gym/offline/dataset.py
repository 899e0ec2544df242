"""Logged decisions, as arrays."""

import dataclasses
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cbm_gym.io.checks import InputError
from cbm_gym.io.result import Result
from cbm_gym.io.text import amount
from cbm_gym.offline import minari_store
from cbm_gym.offline.origin import Origin
from cbm_gym.scoring.adapters.batches import leaves


@dataclass(frozen=True, repr=False, eq=False)
class Dataset(Result):
    """A row for each decision, in the order of play. The arrays are read-only.

    Attributes:
        observations: Those of the environment that was given.
        actions: As the simulator received them. In a system, an int8 for each component.
        probabilities: Of the action that was taken, with the exploration counted. They are
            all NaN if they cannot be known, as for an agent with memory.
        rewards: Those of the environment that was given.
        costs: Of each step, in money, as in `info["cost"]`.
        durations: The time until the next decision.
        next_observations: Those that followed.
        terminations: Whether the step ended an episode, as it does with a prior's `periods`.
    """

    observations: np.ndarray
    actions: np.ndarray
    probabilities: np.ndarray
    rewards: np.ndarray
    costs: np.ndarray
    durations: np.ndarray
    next_observations: np.ndarray
    terminations: np.ndarray
    _origin: Origin | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        # The observations and the next ones share their memory, so a change would reach both.
        for array in leaves({name: v for name, v in vars(self).items() if name != "_origin"}):
            array.setflags(write=False)

    def __len__(self) -> int:
        return len(self.costs)

    def to_minari(self, dataset_id: str, **metadata: Any) -> Any:
        """Store the log in Minari's local store, and return the `MinariDataset`.

        The run is cut into episodes of 1,000 decisions, which end by truncation. Their infos hold
        `probability`, `cost` and `duration`, after a first entry for the episode's start.

        Args:
            dataset_id: Such as "cbm/sharp/mine-v0". One that is taken is refused.
            metadata: Minari's `algorithm_name`, `author`, `author_email`, `code_permalink` and
                `description`.
        """
        if self._origin is None:
            raise InputError(
                "A task's log has no environment, since a learner may not see the model. To store "
                "a log, make it with cbm_gym.collect."
            )
        return minari_store.store(self, self._origin, dataset_id, metadata)

    def _without_environment(self) -> "Dataset":
        """The same arrays, with nothing that leads to the model."""
        return dataclasses.replace(self, _origin=None)

    def _statistics(self) -> dict[str, str]:
        return {
            "decisions": f"{len(self):,}",
            "average_cost": amount(self.costs.sum() / self.durations.sum()),
        }
