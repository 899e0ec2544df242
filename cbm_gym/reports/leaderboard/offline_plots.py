"""The pictures of the two offline tracks. Each function gives None where it has nothing to draw."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator

from cbm_gym.benchmark.protocol import TRACKS, Log
from cbm_gym.benchmark.standings import Board, Standing, pooled
from cbm_gym.io import plotting as drawing
from cbm_gym.reports.leaderboard.formats import in_words
from cbm_gym.reports.leaderboard.offline_tables import distinct, logging_skill, matching
from cbm_gym.reports.leaderboard.plots import COLOURS, LEAST_SHORTFALL, WIDTH, shortfall, styled

# Estimates are drawn from this many times below the cheapest policy to as far above the dearest.
_MARGIN = 2.5


def by_size(board: Board) -> Figure | None:
    """A panel for each scenario and logging policy, logarithmic in the distance from the best."""
    scenarios = distinct(board.ranked, "scenario")
    loggers = distinct(board.ranked, "logging_policy")
    if not any(cell.runs for s in board.everyone for cell in s.scenarios.values()) or not scenarios:
        return None
    estimates = TRACKS[board.track].estimates_costs
    figure = drawing.new_figure(WIDTH, 1 + 2.3 * len(scenarios))
    panels = figure.subplots(len(scenarios), len(loggers), sharex=True, sharey="row", squeeze=False)
    for (row, column), axes in np.ndenumerate(panels):
        labels = matching(board.ranked, scenario=scenarios[row], logging_policy=loggers[column])
        _draw_by_size(axes, board, labels)
        title = f"{scenarios[row]}, {loggers[column]} logs"
        axes.set_title(textwrap.fill(title, 40), fontsize=9, parse_math=False)
        if estimates:
            axes.yaxis.set_major_formatter(lambda value, _: f"{100 * value:g}%")
        else:
            axes.yaxis.set_major_formatter(lambda value, _: f"{1 - value:g}")
            axes.yaxis.set_inverted(True)
    figure.supxlabel("decisions in the log", fontsize=10)
    figure.supylabel(f"IQM {in_words(board.measure)}", fontsize=10)
    key = {standing.label: Line2D([], [], **style) for standing, style in styled(board)}
    if not estimates:
        key["logging policy"] = Line2D([], [], color="grey", ls=":")
    _legend(figure, key)
    return figure


def _draw_by_size(axes: Axes, board: Board, labels: list[str]) -> None:
    for standing, style in styled(board):
        pools = {Log.from_label(x).decisions: pooled(standing, [x], board.measure) for x in labels}
        known = {size: pool for size, pool in pools.items() if pool.iqm is not None}
        if known:
            values = np.array([(p.iqm, *(p.interval or (p.iqm, p.iqm))) for p in known.values()])
            middle, low, high = np.maximum(shortfall(board, values), LEAST_SHORTFALL).T
            axes.plot(list(known), middle, marker="o", ms=3, **style)
            axes.fill_between(list(known), low, high, fc=style["color"], alpha=0.15)
    if (skill := logging_skill(board, labels)) is not None:
        axes.axhline(max(1 - skill, LEAST_SHORTFALL), color="grey", ls=":")
    axes.set(xscale="log", yscale="log")
    axes.set_xticks(distinct(labels, "decisions"))
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.minorticks_off()
    axes.tick_params(labelsize=8)
    axes.grid(alpha=0.3)


def estimates_against_costs(board: Board) -> Figure | None:
    """A panel for each of the folder's own estimators and each logging policy."""
    labels = list(board.models)
    largest = matching(labels, decisions=max(distinct(labels, "decisions")))
    standings = [s for s in board.standings if len(_points(s, largest))]
    if not TRACKS[board.track].estimates_costs or not standings:
        return None
    loggers = distinct(largest, "logging_policy")
    scenarios = distinct(largest, "scenario")
    colours = {name: COLOURS[k % len(COLOURS)] for k, name in enumerate(scenarios)}
    dearest = max(_points(standing, largest)[:, 0].max() for standing in standings)
    limits = 1 / _MARGIN, dearest * _MARGIN
    figure = drawing.new_figure(WIDTH, 1 + 1.9 * len(standings))
    panels = figure.subplots(len(standings), len(loggers), sharex=True, sharey=True, squeeze=False)
    for (row, column), axes in np.ndenumerate(panels):
        of_logger = matching(largest, logging_policy=loggers[column])
        for scenario, colour in colours.items():
            exact, estimated = _points(standings[row], matching(of_logger, scenario=scenario)).T
            drawn = np.clip(estimated, *limits)
            axes.scatter(exact, drawn, s=8, c=colour, alpha=0.5, lw=0, clip_on=False)
        axes.plot(limits, limits, color="black", lw=0.7)
        axes.set(xscale="log", yscale="log", xlim=(0.9, 1.1 * dearest), ylim=limits)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axis.set_major_formatter("{x:g}")
        axes.minorticks_off()
        axes.tick_params(labelsize=8)
        title = f"{standings[row].label}, {loggers[column]} logs"
        if unanswered := np.isnan(_points(standings[row], of_logger)[:, 1]).sum():
            note = f"{unanswered} unanswered"
            axes.text(0.98, 0.04, note, fontsize=8, ha="right", transform=axes.transAxes)
        axes.set_title(textwrap.fill(title, 42), fontsize=9, parse_math=False)
    figure.supxlabel("exact cost, over the optimal cost", fontsize=10)
    figure.supylabel("estimate, over the optimal cost", fontsize=10)
    _legend(figure, {name: Line2D([], [], c=c, marker="o", ls="") for name, c in colours.items()})
    return figure


def _points(standing: Standing, labels: list[str]) -> np.ndarray:
    """Each exact cost and its estimate, over the optimal cost, with shape (points, 2)."""
    cells = (standing.scenarios[label] for label in labels if label in standing.scenarios)
    results = (record.run["result"] for cell in cells for record in cell.records)
    points = [
        np.array([result["exact_costs"], result["estimates"]], float).T / result["optimal_cost"]
        for result in results
        if "estimates" in result
    ]
    return np.concatenate([np.empty((0, 2)), *points])


def _legend(figure: Figure, entries: dict[str, Line2D]) -> None:
    key = figure.legend(
        entries.values(), entries, loc="outside upper center", ncols=3, frameon=False
    )
    for text in key.get_texts():
        text.set_parse_math(False)
