"""`fit` and its result."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np

from cbm_gym.io.checks import InputError, shown
from cbm_gym.logs.counts import Count, compare_counts
from cbm_gym.logs.estimate import estimate
from cbm_gym.logs.intervals import cut_into_intervals
from cbm_gym.logs.likelihood import Floats, Likelihood
from cbm_gym.logs.recommendation import Recommendation, recommend
from cbm_gym.logs.records import FAILED, condition_names, event_codes, read_records
from cbm_gym.logs.tables import read_columns
from cbm_gym.model.component import Model

if TYPE_CHECKING:
    import pandas

_ROWS_CITED = 5


@dataclass(frozen=True, kw_only=True)
class Fit:
    """The wear rates that best explain a log.

    Attributes:
        conditions: The conditions' names, worst first.
        wear_rates: The rate of leaving each condition, worst first as in `Model`.
        wear_rate_intervals: A 95% interval for each rate.
        time_unit: "day" if the times are dates, and None if they are plain numbers.
        deviance: −2 log L.
        counts: The observed and the expected number of intervals, by start and end.
        poor_fit: Whether any count is further from expected than chance explains.
        assets: How many assets the log has.
        intervals: How many intervals between records were fitted.
        left_out: How many were not, because the condition improved with no replacement.
        left_out_rows: The rows at which the first five of those end.
        seen_once: How many assets have records at one time only, as a misspelt name would.
        seen_once_rows: A row of each of the first five.
    """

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
    left_out_rows: tuple[Any, ...]
    seen_once: int
    seen_once_rows: tuple[Any, ...]
    _log_rate_covariance: Floats = field(repr=False, compare=False)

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
        """The optimal policy for these rates, and what their uncertainty could cost.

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
        return recommend(model, self._log_rate_covariance, seed)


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
    day_first: bool | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> Fit:
    """Maximum-likelihood wear rates from a maintenance log.

    A log has the columns asset, time, event (inspection, failure or replacement) and condition,
    from n for new down to 1, with 0 for found failed. With no event column, every row is an
    inspection.

    Args:
        log: A CSV, TSV or xlsx file, or a pandas DataFrame.
        asset_column, time_column, event_column, condition_column: The columns' names, if other.
        conditions: The log's names for the conditions, from new to worst.
        failed: Its name for found failed, if that is neither 0 nor "failed".
        events: Its words for inspection, failure and replacement, in that order.
        day_first: Whether 01/02/2024 is in February. Needed only if the dates do not tell.
        decimal: The decimal mark, "." or ",". Needed only if the times do not tell.
        sheet: The workbook's sheet. Needed only if several hold a log.
        encoding: The code page of a file that is neither Unicode nor Western European.
    """
    if day_first not in (None, True, False):
        raise InputError(f"day_first must be True or False, not {shown(day_first)}.")
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', not {shown(decimal)}.")
    if not str(failed).strip():
        raise InputError("failed is empty. Give the log's name for found failed, or leave it out.")
    vocabulary = condition_names(conditions, failed), failed, event_codes(events)
    columns = {
        "asset": asset_column,
        "time": time_column,
        "event": event_column,
        "condition": condition_column,
    }
    records = read_records(
        read_columns(log, columns, sheet, encoding), *vocabulary, day_first, decimal
    )
    intervals = cut_into_intervals(records)
    likelihood = Likelihood(intervals)
    log_rates, covariance = estimate(intervals, likelihood)
    rates = np.exp(log_rates)
    factors = np.exp(NormalDist().inv_cdf(0.975) * np.sqrt(np.diag(covariance)))
    counts = compare_counts(likelihood, rates, records.conditions)
    return Fit(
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
        left_out=len(intervals.improved_rows),
        left_out_rows=tuple(intervals.improved_rows[:_ROWS_CITED]),
        seen_once=len(intervals.lone_rows),
        seen_once_rows=tuple(intervals.lone_rows[:_ROWS_CITED]),
        _log_rate_covariance=covariance,
    )
