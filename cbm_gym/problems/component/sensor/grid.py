"""A grid of beliefs, and its Freudenthal triangulation, for interpolating at any belief."""

import itertools
import math

import numpy as np
from scipy import sparse, special


def grid_size(conditions: int, resolution: int) -> int:
    return math.comb(resolution + conditions - 1, conditions - 1)


def knots(resolution: int, least_probability: float = math.inf) -> np.ndarray:
    """From 0 to 1: evenly spaced, or evenly in log odds down to about `least_probability`."""
    if least_probability == math.inf:
        return np.linspace(0, 1, resolution + 1)
    probabilities = special.expit(
        np.linspace(-1, 1, resolution + 1) * math.log1p(1 / least_probability)
    )
    return np.asarray((probabilities - probabilities[0]) / (probabilities[-1] - probabilities[0]))


class BeliefGrid:
    """The beliefs whose probabilities of a condition above 1, 2, …, n - 1 are all among `knots`.

    A point's coordinates are the numbers of those knots.
    """

    def __init__(self, conditions: int, knots: np.ndarray):
        self.knots = knots
        resolution = len(knots) - 1
        self.size = grid_size(conditions, resolution)
        # Summed over the coordinates, this numbers the points from 0 (combinatorial numbers).
        self._ranks = np.array(
            [
                [math.comb(x + later, later + 1) for x in range(resolution + 2)]
                for later in range(conditions - 2, -1, -1)
            ]
        )
        rising = itertools.combinations_with_replacement(range(resolution + 1), conditions - 1)
        points = np.array(list(rising))[:, ::-1]
        points = points[np.argsort(self._ranks[np.arange(conditions - 1), points].sum(1))]
        self.beliefs = -np.diff(knots[points], prepend=1, append=0)
        self.new = self.size - 1

    def corners(self, beliefs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Grid points whose weighted mean is each belief, and the weights. All are (size, n)."""
        above = np.cumsum(beliefs[:, :0:-1], axis=1)[:, ::-1]
        scaled = np.interp(above, self.knots, np.arange(len(self.knots)))
        floor = scaled.astype(int)
        axes = np.arange(scaled.shape[1])
        order = np.argsort(floor - scaled, axis=1, kind="stable")
        weights = -np.diff(np.take_along_axis(scaled - floor, order, 1), prepend=1, append=0)
        lowest = self._ranks[axes, floor]
        steps = np.take_along_axis(self._ranks[axes, floor + 1] - lowest, order, 1)
        points = np.cumsum(np.column_stack([lowest.sum(1), steps]), axis=1)
        return np.where(weights > 0, points, 0), weights

    def split(self, beliefs: np.ndarray) -> sparse.csr_array:
        """The matrix that interpolates values on the grid at these beliefs."""
        points, weights = self.corners(beliefs)
        rows, corners = np.nonzero(weights > 0)
        entries = weights[rows, corners], (rows, points[rows, corners])
        return sparse.csr_array(entries, shape=(len(beliefs), self.size))
