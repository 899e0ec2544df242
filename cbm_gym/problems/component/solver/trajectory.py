"""The solution of a linear equation whose generator is constant on intervals of residual time."""

import functools
from dataclasses import dataclass

import numpy as np

from cbm_gym.problems.component.solver.exponential import events, squarings

# An interval starts with up to 2^7 knots, each at most 1/32 of an event on. The solution flattens
# as it goes, so the spacing then doubles again and again. The cubics are good to about nine digits.
FIRST_DOUBLINGS = 7
FIRST_EVENTS = 1 / 32
_BINS = 2**14


@dataclass(frozen=True)
class Cubics:
    """A cubic on each span between knots, in the fraction of that span that has passed.

    Attributes:
        knots: Rising from 0 to 1, of shape (spans + 1,).
        coefficients: Of the powers from 0 to 3, of shape (4, spans, columns).
    """

    knots: np.ndarray
    coefficients: np.ndarray

    @staticmethod
    def hermite(knots: np.ndarray, values: np.ndarray, slopes: np.ndarray) -> "Cubics":
        """From values and slopes at both ends of each span, of shape (2, spans, columns)."""
        left, right = slopes * np.diff(knots)[:, None]
        rise = values[1] - values[0]
        powers = [values[0], left, 3 * rise - 2 * left - right, left + right - 2 * rise]
        return Cubics(knots, np.array(powers))

    def __call__(self, columns: np.ndarray, fractions: np.ndarray) -> np.ndarray:
        """One column at each of a batch of fractions."""
        spans, x = self._locate(fractions)
        entries = spans * self.coefficients.shape[2] + columns
        a, b, c, d = (power.take(entries) for power in self.coefficients)
        return a + x * (b + x * (c + x * d))

    def at(self, fractions: np.ndarray) -> np.ndarray:
        """Every column at each fraction, of shape (fractions, columns)."""
        spans, x = self._locate(fractions)
        x = x[:, None]
        a, b, c, d = self.coefficients.take(spans, axis=1)
        return a + x * (b + x * (c + x * d))

    def _locate(self, fractions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The span of each, and how much of it has passed."""
        if len(fractions) < _BINS:
            spans = np.searchsorted(self.knots[1:-1], fractions, "right")
        else:
            spans = self._span_of_bin.take((fractions * _BINS).astype(np.intp))
            shared = np.flatnonzero(spans < 0)
            spans[shared] = np.searchsorted(self.knots[1:-1], fractions[shared], "right")
        return spans, (fractions - self.knots.take(spans)) / self._widths.take(spans)

    @functools.cached_property
    def _widths(self) -> np.ndarray:
        return np.diff(self.knots)

    @functools.cached_property
    def _span_of_bin(self) -> np.ndarray:
        """For equal bins, which save most binary searches. It is -1 where a bin holds a knot."""
        spans = np.searchsorted(self.knots[1:-1], np.arange(_BINS + 2) / _BINS, "right")
        return np.where(spans[:-1] == spans[1:], spans[:-1], -1)


class Trajectory:
    """Solves y' = G·y for values, or p' = -p·G for probabilities, by matrix exponentials.

    Args:
        generators: G on each interval, bordered as in `exponential`: (intervals, m, m).
        states: How many of its rows are states.

    Attributes:
        period: The product of the intervals' exponentials, from t = τ down to 0.
    """

    def __init__(self, generators: np.ndarray, states: int, edges: np.ndarray):
        self._generators = generators
        self._edges = edges
        scaled = generators * np.diff(edges)[:, None, None]
        doublings = np.ceil(np.log2(np.maximum(events(scaled) / FIRST_EVENTS, 1))).astype(int)
        self._wholes = np.empty_like(scaled)
        self._groups = []
        for count in np.unique(doublings).tolist():
            chosen = np.flatnonzero(doublings == count)
            *powers, self._wholes[chosen] = squarings(scaled[chosen], states, count)
            self._groups.append((chosen, powers))
        self._products = _running_products(self._wholes)
        self.period = self._products[-1]

    def values(self, start: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """From y at t = 0: the knots, and y and y' at both ends of each span, (2, spans, m)."""
        ends = np.vstack([start, self._products @ start])
        return self._spans(ends, transposed=False)

    def probabilities(self, start: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The same from p at t = τ."""
        products = _running_products(self._wholes[::-1].swapaxes(1, 2))
        return self._spans(np.vstack([start, products @ start])[::-1], transposed=True)

    def _spans(
        self, ends: np.ndarray, transposed: bool
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        times = []
        pairs = []
        for chosen, powers in self._groups:
            first, last = (chosen + 1, chosen) if transposed else (chosen, chosen + 1)
            generators = self._generators[chosen]
            if transposed:
                powers = [power.swapaxes(1, 2) for power in powers]
                generators = -generators.swapaxes(1, 2)
            fractions, points = spread(ends[first], ends[last], powers)
            knots = np.outer(self._edges[first], 1 - fractions)
            knots += np.outer(self._edges[last], fractions)
            both = np.concatenate([points, points @ generators.swapaxes(1, 2)], axis=-1)
            if transposed:
                knots = knots[:, ::-1]
                both = both[:, ::-1]
            wide = np.diff(knots) > 0
            times.append(knots[:, :-1][wide])
            pairs.append(np.array([both[:, :-1][wide], both[:, 1:][wide]]))
        starts, order = np.unique(np.concatenate(times), return_index=True)
        values, slopes = np.split(np.concatenate(pairs, axis=1)[:, order], 2, axis=-1)
        return np.append(starts, 1), values, slopes


def _running_products(factors: np.ndarray) -> np.ndarray:
    """Entry k is factors[k] @ … @ factors[0], by a prefix scan in pairs."""
    if len(factors) == 1:
        return factors
    products = factors.copy()
    products[1::2] = _running_products(factors[1::2] @ factors[:-1:2])
    products[2::2] = factors[2::2] @ products[1:-1:2]
    return products


def spread(
    firsts: np.ndarray, lasts: np.ndarray, powers: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Carry each interval's first point to all its knots. `powers[k]` spans 2^k first spacings.

    Returns the knots as fractions of an interval, and the points: (intervals, knots, m).
    """
    recent = firsts[:, None]
    offsets = np.zeros(1)
    points = [recent]
    positions = [offsets]
    for k, power in enumerate(powers):
        if k >= FIRST_DOUBLINGS:
            recent = recent[:, ::2]
            offsets = offsets[::2]
        points.append(recent @ power.swapaxes(1, 2))
        positions.append(offsets + 2.0**k)
        recent = np.hstack([recent, points[-1]])
        offsets = np.append(offsets, positions[-1])
    fractions = np.append(np.concatenate(positions) / 2.0 ** len(powers), 1)
    return fractions, np.hstack([*points, lasts[:, None]])
