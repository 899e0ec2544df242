"""A log's fit and its recommendation, in words."""

import textwrap
from pathlib import Path

from cbm_gym.io.text import amount, percent
from cbm_gym.logs import Fit
from cbm_gym.logs.reading.cells import cited, listed
from cbm_gym.logs.recommendation import Recommendation
from cbm_gym.reports.terminal import say, say_table

_TIMESTAMPS = (3e8, 4e9)  # In seconds, from 1979 to 2096.


def say_fit(fit: Fit) -> None:
    _say_what_was_read(fit)
    for notice in fit.notices:
        say("\n" + textwrap.fill(f"Notice: {notice}", 100, break_on_hyphens=False))
    say()
    rates = zip(fit.conditions, fit.wear_rates, fit.wear_rate_intervals, strict=True)
    say_table(
        ("Condition", f"Wear rate per {_unit(fit)}", "95% interval", "Mean stay"),
        [
            (name, f"{rate:.6g}", f"{low:.3g} to {high:.3g}", amount(1 / rate))
            for name, rate, (low, high) in reversed(list(rates))
        ],
    )
    say()
    say_table(
        ("From", "To", "Observed", "Expected"),
        [
            (c.start, c.end, f"{'* ' * c.unusual}{c.observed:,}", f"{c.expected:,.1f}")
            for c in fit.counts
        ],
        labels=2,
    )
    say(f"\nIntervals fitted: {fit.intervals:,}. Deviance (-2 log L): {fit.deviance:,.3f}")
    if fit.poor_fit:
        say(
            "Poor fit: the counts marked * are further from expected than chance explains.\n"
            "Wear may depend on age, the assets may differ, or records may be missing."
        )
    if fit.notices:
        say("Do not rely on these rates until each notice above is settled.")
    elif not fit.poor_fit:
        say("The counts are within chance of those expected.")
    say()


def say_advice(advice: Recommendation, fit: Fit, scenario_file: Path) -> None:
    say(f"Wrote the scenario to {scenario_file}.")
    if any(name != str(i) for i, name in enumerate(fit.conditions, 1)):
        numbered = ", ".join(f"{i} for the log's {n!r}" for i, n in enumerate(fit.conditions, 1))
        say(f"Other commands that read it will say {numbered}.")
    say(f"\nThe recommended policy:\n{advice.description}\n")
    baselines = {"Best simple rule": advice.simple_cost, "Run to failure": advice.corrective_cost}
    say_table(
        ("Policy", f"Cost per {_unit(fit)}", "Saving over it"),
        [
            ("Recommended", amount(advice.cost), ""),
            *((name, amount(c), percent(1 - advice.cost / c)) for name, c in baselines.items()),
        ],
    )
    say("\nThis assumes that every reading is right. If some are off by one condition:\n")
    say_table(
        ("Wrong readings", "Recommended", "Best simple rule"),
        [(f"{m.share:.0%}", amount(m.cost), amount(m.simple_cost)) for m in advice.misreadings],
    )
    if advice.break_even is None:
        say("\nNo simple rule costs less, even if half of the readings are wrong.")
    else:
        fraction = percent(max(advice.break_even, 1e-4))
        say(f"\nOnce {fraction} of the readings are wrong, this simple rule costs less:")
        say(f"{advice.fallback}")
    if advice.rough:
        reason = "the fit is poor" if fit.poor_fit else "the log may be misread"
        say(
            f"\nAs {reason}, this advice is rough, and its true cost may be far from these figures."
        )
    else:
        say(
            "\nAs the rates are uncertain, the recommended policy may cost more than the true "
            f"optimum:\n{percent(advice.mean_gap)} more on average, and {percent(advice.gap_95)} "
            "at the 95th percentile, if the readings are right."
        )


def _unit(fit: Fit) -> str:
    return fit.time_unit or "unit of time"


def _say_if_timestamps(first: float, last: float) -> None:
    """Timestamps are plain numbers, so their unit is not the day, as one might expect of dates."""
    for unit, per_second in (("second", 1), ("millisecond", 1000)):
        if _TIMESTAMPS[0] < first / per_second and last / per_second < _TIMESTAMPS[1]:
            say(
                f"If these are {unit}s since 1970, the unit of time is the {unit}, and a day is "
                f"{86_400 * per_second:,}."
            )


def _say_what_was_read(fit: Fit) -> None:
    read = fit.read
    until = f", and the log ends at {read.until}" if read.until else ""
    say(f"Assets: {fit.assets:,}. Their records run from {read.first} to {read.last}{until}.")
    if fit.time_unit is None:
        _say_if_timestamps(float(read.first), float(read.last))
    found_failed = f" ({read.found_failed:,} found failed)" * bool(read.found_failed)
    say(
        f"Inspections: {read.inspections:,}{found_failed}. Failures: {read.failures:,}. "
        f"Replacements: {read.replacements:,}."
    )
    say(f"Condition {fit.conditions[-1]} is taken as new, and {fit.conditions[0]} as the worst.")
    if not read.has_event_column:
        unused = f" Columns not used: {listed(read.unused_columns)}." * bool(read.unused_columns)
        say(f"There is no event column, so every row is an inspection.{unused}")
    omissions = [
        *((f"Rows skipped ({s.reason})", s.count, s.rows) for s in read.skipped),
        (
            "Intervals left out, as the condition improves with no replacement",
            fit.left_out,
            fit.left_out_rows,
        ),
        ("Assets seen only once, which may be misspelt", fit.seen_once, fit.seen_once_rows),
    ]
    for what, count, rows in omissions:
        if count:
            say(f"{what}: {count:,} ({cited(rows, count)}).")
