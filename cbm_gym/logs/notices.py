"""Signs that a log does not mean what it was taken to. Each is worded with its fix."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import special

from cbm_gym.io.checks import shown
from cbm_gym.logs.cells import cited, option
from cbm_gym.logs.intervals import BROKE_DOWN, STILL_WORKING, Visits, cut_into_intervals, following
from cbm_gym.logs.likelihood import MIN_PROBABILITY, Floats, Likelihood

_FALSE_ALARM = 0.007


def about_the_scale(visits: Visits) -> Iterator[str]:
    fix = f"If the scale runs the other way, list it from new to worst with {option('conditions')}"
    next_found = following(visits.found)
    ends_life = visits.replaced | (~visits.last & (next_found <= 0))
    known = visits.replaced | ~visits.last
    new, worst = (ends_life[known & (visits.found == c)] for c in (len(visits.conditions), 1))
    if len(new) >= 3 and new.mean() >= 0.75 and len(worst) and new.mean() > worst.mean():
        yield (
            f"Condition {shown(visits.conditions[-1])} was taken as new, but {new.sum():,} of its "
            f"{len(new):,} readings with a known outcome come just before a replacement or a "
            f"failure. {fix}."
        )
    inspected = ~visits.last & ~visits.renewed & (next_found > 0)
    better = inspected & visits.improves
    worse = inspected & (next_found < visits.left)
    # With stays_failed, a failed asset that works again was repaired. That is no sign of a
    # misreading, but it is among the improvements that are left out.
    repairs = visits.improves.sum() - better.sum()
    if better.sum() >= max(2, worse.sum() / 4):
        after_failure = f" ({repairs:,} of them after a failure)" if repairs else ""
        yield (
            f"The condition improves with no replacement {visits.improves.sum():,} times"
            f"{after_failure}, and goes from one working condition to a worse one {worse.sum():,} "
            f"times. {fix}. If not, replacements are missing or readings are often wrong, and both "
            "bias the rates."
        )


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


def about_the_end(
    visits: Visits, until: float, log_rates: Floats, covariance: Floats
) -> Iterator[str]:
    if not math.isnan(until):
        yield from _against_until(visits, until)
        return
    # Unless some asset ends on a failure, nothing was counted after the last inspections.
    if not (visits.found[visits.last] == BROKE_DOWN).any():
        return
    unseen = cut_into_intervals(visits, visits.time.max(), only_last=True)
    if len(unseen.duration):
        newton_step = covariance @ Likelihood(unseen).loss(log_rates)[1]
        if (abs(newton_step) > np.sqrt(np.diag(covariance))).any():
            yield (
                "The end of the log matters. Failures after an asset's last inspection were "
                "counted, but not the time that the other assets survived, which could move a rate "
                f"by more than its standard error. Give the time at which the log ends with "
                f"{option('until')}."
            )


def _against_until(visits: Visits, until: float) -> Iterator[str]:
    premise = "Every asset was taken to work from its last record to the end of the log"
    found_late = visits.found == 0
    if np.sum(found_late & ~np.roll(visits.fails_again, 1)) > 0.1 * visits.failed.sum():
        yield (
            f"{premise}, but failures can go unseen until an inspection, as at "
            f"{cited(visits.rows[found_late])}. If so, leave out {option('until')}."
        )
    usual = np.nanquantile(visits.wait, 0.9)
    silent = visits.last & (visits.left > 0) & (until - visits.time > 3 * usual)
    if silent.any():
        yield (
            f"{premise}, but the records stop long before it at {cited(visits.rows[silent])}. "
            f"Check {option('until')}. If assets were retired, leave it out, and end each asset "
            "with a replacement at the last time that it is known to have worked."
        )
