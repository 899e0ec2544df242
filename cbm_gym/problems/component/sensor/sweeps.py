"""Bounds on a long-run cost per period, from a sweep that takes values one period back.

For any values at all, the least and the greatest change in a sweep bound the cost. Repeated sweeps
bring the two together, but need several lifetimes' worth. Where that is many, Newton's method takes
over, which for such a sweep is policy iteration.
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

Sweep = Callable[[np.ndarray], np.ndarray]

_TOLERANCE = 1e-6
_PLAIN_SWEEPS = 64
_NEWTON_SWEEPS = 150
_KRYLOV_SIZE = 300


def expected_sweeps(periods_in_a_lifetime: float) -> float:
    return min(4 + 4 * periods_in_a_lifetime, _NEWTON_SWEEPS)


def bound_cost(sweep: Sweep, values: np.ndarray, most_sweeps: int) -> tuple[float, float]:
    """The bounds after about `most_sweeps` at most. The last sweep is of the values behind them."""
    done = 0

    def change(values: np.ndarray) -> np.ndarray:
        nonlocal done
        done += 1
        return np.asarray(sweep(values) - values)

    best = values
    narrowest = np.inf
    while done < most_sweeps:
        changes = change(values)
        if np.ptp(changes) <= _TOLERANCE * changes.max():
            break
        if np.ptp(changes) < narrowest:  # A Newton step can widen the bounds for a while.
            best = values
            narrowest = np.ptp(changes)
        if _PLAIN_SWEEPS <= done < most_sweeps:
            changes = _newton_step(change, values, changes, min(_KRYLOV_SIZE, most_sweeps - done))
        values = values + changes
        values -= values.flat[-1]
    else:
        changes = change(best)
    return float(changes.min()), float(changes.max())


def _newton_step(change: Sweep, values: np.ndarray, changes: np.ndarray, most: int) -> np.ndarray:
    """The step after which every change would be the same, if no choice altered.

    It is found by GMRES, with finite differences for the Jacobian.
    """
    perturbation = 1e-6 * np.abs(values).max()

    def centred(changes: np.ndarray) -> np.ndarray:
        return np.asarray(changes - changes.mean()).ravel()

    def slope(direction: np.ndarray) -> np.ndarray:
        size = perturbation / (np.abs(direction).max() or 1)
        return centred(change(values + size * direction.reshape(values.shape)) - changes) / size

    jacobian = LinearOperator((values.size, values.size), slope, dtype=float)
    step, _ = gmres(jacobian, -centred(changes), rtol=1e-3, restart=most, maxiter=1)
    return np.asarray(step.reshape(values.shape))
