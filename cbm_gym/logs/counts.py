"""Observed against expected counts, to show when constant rates do not describe a log."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from cbm_gym.logs.estimation.intervals import BROKE_DOWN, STILL_WORKING
from cbm_gym.logs.estimation.likelihood import MIN_PROBABILITY, Floats, Likelihood
from cbm_gym.logs.reading.vocabulary import FAILED

RENEWAL = "renewal"
_FALSE_ALARM = 0.05
_LEAST_LISTED = 0.05


@dataclass(frozen=True)
class Count:
    """How many intervals went from `start` to `end`. `unusual` marks a significant difference."""

    start: str
    end: str
    observed: int
    expected: float
    unusual: bool


def compare_counts(
    likelihood: Likelihood, rates: Floats, conditions: Sequence[str]
) -> tuple[Count, ...]:
    """A two-sided Poisson test of each count, with a Bonferroni correction.

    `observed` and `expected` are indexed [renewed, start, end]. Intervals that start at a renewal
    are counted apart, since they are the ones that show wear that depends on age.
    """
    n = len(conditions)
    weights = likelihood.weights
    probabilities = likelihood.probabilities(rates)
    working = np.maximum(probabilities[..., STILL_WORKING], MIN_PROBABILITY)
    observed = weights.sum(axis=1)
    observed[..., 0] += observed[..., BROKE_DOWN]

    # A failure cuts its interval short, so inspections are compared given that none came.
    inspected = weights[..., 1 : n + 1].sum(axis=-1)
    expected = np.einsum("rki,kij->rij", inspected / working, probabilities)
    # Failures are compared with the cumulative hazard, which is Exp(1) at a failure. For one that
    # is found later, it is the mean of an Exp(1) truncated at the whole interval's hazard.
    hazard = -np.log(working)
    found_failed = weights[..., 0]
    expected[..., 0] = np.sum(
        (weights.sum(axis=-1) - found_failed) * hazard
        + found_failed * (1 - 1 / special.exprel(hazard)),
        axis=1,
    )

    names = (FAILED, *conditions)
    listed = observed + expected >= _LEAST_LISTED
    entries = [
        (renewed, start, end)
        for renewed, start in [(1, n), *((0, i) for i in range(n, 0, -1))]
        for end in range(start, -1, -1)
        # Given no failure, the worst condition has nowhere to go.
        if (start, end) != (1, 1) and listed[renewed, start, end]
    ]
    counts = []
    for entry in entries:
        renewed, start, end = entry
        count = round(observed[entry])
        mean = max(float(expected[entry]), 0.0)
        unusual = _poisson_tail(count, mean) < _FALSE_ALARM / (2 * len(entries))
        counts.append(Count(RENEWAL if renewed else names[start], names[end], count, mean, unusual))
    return tuple(counts)


def _poisson_tail(count: int, mean: float) -> float:
    """The probability of a count at least this far out, on its side of the mean."""
    return float(special.pdtrc(count - 1, mean) if count > mean else special.pdtr(count, mean))
