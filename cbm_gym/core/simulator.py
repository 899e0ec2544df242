"""What an environment steps."""

from collections.abc import Iterable
from typing import Protocol

import numpy as np


class Simulator(Protocol):
    """A batch of sub-environments on a compiled kernel. `chosen` lists some of them by number."""

    size: int
    width: int
    info_keys: tuple[str, ...]

    def seed(self, chosen: np.ndarray, seeds: Iterable[int]) -> None: ...

    def restart(self, chosen: np.ndarray) -> None: ...

    def observe(self) -> np.ndarray:
        """float32, of shape (size, width)."""

    def step(self, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """Take contiguous int64 actions, or return None if one is out of range.

        Returns the observations, and a row of rewards followed by a row for each of `info_keys`.
        """

    def true_observations(self, observations: np.ndarray) -> np.ndarray:
        """The current observations, with the true condition in place of a sensor's reading."""

    def available(self, observations: np.ndarray, actions: np.ndarray) -> dict[str, np.ndarray]:
        """For each part that can be down, whether it is available in each step of a batch."""

    def render(self, index: int, mode: str) -> str | np.ndarray:
        """The recent events of one sub-environment, if the simulator is traced."""
