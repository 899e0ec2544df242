"""A regular grid of beliefs, and Freudenthal's way of splitting any belief among its corners."""

import itertools
import math

import numpy as np
from scipy import sparse


def grid_size(conditions: int, resolution: int) -> int:
    return math.comb(resolution + conditions - 1, conditions - 1)


class BeliefGrid:
    """The beliefs whose chances are multiples of 1/`resolution`.

    A point's coordinates are `resolution` times the chances of a condition above 1, 2, …, n - 1.
    """

    def __init__(self, conditions: int, resolution: int):
        self.resolution = resolution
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
        self.beliefs = -np.diff(points, prepend=resolution, append=0) / resolution
        self.new = self.size - 1

    def corners(self, beliefs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each belief, n points and the weights that average them to it."""
        above = np.cumsum(beliefs[:, :0:-1], axis=1)[:, ::-1]
        scaled = np.clip(above * self.resolution, 0, self.resolution)
        floor, axes = scaled.astype(int), np.arange(scaled.shape[1])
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
