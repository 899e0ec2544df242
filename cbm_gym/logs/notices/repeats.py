"""Signs that one failure was recorded more than once."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from cbm_gym.logs.estimation.intervals import BROKE_DOWN, STILL_WORKING, Visits, following
from cbm_gym.logs.estimation.likelihood import MIN_PROBABILITY, Floats, Likelihood
from cbm_gym.logs.reading.cells import cited, option

_FALSE_ALARM = 0.007


def repeated_failures(visits: Visits) -> Iterator[str]:
    repeats = following(visits.rows)[visits.fails_again & (visits.left > 0)]
    if len(repeats):
        yield (
            f"A failure follows straight on another at {cited(repeats)}, and was counted as a new "
            "one. If it is the same failure, read again or recorded twice, give "
            f"{option('stays_failed')}."
        )


def repeats_are_significant(
    visits: Visits, until: float, likelihood: Likelihood, rates: Floats
) -> bool:
    """Whether new components fail again sooner or more often than the fitted rates explain.

    The k-th soonest repeat gets a Poisson test against the cumulative hazard up to its time, at a
    level that falls as 1/k², so that the levels have a finite sum.
    """
    at_risk = visits.failed & ~visits.replaced & (~visits.last | (visits.found == BROKE_DOWN))
    waits = np.where(visits.last, np.fmax(until, visits.time.max()) - visits.time, visits.wait)
    working = likelihood.probabilities(rates)[:, len(rates), STILL_WORKING].clip(MIN_PROBABILITY, 1)
    hazards = np.interp(waits[at_risk], likelihood.durations, -np.log(working))
    repeats = np.sort(hazards[visits.fails_again[at_risk]])
    hazards = np.sort(hazards)
    # For each repeat: how many are expected to come as soon, and how many did.
    sooner = np.searchsorted(hazards, repeats)
    expected = np.r_[0, hazards.cumsum()][sooner] + (len(hazards) - sooner) * repeats
    observed = np.arange(1, len(repeats) + 1)
    tails = special.pdtrc(observed - 1, expected)
    # Where most failures repeat, they have raised the very rates that they are judged by.
    mostly = 2 * len(repeats) > np.sum(at_risk & ~visits.last) and tails[-1] < 0.2
    return bool(mostly or (tails * observed**2 < _FALSE_ALARM).any())
