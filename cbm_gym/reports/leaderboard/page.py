"""The report as one HTML page that needs no other file, no network and no script."""

import base64
from collections.abc import Iterator
from html import escape

from matplotlib.figure import Figure

from cbm_gym.benchmark.protocol import TRACKS
from cbm_gym.benchmark.settings import Settings
from cbm_gym.benchmark.standings import Board
from cbm_gym.benchmark.store import Record
from cbm_gym.io import files
from cbm_gym.io import plotting as drawing
from cbm_gym.io.text import amount, percent
from cbm_gym.reports.leaderboard import offline_plots, plots, tables
from cbm_gym.reports.leaderboard.formats import Table
from cbm_gym.reports.leaderboard.overview import overview

_HEAD = f"""<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="format" content="{files.FORMAT}">
<link rel="icon" href="data:,">
<title>cbm-gym leaderboard</title>
<style>
body {{ font: 16px/1.5 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem;
  color: #1a1a1a; background: white }}
h2 {{ margin-top: 3rem; border-bottom: 2px solid #0072b2 }}
.table {{ overflow-x: auto; margin: 1rem 0 }}
table {{ border-collapse: collapse; font-variant-numeric: tabular-nums }}
caption {{ text-align: left; font-weight: 600; white-space: nowrap }}
th, td {{ padding: .2rem .7rem; text-align: right; border-bottom: 1px solid #ddd }}
th {{ white-space: nowrap }}
th:first-child {{ text-align: left; padding-left: 0 }}
tbody th {{ font-weight: 400 }}
figure {{ margin: 1rem 0 }}
figcaption {{ color: #555; font-size: .9rem }}
img {{ max-width: 100% }}
</style>
<h1>cbm-gym leaderboard</h1>"""
_CURVES = "The exact gap while learning: the median seed, in a band from the best to the worst."
_OVERVIEW = "Each column's best figure is boxed, and a paler cell is further from the optimum."
_BUDGETS = "The IQM against the budget, with 95% intervals. The scale is logarithmic."
_SIZES = "The IQM against the size of the log, with 95% intervals. The scales are logarithmic."
_ESTIMATES = (
    "Every estimate from the largest logs, against the exact cost. One that is out of range is "
    "drawn at the edge."
)
_DECISIONS = "What each memoryless agent does, and its gap."


def page(boards: list[Board], records: list[Record], settings: Settings) -> str:
    links = ", ".join(f'<a href="#{board.track}">{board.track}</a>' for board in boards)
    parts = [
        _HEAD,
        _picture(overview(boards), _OVERVIEW),
        "<p>All play is simulated. Skill is 1 at the optimum, and 0 at the best simple rule unless "
        "a track says otherwise. IQM is the interquartile mean over seeds and ranked scenarios, "
        "with a bootstrap interval. Learning gap is the regret paid while learning, over the "
        f"optimal cost. Headroom is the gap at which skill is 0.</p><p>Tracks: {links}.</p>",
    ]
    if (failed := tables.failures(records)).rows:
        parts.append(_table(failed))
    for board in boards:
        parts += _track(board, settings)
    return "\n".join(parts) + "\n</html>\n"


def _track(board: Board, settings: Settings) -> Iterator[str]:
    budgets = " or ".join(f"{steps:,}" for steps in settings.budgets(board.track))
    track = TRACKS[board.track]
    yield f'<h2 id="{board.track}">{escape(track.title)} ({board.track})</h2>'
    yield f"<p>The budget is {budgets} decisions. {escape(tables.about(board))}</p>"
    first, *others = tables.headline(board)
    yield _table(first)
    if given := tables.privileged(board):
        yield f"<p>{escape(given)}</p>"
    if track.uses_logs:
        yield _picture(offline_plots.by_size(board), _SIZES)
        yield _picture(offline_plots.estimates_against_costs(board), _ESTIMATES)
    elif track.draws_models:
        yield _picture(plots.iqm_by_budget(board), _BUDGETS)
    else:
        yield _picture(plots.intervals(board), "The agents that have enough seeds for an interval.")
    yield from map(_table, others)
    details = "".join(map(_table, tables.details(board)))
    summary = "Each log" if track.uses_logs else "Worst seeds, learning gaps and times"
    yield f"<details><summary>{summary}</summary>{details}</details>"
    for scenario in () if track.budgets else board.models:
        yield f"<h3>{escape(scenario)}</h3>"
        yield from _scenario(board, scenario)


def _scenario(board: Board, scenario: str) -> Iterator[str]:
    problem = TRACKS[board.track].problem(board.models[scenario])
    cells = (standing.scenarios.get(scenario) for standing in board.standings)
    results = [cell.records[0].run["result"] for cell in cells if cell and cell.records]
    for result in [] if problem.solver.why_no_optimum else results[:1]:
        ends = [result["optimal_cost"]] if problem.solver.is_exact else result["optimal_bounds"]
        headroom = plots.headroom(board, scenario)
        room = "" if headroom is None else f", and the headroom is {percent(headroom)}"
        yield f"<p>The optimum costs {' to '.join(map(amount, ends))}{room}.</p>"
    yield _picture(plots.regret_curves(board, scenario), "Regret against time.")
    yield _picture(plots.learning_curves(board, scenario), _CURVES)
    if TRACKS[board.track].plot_policies:
        yield _picture(plots.decisions(board, scenario), _DECISIONS)


def _table(table: Table) -> str:
    header = "".join(f"<th>{escape(name)}</th>" for name in table.header)
    rows = "\n".join(
        f"<tr><th>{escape(label)}</th>{''.join(f'<td>{escape(c)}</td>' for c in cells)}</tr>"
        for label, *cells in table.rows
    )
    return (
        f'<div class="table"><table><caption>{escape(table.title)}</caption>'
        f"<thead><tr>{header}</tr></thead><tbody>\n{rows}</tbody></table></div>"
    )


def _picture(figure: Figure | None, caption: str) -> str:
    if figure is None:
        return ""
    source = f"data:image/png;base64,{base64.b64encode(drawing.rendered(figure)).decode()}"
    return (
        f'<figure><img alt="{caption}" src="{source}"><figcaption>{caption}</figcaption></figure>'
    )
