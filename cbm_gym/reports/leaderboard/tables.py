"""The leaderboard's tables as text, for the terminal and the page, and every run as CSV."""

import csv
import io
import re
from typing import Any

from cbm_gym.benchmark.jobs import Job
from cbm_gym.benchmark.protocol import PROTOCOL, TRACKS, scenario_of
from cbm_gym.benchmark.standings import Board, Cell, Standing
from cbm_gym.benchmark.store import Record
from cbm_gym.io import files
from cbm_gym.io.text import percent, printable
from cbm_gym.reports.leaderboard import offline_tables
from cbm_gym.reports.leaderboard.formats import Table, formatter, text_of, with_interval

_COLUMNS = {
    "job": ("track", "scenario", "agent", "seed"),
    "result": ("cost", "optimal_cost", "gap", "skill", "gap_low", "gap_high"),
    "run": ("learning_gap", "decisions", "seconds", "error"),
}
_OPPORTUNISTIC = "opportunistic"
# A spreadsheet that splits at semicolons starts a new cell there, whatever the quotes.
_FORMULA_START = re.compile(r'(^|;)(?=[\s"]*[=+\-@])')


def about(board: Board) -> str:
    track = TRACKS[board.track]
    protocol = f"protocol {PROTOCOL['version']}"
    sentences = [track.text]
    for standing in board.standings:
        runs = (record.run for cell in standing.scenarios.values() for record in cell.records)
        if track.is_exact and any("gap_interval" in run["result"] for run in runs):
            sentences.append(
                f"{standing.agent} has memory or no exact score here, so it is simulated instead."
            )
        if board.ranked and standing.iqm is None:
            sentences.append(f"{standing.agent} is unranked: {_why_unranked(standing, board)}.")
    if board.departures:
        sentences.append(f"This is not {protocol}: it has {', '.join(board.departures)}.")
    else:
        sentences.append(f"This follows {protocol}.")
    if board.published:
        sentences.append(
            "Agents marked (published) did not run here: they are cbm-gym's own results on the "
            "same ranked scenarios, with seconds from another machine."
        )
    elif board.departures:
        sentences.append("An agent that follows it is ranked among the published results.")
    return " ".join(sentences)


def privileged(board: Board) -> str:
    """What the track's agents are given that others would have to learn."""
    given = {**PROTOCOL["privileged"], **TRACKS[board.track].privileged}
    agents: dict[str, list[str]] = {}
    for agent in dict.fromkeys(standing.agent for standing in board.everyone):
        if agent in given:
            agents.setdefault(given[agent], []).append(agent)
    return " ".join(f"Given to {_listed(names)}: {what}." for what, names in agents.items())


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, (", ".join(names[:-1]), names[-1])))


def heading(board: Board, scenario: str) -> str:
    if not TRACKS[board.track].draws_models:
        return scenario
    return f"{int(scenario.rpartition('-')[2]):,} decisions"


def _why_unranked(standing: Standing, board: Board) -> str:
    if absent := [name for name in board.ranked if name not in standing.scenarios]:
        return f"run it on {', '.join(dict.fromkeys(map(scenario_of, absent)))} too"
    if any(standing.scenarios[name].failed for name in board.ranked):
        return "some of its runs failed"
    return "run it on the same seeds in every ranked scenario"


def ranking(board: Board) -> Table:
    written = formatter(board.measure)
    rows = [
        [
            standing.label,
            "unranked" if standing.iqm is None else written(standing.iqm),
            text_of(standing.iqm_interval, lambda ends: " to ".join(map(written, ends))),
            str(standing.seeds),
            text_of(standing.learning_gap, percent),
            text_of(standing.seconds, formatter("seconds")),
        ]
        for standing in board.everyone
    ]
    header = ["agent", f"IQM {board.measure}", "95% interval", "seeds", "learning gap", "seconds"]
    if TRACKS[board.track].steps_by_agent:
        header.append("decisions")
        for row, standing in zip(rows, board.everyone, strict=True):
            row.append(text_of(standing.decisions, "{:,.0f}".format))
    return Table("Ranking", header, rows)


def by_scenario(board: Board, measure: str, title: str, scenarios: list[str]) -> Table:
    written = formatter(board.measure if measure == "iqm" else measure)

    def entry(cell: Cell | None) -> str:
        if cell is None:
            return "not run"
        failed = f" ({cell.failed} failed)" if cell.failed else ""
        ends = cell.iqm_interval if measure == "iqm" else None
        return with_interval(getattr(cell, measure), ends, written) + failed

    rows = [
        [standing.label, *(entry(standing.scenarios.get(name)) for name in scenarios)]
        for standing in board.everyone
    ]
    return Table(title, ["agent", *(heading(board, name) for name in scenarios)], rows)


def savings(board: Board) -> list[Table]:
    """Against the rule that a planner would use on a system, if the board has its runs."""
    rule = next((s for s in board.everyone if s.agent == _OPPORTUNISTIC), None)
    if rule is None:
        return []

    def entry(standing: Standing, scenario: str) -> str:
        cells = (each.scenarios.get(scenario) for each in (standing, rule))
        gap, rule_gap = (cell.gap if cell else None for cell in cells)
        if gap is None or rule_gap is None:
            return "n/a"
        return f"{1 - (1 + gap) / (1 + rule_gap):.1%}"

    others = (standing for standing in board.everyone if standing is not rule)
    rows = [[s.label, *(entry(s, name) for name in board.ranked)] for s in others]
    title = f"Median saving against the {_OPPORTUNISTIC} rule"
    return [Table(title, ["agent", *board.ranked], rows)] if rows else []


def headline(board: Board) -> list[Table]:
    if TRACKS[board.track].uses_logs:
        return offline_tables.headline(board)
    tables = []
    if board.ranked:
        tables.append(ranking(board))
        if TRACKS[board.track].draws_models:
            tables.append(by_scenario(board, "iqm", f"IQM {board.measure} by budget", board.ranked))
        elif board.measure == "skill":
            tables.append(by_scenario(board, "skill", "Median skill", board.ranked))
        tables.append(by_scenario(board, "gap", "Median gap", board.ranked))
        tables += savings(board)
    if board.unranked:
        tables.append(by_scenario(board, "gap", "Median gap on unranked scenarios", board.unranked))
    return tables


def details(board: Board) -> list[Table]:
    if TRACKS[board.track].uses_logs:
        return offline_tables.details(board)
    titles = {
        "worst_gap": "Gap of the worst seed",
        "learning_gap": "Median learning gap",
        "seconds": "Median seconds of learning",
    }
    return [by_scenario(board, name, title, list(board.models)) for name, title in titles.items()]


def failures(records: list[Record]) -> Table:
    """An agent with one fault fails hundreds of runs on an offline track, so those share a row."""
    groups: dict[tuple[str, str, str], list[Job]] = {}
    for record in records:
        if record.error:
            key = record.job.agent, record.job.track, _one_line(record.error)[:500]
            groups.setdefault(key, []).append(record.job)
    rows = []
    for (agent, track, error), jobs in groups.items():
        if TRACKS[track].uses_logs and len(jobs) > 1:
            error += f" The same in {len(jobs) - 1} more."
            jobs = jobs[:1]
        rows += [[agent, track, job.scenario, str(job.seed), error] for job in jobs]
    return Table("Failed runs", ["agent", "track", "scenario", "seed", "error"], rows)


def run_rows(records: list[Record]) -> list[dict[str, Any]]:
    columns = _columns(records)
    rows = []
    for record in records:
        result = record.run.get("result", {})
        low, high = result.get("gap_interval") or (None, None)
        parts = {
            "job": vars(record.job),
            "result": result | {"gap_low": low, "gap_high": high},
            "run": record.run | {"error": record.error},
        }
        rows.append({name: parts[part].get(name) for name, part in columns.items()})
    return rows


def _columns(records: list[Record]) -> dict[str, str]:
    """By name, where each is found. An offline track adds its measures to the usual ones."""
    columns = {name: part for part, names in _COLUMNS.items() for name in names}
    for track in dict.fromkeys(record.job.track for record in records):
        columns |= dict.fromkeys([TRACKS[track].measure, *TRACKS[track].other_measures], "result")
    return columns


def to_csv(records: list[Record]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*_columns(records), "format"])
    writer.writerows([*map(_no_formula, row.values()), files.FORMAT] for row in run_rows(records))
    return text.getvalue()


def _no_formula(value: object) -> object:
    return _FORMULA_START.sub(r"\1'", _one_line(value)) if isinstance(value, str) else value


def _one_line(text: str) -> str:
    """With escapes for line ends, other control characters and bytes that are not UTF-8."""
    return printable(text).replace("\n", "\\n")
