"""`cbm-gym fit`: wear rates from a maintenance log, and the policy that they imply."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cbm_gym.cli.options import JsonFlag, SeedOption
from cbm_gym.io import files
from cbm_gym.io.checks import InputError
from cbm_gym.io.text import amount, percent
from cbm_gym.model import scenarios
from cbm_gym.reports.terminal import say, say_json, say_table

if TYPE_CHECKING:
    from cbm_gym.logs import Fit
    from cbm_gym.logs.recommendation import Recommendation


def _name(description: str, metavar: str = "NAME") -> Any:
    return typer.Option(metavar=metavar, help=description)


def _number(description: str) -> Any:
    return typer.Option(metavar="NUMBER", help=description)


def fit(
    log: Annotated[Path, typer.Argument(metavar="LOG", help="A CSV, TSV or xlsx file.")],
    asset_column: Annotated[str | None, _name("The column of assets, if not 'asset'.")] = None,
    time_column: Annotated[str | None, _name("The column of times, if not 'time'.")] = None,
    event_column: Annotated[str | None, _name("The column of events, if not 'event'.")] = None,
    condition_column: Annotated[
        str | None, _name("The column of conditions, if not 'condition'.")
    ] = None,
    conditions: Annotated[
        str | None, _name("The conditions from new to worst, as in good,fair,poor.", "NAMES")
    ] = None,
    failed: Annotated[str, _name("The condition that means found failed, besides 0.")] = "failed",
    events: Annotated[
        str | None, _name("The log's words for inspection,failure,replacement.", "NAMES")
    ] = None,
    day_first: Annotated[
        bool | None, typer.Option("--day-first/--month-first", help="How to read 01/02/2024.")
    ] = None,
    decimal: Annotated[str | None, _name("The decimal mark, '.' or ','.", "MARK")] = None,
    sheet: Annotated[str | None, _name("The workbook's sheet.")] = None,
    encoding: Annotated[str | None, _name("The file's code page, such as cp1251.")] = None,
    period: Annotated[
        float | None, _number("The time between scheduled opportunities; inf for none.")
    ] = None,
    unscheduled_rate: Annotated[
        float | None, _number("Unscheduled opportunities per unit of time; 0 for none.")
    ] = None,
    cost_failure: Annotated[float | None, _number("The cost of a failure.")] = None,
    cost_scheduled: Annotated[float | None, _number("The cost of a scheduled replacement.")] = None,
    cost_unscheduled: Annotated[float | None, _number("That of an unscheduled one.")] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The scenario file to write; by default named as LOG."),
    ] = None,
    seed: SeedOption = 0,
    json: JsonFlag = False,
) -> None:
    """Fit wear rates to a maintenance log.

    The log has the columns asset, time, event and condition. If the times are dates, the unit
    of time is the day. Given the period, the unscheduled rate and the three costs, it also
    recommends a policy and writes a scenario file for the other commands.
    """
    from cbm_gym import logs

    fields = {
        "period": period,
        "unscheduled_rate": unscheduled_rate,
        "cost_failure": cost_failure,
        "cost_scheduled": cost_scheduled,
        "cost_unscheduled": cost_unscheduled,
    }
    given: dict[str, Any] = {name: value for name, value in fields.items() if value is not None}
    missing = ", ".join(f"--{name.replace('_', '-')}" for name in fields if name not in given)
    if missing and (given or out):
        raise InputError(f"A policy and a scenario file also need {missing}.")
    if out:
        files.refuse_existing(out)

    fitted = logs.fit(
        log,
        asset_column=asset_column,
        time_column=time_column,
        event_column=event_column,
        condition_column=condition_column,
        conditions=conditions,
        failed=failed,
        events=events,
        day_first=day_first,
        decimal=decimal,
        sheet=sheet,
        encoding=encoding,
    )
    advice = fitted.recommend(**given, seed=seed) if given else None
    if advice:
        out = out or files.unused_path(Path(f"{log.stem}.toml"))
        scenarios.save(advice.model, out)
    if json:
        say_json(files.plain(fitted) | {"recommendation": advice, "scenario_file": out})
        return
    _say_rates(fitted)
    _say_counts(fitted)
    if advice:
        _say_advice(advice, fitted)
        say(f"Wrote the scenario to {out}.")
    else:
        say(f"For a policy, add {missing}.")


def _unit(fitted: "Fit") -> str:
    return fitted.time_unit or "unit of time"


def _with_rows(count: int, rows: tuple[Any, ...]) -> str:
    more = ", ..." if count > len(rows) else ""
    return f"{count:,} ({'rows' if count > 1 else 'row'} {', '.join(map(str, rows))}{more})"


def _say_rates(fitted: "Fit") -> None:
    say(f"Assets: {fitted.assets:,}. Intervals fitted: {fitted.intervals:,}.")
    if fitted.left_out:
        cited = _with_rows(fitted.left_out, fitted.left_out_rows)
        say(f"Intervals left out, as the condition improves with no replacement: {cited}.")
        say("If the scale runs the other way, list it from new to worst with --conditions.")
    if fitted.seen_once:
        cited = _with_rows(fitted.seen_once, fitted.seen_once_rows)
        say(f"Assets seen only once, which may be misspelt: {cited}.")
    say()
    rates = zip(fitted.conditions, fitted.wear_rates, fitted.wear_rate_intervals, strict=True)
    say_table(
        ("Condition", f"Wear rate per {_unit(fitted)}", "95% interval", "Mean stay"),
        [
            (name, f"{rate:.6g}", f"{low:.3g} to {high:.3g}", amount(1 / rate))
            for name, rate, (low, high) in reversed(list(rates))
        ],
    )
    say()


def _say_counts(fitted: "Fit") -> None:
    say_table(
        ("From", "To", "Observed", "Expected"),
        [
            (c.start, c.end, f"{'* ' * c.unusual}{c.observed:,}", f"{c.expected:,.1f}")
            for c in fitted.counts
        ],
        labels=2,
    )
    say()
    if fitted.poor_fit:
        say(
            "Poor fit: the counts marked * are further from expected than chance explains.\n"
            "Wear may depend on age, the assets may differ, or records may be missing."
        )
    else:
        say("The counts are within chance of those expected.")
    say(f"Deviance (-2 log L): {fitted.deviance:,.3f}\n")


def _say_advice(advice: "Recommendation", fitted: "Fit") -> None:
    if not all(name == str(i) for i, name in enumerate(fitted.conditions, 1)):
        numbered = reversed(list(enumerate(fitted.conditions, 1)))
        say(f"Conditions by number: {', '.join(f'{i} is {name}' for i, name in numbered)}.")
    say(advice.description)
    say()
    rivals = {"Best simple rule": advice.simple_cost, "Run to failure": advice.corrective_cost}
    say_table(
        ("Policy", f"Cost per {_unit(fitted)}", "Saving over it"),
        [
            ("Recommended", amount(advice.cost), ""),
            *((name, amount(c), percent(1 - advice.cost / c)) for name, c in rivals.items()),
        ],
    )
    say(
        f"\nAs the rates are uncertain, this policy may cost more than the true optimum:\n"
        f"{percent(advice.mean_gap)} more on average, and {percent(advice.gap_95)} at the 95th "
        "percentile."
    )
