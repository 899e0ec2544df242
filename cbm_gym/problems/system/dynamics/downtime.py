"""What observations and actions say about failed components, in a system of any size.

Observations have the shape (n, components + 2), and actions (n, components).
"""

import numpy as np

from cbm_gym.model.system import System, spares


def with_forced(observations: np.ndarray, actions: np.ndarray) -> np.ndarray:
    """The actions, or their probabilities, as they take effect.

    A scheduled opportunity replaces every failed component, whatever the action.
    """
    forced = (observations[..., :-2] == 0) & (observations[..., -2:-1] == 0)
    return np.maximum(actions, forced)


def shortfalls(system: System, observations: np.ndarray) -> np.ndarray:
    """How many working components each part lacks of those that it needs: shape (n, parts)."""
    return _shortfalls(system, observations[..., :-2] == 0)


def available(system: System, observations: np.ndarray, actions: np.ndarray) -> np.ndarray:
    """Whether each part has enough working during the step that follows: shape (n, parts).

    A step ends at the first failure, so this holds for its whole duration.
    """
    left_failed = (observations[..., :-2] == 0) & (with_forced(observations, actions) == 0)
    return _shortfalls(system, left_failed) == 0


def _shortfalls(system: System, failed: np.ndarray) -> np.ndarray:
    counts = np.array([part.count for part in system.parts])
    by_part = np.add.reduceat(failed, counts.cumsum() - counts, axis=-1, dtype=int)
    return np.maximum(by_part - [spares(part) for part in system.parts], 0)
