"""The sign that failures are dated when a round finds them: they come late in their intervals."""

import dataclasses
import math
from collections.abc import Iterator

import numpy as np
from scipy import special

from cbm_gym.logs.estimation.intervals import BROKE_DOWN, STILL_WORKING, Intervals
from cbm_gym.logs.estimation.likelihood import MIN_PROBABILITY, Floats, Likelihood
from cbm_gym.logs.reading.cells import cited, option

_FALSE_ALARM = 0.0005
_FALSE_ALARM_IF_ROUNDED = 0.02
_NOTABLE_CHANGE = 0.05  # In the logarithm of a rate.


def failures_dated_at_rounds(
    intervals: Intervals, likelihood: Likelihood, log_rates: Floats, covariance: Floats
) -> Iterator[str]:
    broke_down = intervals.end == BROKE_DOWN
    if broke_down.sum() < 2 or not _are_late(intervals, likelihood, np.exp(log_rates)):
        return
    # With frequent rounds, the date of the next one is as good as the true date.
    found_failed = dataclasses.replace(intervals, end=np.where(broke_down, 0, intervals.end))
    newton_step = covariance @ Likelihood(found_failed).loss(log_rates)[1]
    if (abs(newton_step) > np.minimum(np.sqrt(np.diag(covariance)), _NOTABLE_CHANGE)).any():
        yield (
            f"The failures at {cited(intervals.rows[broke_down])} were taken to happen at the "
            "times given, but they mostly come when an inspection is due. If they are dated at the "
            "round that found them, the worst condition's rate is too low. Write each such failure "
            "as an inspection that found the asset failed (condition 0), and do not give "
            f"{option('until')}."
        )


def _are_late(intervals: Intervals, likelihood: Likelihood, rates: Floats) -> bool:
    """A total-time-on-test statistic, with time measured by the fitted hazard.

    An interval's position is the fraction of the log's cumulative hazard that comes sooner after
    an interval's start than its own end does. Positions of failures at exact times are uniform
    from 0 to 1, whatever the schedule. Those of failures found at rounds are like the rounds' own.
    `hazard` and `at_risk` have shape (K, n), for K durations and n starting conditions.
    """
    working = likelihood.probabilities(rates)[:, 1:, STILL_WORKING]
    hazard = -np.log(working.clip(MIN_PROBABILITY, 1))
    node = np.searchsorted(likelihood.durations[:-1], intervals.duration)
    ending = np.zeros_like(hazard)
    np.add.at(ending, (node, intervals.start - 1), 1)
    at_risk = ending[::-1].cumsum(axis=0)[::-1]
    total = np.sum(at_risk * np.diff(hazard, axis=0, prepend=0), axis=1).cumsum()
    position = total[node] / total[-1]

    failures = position[intervals.end == BROKE_DOWN]
    if special.ndtr((0.5 - failures.mean()) * math.sqrt(12 * len(failures))) > _FALSE_ALARM:
        return False
    # Times rounded to a month, or wear that depends on age, also make failures a little late. So
    # a t-test must put them nearer to the rounds than to the middle. A round counts by its hazard,
    # which is about its chance of finding a failure.
    chance = hazard[node, intervals.start - 1] * (intervals.end >= 0) + MIN_PROBABILITY
    halfway = (0.5 + np.average(position, weights=chance)) / 2
    error = failures.std(ddof=1) / math.sqrt(len(failures))
    margin = special.stdtrit(len(failures) - 1, 1 - _FALSE_ALARM_IF_ROUNDED) * error
    return bool(failures.mean() - margin > halfway)
