"""Simulated play, as the confidence intervals need it."""

from typing import Protocol

import numpy as np


class Rollout(Protocol):
    """Independent runs of one agent."""

    @property
    def largest_regret(self) -> float:
        """The greatest regret of any one decision so far."""

    def play(self, steps: int) -> np.ndarray:
        """Returns the cost, time and regret of these steps, with shape (3, runs)."""
