"""A policy's exact value functions and stationary distribution, as each problem gives them."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np


@dataclass(frozen=True)
class Reward:
    """A step's reward is (`cost_rate` · duration - cost) / `scale`.

    Attributes:
        shaped: It is instead that of a system's ready id, with its own rate and scale.
    """

    cost_rate: float = 0.0
    scale: float = 1.0
    shaped: bool = False


class ValueFunctions(Protocol):
    """The first three take a batch of valid plain observations, and return the shape (n,)."""

    def v(self, observations: np.ndarray) -> np.ndarray: ...

    def q(self, observations: np.ndarray, actions: np.ndarray) -> np.ndarray: ...

    def density(self, observations: np.ndarray) -> np.ndarray: ...

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Plain observations from the stationary distribution."""

    def states(self) -> np.ndarray:
        """Each state as the conditions in its observation, of shape (states, components)."""


def sample_decisions(
    scheduled: np.ndarray,
    knots: np.ndarray,
    unscheduled: np.ndarray,
    count: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Draw states, whether unscheduled, and residual fractions of the period.

    A density that is linear between knots is a mixture of triangular ones, one on each knot.

    Args:
        scheduled: The probability of each state at a scheduled opportunity, of shape (states,).
            All are 0 with no schedule, and every fraction is then 1.
        unscheduled: The density at the others, of shape (knots, states).
    """
    before = np.append(knots[0], knots[:-1])
    after = np.append(knots[1:], knots[-1])
    masses = np.vstack([unscheduled * (after - before)[:, None] / 2, scheduled]).clip(0)
    cumulative = masses.cumsum()
    drawn = np.searchsorted(cumulative, rng.random(count) * cumulative[-1], "right")
    rows, states = np.divmod(drawn, len(scheduled))
    between = rows < len(knots)
    rows = rows[between]
    fractions = np.zeros(count)
    if scheduled.any():
        fractions[between] = rng.triangular(before[rows], knots[rows], after[rows]).clip(1e-30)
    else:
        fractions[between] = 1
    return states, between, fractions


def without_column_axis(actions: np.ndarray, batch: tuple[int, ...]) -> np.ndarray:
    """Replay buffers hold actions as (n, 1), which would broadcast against (n,) to a square."""
    return actions[..., 0] if batch and actions.shape == (*batch, 1) else actions
