"""The leaderboard's tables as text, for the terminal and the page, and every run as CSV."""

import csv
import io
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from cbm_gym.benchmark.protocol import EXACT, PROTOCOL, SENSOR, UNKNOWN
from cbm_gym.benchmark.standings import Board, Cell, Standing
from cbm_gym.benchmark.store import Record
from cbm_gym.io import files
from cbm_gym.io.text import percent, skill_text

_NONE = "n/a"
_ABOUT = {
    EXACT: "Each final policy is scored exactly. Skill is 0 at the best simple rule and 1 at the "
    "optimum, and gap is the cost above the optimum.",
    SENSOR: "Agents with memory are simulated. Skill and gap are against the best that the sensor "
    "allows, which is only bounded; the intervals allow for that.",
    UNKNOWN: "Gap is the regret against an agent that is told the rates, over {draws:,} simulated "
    "draws of {decisions:,} decisions from priors of shape {shape:g}.".format(
        **PROTOCOL["unknown_rates"]
    ),
}


@dataclass(frozen=True)
class Table:
    title: str
    header: list[str]
    rows: list[list[str]]


def about(board: Board) -> str:
    protocol, sentences = f"protocol {PROTOCOL['version']}", [_ABOUT[board.track]]
    for standing in board.standings:
        runs = (record.run for cell in standing.scenarios.values() for record in cell.records)
        if board.track == EXACT and any("gap_interval" in run["result"] for run in runs):
            sentences.append(f"{standing.agent} has memory, so its scores are simulated instead.")
        if board.ranked and standing.iqm is None:
            sentences.append(f"{standing.agent} is unranked: {_lack(standing, board)}.")
    if board.departures:
        sentences.append(f"This is not {protocol}: it has {', '.join(board.departures)}.")
    else:
        sentences.append(f"This follows {protocol}.")
    return " ".join(sentences)


def _lack(standing: Standing, board: Board) -> str:
    if absent := [name for name in board.ranked if name not in standing.scenarios]:
        return f"run it on {', '.join(absent)} too"
    if any(standing.scenarios[name].failed for name in board.ranked):
        return "some of its runs failed"
    return "run it on the same seeds in every ranked scenario"


def ranking(board: Board) -> Table:
    written = percent if board.measure == "gap" else skill_text
    rows = [
        [
            standing.agent,
            "unranked" if standing.iqm is None else written(standing.iqm),
            _text(standing.iqm_interval, lambda ends: " to ".join(map(written, ends))),
            str(standing.seeds),
            _text(standing.learning_gap, percent),
            _text(standing.seconds, "{:.1f}".format),
        ]
        for standing in board.standings
    ]
    header = ["agent", f"IQM {board.measure}", "95% interval", "seeds", "learning gap", "seconds"]
    return Table("Ranking", header, rows)


def by_scenario(board: Board, measure: str, title: str, scenarios: list[str]) -> Table:
    written: Any = {"skill": skill_text, "seconds": "{:.1f}".format}.get(measure, percent)

    def entry(cell: Cell | None) -> str:
        if cell is None:
            return "not run"
        failed = f" ({cell.failed} failed)" if cell.failed else ""
        return _text(getattr(cell, measure), written) + failed

    rows = [
        [standing.agent, *(entry(standing.scenarios.get(name)) for name in scenarios)]
        for standing in board.standings
    ]
    return Table(title, ["agent", *scenarios], rows)


def headline(board: Board) -> list[Table]:
    tables = []
    if board.ranked:
        tables.append(ranking(board))
        if board.measure == "skill":
            tables.append(by_scenario(board, "skill", "Median skill", board.ranked))
        tables.append(by_scenario(board, "gap", "Median gap", board.ranked))
    if board.unranked:
        tables.append(by_scenario(board, "gap", "Median gap on unranked scenarios", board.unranked))
    return tables


def details(board: Board) -> list[Table]:
    titles = {
        "worst_gap": "Gap of the worst seed",
        "learning_gap": "Median learning gap",
        "seconds": "Median seconds of learning",
    }
    return [by_scenario(board, name, title, list(board.models)) for name, title in titles.items()]


def failures(records: list[Record]) -> Table:
    rows = [
        [r.job.agent, r.job.track, r.job.scenario, str(r.job.seed), r.error[:500]]
        for r in records
        if r.error
    ]
    return Table("Failed runs", ["agent", "track", "scenario", "seed", "error"], rows)


def run_rows(records: list[Record]) -> list[dict[str, Any]]:
    rows = []
    for record in records:
        run, result = record.run, record.run.get("result", {})
        low, high = result.get("gap_interval") or (None, None)
        rows.append(
            {name: getattr(record.job, name) for name in ("track", "scenario", "agent", "seed")}
            | {name: result.get(name) for name in ("cost", "optimal_cost", "gap", "skill")}
            | {"gap_low": low, "gap_high": high}
            | {name: run.get(name) for name in ("learning_gap", "decisions", "seconds")}
            | {"error": record.error}
        )
    return rows


def to_csv(records: list[Record]) -> str:
    rows, text = [row | {"format": files.FORMAT} for row in run_rows(records)], io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(rows[0])
    writer.writerows(map(_no_formula, row.values()) for row in rows)
    return text.getvalue()


def _no_formula(value: Any) -> Any:
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula else value


def _text(value: Any, written: Callable[[Any], str]) -> str:
    return _NONE if value is None else written(value)
