"""`fit` and its result."""

import datetime as dt
import math
import os
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from statistics import NormalDist
from typing import TYPE_CHECKING

import numpy as np

from cbm_gym.io.checks import InputError, shown
from cbm_gym.io.result import Result
from cbm_gym.logs.contents import Contents, summarise
from cbm_gym.logs.counts import Count, compare_counts
from cbm_gym.logs.estimation.estimate import estimate
from cbm_gym.logs.estimation.intervals import (
    check_durations,
    cut_into_intervals,
    following,
    group_into_visits,
)
from cbm_gym.logs.estimation.likelihood import Floats, Likelihood
from cbm_gym.logs.notices import (
    chronology,
    log_end,
    missing_codes,
    repeats,
    rounds,
    scale,
    selection,
)
from cbm_gym.logs.reading.cells import ROWS_CITED
from cbm_gym.logs.reading.records import read_records, read_until
from cbm_gym.logs.reading.tables import read_table
from cbm_gym.logs.reading.vocabulary import FAILED, Vocabulary
from cbm_gym.logs.recommendation import Recommendation, recommend
from cbm_gym.model.component import Model

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True, kw_only=True, repr=False)
class Fit(Result):
    """The wear rates that best explain a log.

    Attributes:
        read: What was read from the log, and what was skipped. It has the times `first`, `last` and
            `until`, as text; the numbers of `inspections` (with those `found_failed`), `failures`
            and `replacements`; `has_event_column` and `unused_columns`. Each entry of `skipped`
            has a `reason`, a `count` and the first five `rows`. Only rows skipped as "already
            failed" are also in the numbers above.
        notices: Signs that the log was misread, each with its fix. Resolve them before you rely
            on the rates.
        conditions: The conditions' names, worst first.
        wear_rates: The rate of leaving each condition, worst first as in `Model`.
        wear_rate_intervals: A 95% interval for each rate.
        time_unit: "day" if the times are dates, and None if they are plain numbers.
        deviance: −2 log L.
        counts: For each `start` and `end`, the `observed` and the `expected` number of intervals,
            and whether the difference is `unusual`. Intervals that end with no reading, or stay in
            the worst condition, are not listed.
        poor_fit: Whether any count differs significantly from the expected one.
        assets: How many assets the log has.
        intervals: How many intervals between records were fitted.
        left_out: How many were not, because the condition improved with no replacement. With
            `stays_failed`, that includes a failed asset that is next seen working. Many of them
            mean missing replacements or wrong readings, and both bias the rates.
        left_out_rows: The rows at which the first five of those end.
        seen_once: How many assets have records at one time only, as a misspelt name would. They
            add nothing to the fit without `until`.
        seen_once_rows: A row of each of the first five.
    """

    read: Contents = field(compare=False)
    notices: tuple[str, ...] = field(default=(), compare=False)  # Version 0.1.0 pickled none.
    conditions: tuple[str, ...]
    wear_rates: tuple[float, ...]
    wear_rate_intervals: tuple[tuple[float, float], ...]
    time_unit: str | None
    deviance: float
    counts: tuple[Count, ...]
    poor_fit: bool
    assets: int
    intervals: int
    left_out: int
    left_out_rows: tuple[Hashable, ...]
    seen_once: int
    seen_once_rows: tuple[Hashable, ...]
    _log_rate_covariance: Floats = field(repr=False, compare=False)

    def _statistics(self) -> dict[str, str]:
        return {
            "conditions": repr(self.conditions),
            "wear_rates": f"({', '.join(f'{rate:.4g}' for rate in self.wear_rates)})",
            "time_unit": repr(self.time_unit),
            "poor_fit": repr(self.poor_fit),
            "notices": repr(self.notices),
        }

    def recommend(
        self,
        *,
        period: float,
        unscheduled_rate: float,
        cost_failure: float,
        cost_scheduled: float,
        cost_unscheduled: float,
        seed: int = 0,
    ) -> Recommendation:
        """The optimal policy for these rates, and what wrong rates or readings could cost.

        The arguments are those of `Model`, in the log's unit of time.
        """
        model = Model(
            wear_rates=self.wear_rates,
            period=period,
            unscheduled_rate=unscheduled_rate,
            cost_failure=cost_failure,
            cost_scheduled=cost_scheduled,
            cost_unscheduled=cost_unscheduled,
        )
        rough = self.poor_fit or bool(self.notices)
        return recommend(
            model, self._log_rate_covariance, seed, self.conditions, self.time_unit, rough
        )


def fit(
    log: "str | os.PathLike[str] | pandas.DataFrame",
    *,
    asset_column: str | None = None,
    time_column: str | None = None,
    event_column: str | None = None,
    condition_column: str | None = None,
    conditions: Sequence[str | int] | None = None,
    failed: str | int = FAILED,
    events: Sequence[str] | None = None,
    skip_events: Sequence[str] | None = None,
    bands: Sequence[float] | str | None = None,
    stays_failed: bool = False,
    until: str | float | dt.date | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> Fit:
    """Maximum-likelihood wear rates from a maintenance log.

    A log has the columns asset, time, event (inspection, failure or replacement) and condition,
    from n for new down to 1, with 0 for found failed. With no event column, every row is an
    inspection. In a name, + joins words that mean the same, as in "CM+EM".

    Args:
        log: A CSV, TSV or xlsx file, or a pandas DataFrame.
        asset_column, time_column, event_column, condition_column: The columns' names, if other.
        conditions: The log's names for the conditions, from new to worst.
        failed: Its name for found failed, if that is neither 0 nor "failed".
        events: Its words for inspection, failure and replacement, in that order.
        skip_events: Its words for other kinds of work, whose rows are skipped.
        bands: The limits that cut an index into conditions, from new to worst. With 80 and 60,
            80 and over is new, and under 60 is failed.
        stays_failed: Whether a failed asset stays failed until the log shows it replaced or
            working. By default a failure makes it new.
        until: When the log ends. Every asset is taken to work from its last record until then.
        day_first: Whether 01/02/2024 is in February. Needed only if the dates do not tell.
        decimal: The decimal mark, "." or ",". Needed only if the times do not tell.
        sheet: The workbook's sheet. Needed only if several hold a log.
        encoding: The code page of a file that is neither Unicode nor Western European.
    """
    if day_first not in (None, True, False):
        raise InputError(f"day_first must be True or False, not {shown(day_first)}.")
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', not {shown(decimal)}.")
    if stays_failed not in (True, False):
        raise InputError(f"stays_failed must be True or False, not {shown(stays_failed)}.")
    vocabulary = Vocabulary(conditions, failed, events, skip_events, bands)
    columns = {
        "asset": asset_column,
        "time": time_column,
        "event": event_column,
        "condition": condition_column,
    }
    table = read_table(log, columns, sheet, encoding)
    records = read_records(table, vocabulary, day_first, decimal)
    end = math.nan if until is None else read_until(until, records, day_first, decimal)

    noticed = list(records.notices)
    repeated: list[str] = []
    try:
        if vocabulary.bands:
            noticed += missing_codes.among_readings(records, vocabulary.bands)
        noticed += chronology.out_of_order(records)
        visits = group_into_visits(records, stays_failed)
        far_off = list(chronology.far_off(records, visits))
        noticed += far_off
        noticed += scale.about_the_scale(visits)
        repeated += repeats.repeated_failures(visits)
        intervals = cut_into_intervals(visits, end)
        check_durations(intervals, visits)
        likelihood = Likelihood(intervals)
        log_rates, covariance = estimate(intervals, likelihood)
    except InputError as error:  # What was noticed so far is often the cause.
        raise InputError("\n".join([str(error), *noticed, *repeated])) from None
    rates = np.exp(log_rates)
    if repeated and repeats.repeats_are_significant(visits, end, likelihood, rates):
        noticed += repeated
    noticed += log_end.about_the_end(visits, end, log_rates, covariance)
    if not far_off:  # One such time can make the rates so low that any failure is a surprise.
        noticed += selection.only_failed_assets(visits, end, likelihood, rates)
    noticed += rounds.failures_dated_at_rounds(intervals, likelihood, log_rates, covariance)

    factors = np.exp(NormalDist().inv_cdf(0.975) * np.sqrt(np.diag(covariance)))
    counts = compare_counts(likelihood, rates, records.conditions)
    improved = following(visits.rows)[visits.improves]
    seen_once = visits.rows[visits.last & np.roll(visits.last, 1)]
    return Fit(
        read=summarise(table, records, visits, end),
        notices=tuple(noticed),
        conditions=records.conditions,
        wear_rates=tuple(rates.tolist()),
        wear_rate_intervals=tuple(
            zip((rates / factors).tolist(), (rates * factors).tolist(), strict=True)
        ),
        time_unit=records.time_unit,
        deviance=2 * likelihood.loss(log_rates)[0],
        counts=counts,
        poor_fit=any(count.unusual for count in counts),
        assets=int(records.asset.max()) + 1,
        intervals=len(intervals.duration),
        left_out=len(improved),
        left_out_rows=tuple(improved[:ROWS_CITED]),
        seen_once=len(seen_once),
        seen_once_rows=tuple(seen_once[:ROWS_CITED]),
        _log_rate_covariance=covariance,
    )
