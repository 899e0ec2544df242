"""Signs that the end of the log is needed, or that the one given is wrong."""

import math
from collections.abc import Iterator

import numpy as np

from cbm_gym.logs.estimation.intervals import (
    BROKE_DOWN,
    Visits,
    cut_into_intervals,
)
from cbm_gym.logs.estimation.likelihood import Floats, Likelihood
from cbm_gym.logs.reading.cells import cited, option


def about_the_end(
    visits: Visits, until: float, log_rates: Floats, covariance: Floats
) -> Iterator[str]:
    if not math.isnan(until):
        yield from _against_until(visits, until)
        return
    # Unless some asset ends on a failure, nothing was counted after the last inspections.
    if not (visits.found[visits.last] == BROKE_DOWN).any():
        return
    unseen = cut_into_intervals(visits, visits.time.max(), among=visits.last)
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
