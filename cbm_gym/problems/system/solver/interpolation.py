"""A function of the state and the residual time, between the knots of a sweep."""

import numpy as np
from scipy.sparse import csr_array


class Interpolant:
    """The cubic through the four nearest knots, with the function's known corners taken out first.

    Args:
        record: The function at equal steps from 0 to 1, of shape (steps + 1, states).
        times: The residual fractions at which it has corners, of shape (corners,).
        corners: How much its slope rises at each of those, of shape (corners, states).
    """

    def __init__(
        self, record: np.ndarray, times: np.ndarray | None = None, corners: csr_array | None = None
    ):
        self.record = record
        self._keys = np.zeros(0)
        if times is None or corners is None:
            return
        entries = corners.tocoo()
        times = times[entries.row]
        keys = 2.0 * entries.col + times
        order = np.argsort(keys)
        self._keys = keys[order]
        self._slopes = np.append(0, entries.data[order].cumsum())
        self._offsets = np.append(0, (entries.data * times)[order].cumsum())

    def __call__(self, states: np.ndarray, fractions: np.ndarray) -> np.ndarray:
        steps = len(self.record) - 1
        size = self.record.shape[1]
        first = ((fractions * steps).astype(np.int64) - 1).clip(0, steps - 3)
        x = fractions * steps - first
        entries = first * size + states
        found = _cubic([self.record.take(entries + k * size) for k in range(4)], x)
        if not len(self._keys):
            return found
        lowest = np.searchsorted(self._keys, 2.0 * states + first / steps)
        following = self._keys.take(lowest, mode="clip") - 2.0 * states
        near = np.flatnonzero((first < following * steps) & (following * steps < first + 3))
        lowest = lowest[near]

        def bent(times: np.ndarray) -> np.ndarray:
            """The sum over the corners from the first knot on of rise · max(time - corner, 0)."""
            passed = np.searchsorted(self._keys, 2.0 * states[near] + times)
            slopes = self._slopes[passed] - self._slopes[lowest]
            return slopes * times - (self._offsets[passed] - self._offsets[lowest])

        at_knots = [bent((first[near] + k) / steps) for k in range(4)]
        found[near] += bent(fractions[near]) - _cubic(at_knots, x[near])
        return found


def _cubic(points: list[np.ndarray], x: np.ndarray) -> np.ndarray:
    """Newton's form, through the points at 0, 1, 2 and 3."""
    a, b, c, d = points
    return a + x * (b - a + (x - 1) / 2 * (c - 2 * b + a + (x - 2) / 3 * (d - a + 3 * (b - c))))
