"""The grid on which the Bayes optimum is computed, and cubic interpolation on it.

A state is the time, the division of that time between the two conditions, and the two counts of
exits by wear. Time is in periods here, and condition 1 (worn) comes first.
"""

import math
from dataclasses import dataclass

import numpy as np

from cbm_gym.model.prior import Prior

STENCIL = 4
# The probability, given one exit, that an episode's count passes the end of the grid.
_TAIL = 1e-5
# Spacings of the coarse grid: in expected events, in the log of the ratio of the posterior means,
# and in the log of a posterior shape.
_TIME_SPACING = 1.0
_SPLIT_SPACING = 0.2
_COUNT_SPACING = 0.15
_WIDEST_COUNT_SPACING = 0.6
_LEAST_STEPS = 4
_LEAST_SPLITS = 4
# A grid smaller than this takes no noticeable time, so it is given more steps.
_SMALL_GRID = 500_000
_MOST_SPARE_STEPS = 1000


@dataclass(frozen=True, eq=False)
class Grid:
    """Nodes in four dimensions.

    Attributes:
        shapes: Of the two Gamma priors.
        exposures: Their rate parameters, which act as time already spent in each condition.
        steps: The number of time steps in a period.
        splits: Points from 0, where the component has always been new, to 1, where it has always
            been worn. They are evenly spaced in the log of the ratio of the posterior means.
        counts: For each condition, every small count and then ever fewer large ones.
    """

    shapes: np.ndarray
    exposures: np.ndarray
    periods: int
    steps: int
    splits: np.ndarray
    counts: tuple[np.ndarray, np.ndarray]

    @property
    def layer(self) -> tuple[int, int, int]:
        """The shape of the values at one time."""
        return len(self.counts[0]), len(self.counts[1]), len(self.splits)

    @property
    def size(self) -> int:
        return self.periods * (self.steps + 1) * math.prod(self.layer)

    def refined(self) -> "Grid":
        """This grid with a node between each two, except between consecutive counts."""
        worn, new = (np.union1d(k, (k[:-1] + k[1:]) // 2) for k in self.counts)
        splits = np.linspace(0, 1, 2 * len(self.splits) - 1)
        return Grid(self.shapes, self.exposures, self.periods, 2 * self.steps, splits, (worn, new))

    def split_of(self, worn: np.ndarray, new: np.ndarray) -> np.ndarray:
        """Where these times in the two conditions lie among `splits`."""
        lowest, highest = self._log_ratio_range(worn + new)
        log_ratio = np.log1p(worn / self.exposures[0]) - np.log1p(new / self.exposures[1])
        return np.asarray((log_ratio - lowest) / np.maximum(highest - lowest, 1e-300))

    def times_worn(self, times: np.ndarray) -> np.ndarray:
        """The inverse of `split_of`, with shape (times, splits)."""
        times = times[:, None]
        lowest, highest = self._log_ratio_range(times)
        log_ratio = lowest + self.splits * (highest - lowest)
        weight = np.exp(log_ratio) / self.exposures[1]
        worn = (np.expm1(log_ratio) + weight * times) / (1 / self.exposures[0] + weight)
        return np.asarray(np.clip(worn, 0, times))

    def posterior_means(self, *times: np.ndarray) -> list[np.ndarray]:
        """For each condition, by its count and the split, given the time in each at each split."""
        priors = zip(self.shapes, self.exposures, self.counts, times, strict=True)
        return [(shape + k[:, None]) / (exposure + time) for shape, exposure, k, time in priors]

    def _log_ratio_range(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return -np.log1p(times / self.exposures[1]), np.log1p(times / self.exposures[0])


def events_per_period(prior: Prior) -> float:
    """The rate of events that a time step must resolve. A wide prior allows for faster wear."""
    wear = prior.means[1:] * (1 + 1 / prior.shapes[1:])
    return float(prior.model.unscheduled_rate + wear.sum()) * prior.model.period


def coarse_grid(prior: Prior) -> Grid:
    assert prior.periods
    periods = prior.periods
    shapes = prior.shapes[1:]
    exposures = shapes / (prior.means[1:] * prior.model.period)
    width = np.log1p(periods / exposures).sum()
    splits = np.linspace(0, 1, _LEAST_SPLITS + math.ceil(width / _SPLIT_SPACING))
    # Every failure follows an exit from condition 2, so either prior bounds the count of failures.
    counts = (
        _counts(shapes[0], shapes, periods / exposures),
        _counts(shapes[1], shapes[1:], periods / exposures[1:]),
    )
    nodes = len(counts[0]) * len(counts[1]) * len(splits)
    spare = min(_SMALL_GRID // nodes, _MOST_SPARE_STEPS) // periods
    steps = max(math.ceil(events_per_period(prior) / _TIME_SPACING), _LEAST_STEPS, spare)
    return Grid(shapes, exposures, periods, steps, splits, counts)


def _counts(shape: float, bounding_shapes: np.ndarray, odds: np.ndarray) -> np.ndarray:
    """Nodes for a count that is at most each of some negative binomial ones.

    Values vary with the log of the posterior shape, so the spacing grows with it, and grows faster
    where the count is improbable.
    """
    from scipy.special import betainc

    def tail(count: int) -> float:
        return float(betainc(count + 1, bounding_shapes, odds / (1 + odds)).min())

    nodes = [0]
    beyond = 0
    while beyond < STENCIL - 1:
        count = nodes[-1]
        probability = max(tail(count) / tail(0), _TAIL)
        spacing = min(_COUNT_SPACING * probability**-0.2, _WIDEST_COUNT_SPACING)
        nodes.append(count + max(1, round(min(spacing * (shape + count), 1 + count))))
        beyond += probability <= _TAIL
    return np.array(nodes)


def cubic_weights(
    nodes: np.ndarray, points: np.ndarray, first: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Lagrange interpolation through four nodes, by default those around each point.

    Returns the index of the first node, shaped as `points`, and weights of shape (*points, 4).
    """
    if first is None:
        first = np.clip(np.searchsorted(nodes, points, "right") - 2, 0, len(nodes) - STENCIL)
    used = [nodes[first + i] for i in range(STENCIL)]
    weights = [np.ones(np.shape(points)) for _ in used]
    for i in range(STENCIL):
        for j in range(STENCIL):
            if i != j:
                weights[i] *= (points - used[j]) / (used[i] - used[j])
    return first, np.stack(weights, -1)


def increment_matrix(counts: np.ndarray) -> np.ndarray:
    """From values at `counts` to values at `counts + 1`.

    It is upper triangular, so that an implicit step can go from high counts to low. The last
    counts, which have too few nodes above them, stay as they are.
    """
    matrix = np.eye(len(counts))
    rows = np.arange(len(counts) - STENCIL + 1)
    _, weights = cubic_weights(counts, counts[rows] + 1, rows)
    for offset in range(STENCIL):
        matrix[rows, rows + offset] = weights[:, offset]
    return matrix
