"""Exponentials of many bordered generators at once.

A bordered generator is a Markov generator on n states, with extra columns of cost rates and
matching rows of zeros. SciPy's `expm` is accurate only relative to the largest entry, which loses
the probability of a rare failure. Uniformization adds only positive terms, so it loses none.
Arrays of generators have the shape (count, n + columns, n + columns).
"""

import math
from collections.abc import Iterator

import numpy as np

_TERMS = 10  # Enough for 16 digits when at most 1/8 of an event is expected.


def events(generators: np.ndarray) -> np.ndarray:
    """For each generator, its greatest rate of leaving a state."""
    return -np.diagonal(generators, axis1=-2, axis2=-1).min(-1)


def halvings(generators: np.ndarray, most_events: float) -> int:
    """How often time must be halved to leave at most `most_events` in it."""
    return math.ceil(math.log2(max(events(generators).max() / most_events, 1)))


def squarings(generators: np.ndarray, n: int, count: int) -> Iterator[np.ndarray]:
    """exp(G·2^k) for k = -count, …, 0, by a Taylor series and then repeated squaring.

    `count` must be at least `halvings(generators, 1/8)`.
    """
    identity = np.eye(generators.shape[-1])
    small = generators / 2.0**count
    shifted = small + events(small)[:, None, None] * identity
    power = identity + shifted / _TERMS
    for k in range(_TERMS - 1, 0, -1):
        power = shifted @ power
        power /= k
        power += identity
    power[:, n:] = identity[n:]
    for k in range(count + 1):
        if k:
            power = power @ power
        # This supplies the series' factor exp(-events), and stops squaring from doubling errors.
        power[:, :n] /= power[:, :n, :n].sum(-1, keepdims=True)
        yield power


def exponentials(generators: np.ndarray, n: int) -> np.ndarray:
    for power in squarings(generators, n, halvings(generators, 1 / 8)):  # noqa: B007
        pass
    return power
