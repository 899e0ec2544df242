"""The report's pictures. Each function gives None where there is nothing to draw."""

import textwrap
from typing import Any, cast

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, PercentFormatter

from cbm_gym.benchmark.protocol import TRACKS
from cbm_gym.benchmark.standings import Board, Cell, Standing
from cbm_gym.core.table import Table
from cbm_gym.io import plotting as drawing
from cbm_gym.io.text import percent
from cbm_gym.problems import read_policy
from cbm_gym.training.run_folder import POLICY

WIDTH = 9.5
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000")
_LINES = ("-", "--", "-.")
# Nearer to the optimum than this, results are drawn alike.
LEAST_SHORTFALL = 1e-4


def styled(board: Board) -> list[tuple[Standing, dict[str, Any]]]:
    ordered = sorted(board.everyone, key=lambda s: (s.learning_gap is None, s.agent))
    return [(s, {"color": COLOURS[i % 7], "ls": _LINES[i // 7 % 3]}) for i, s in enumerate(ordered)]


def _cells(board: Board, scenario: str) -> list[tuple[str, Cell, dict[str, Any]]]:
    """Each agent that finished a run there, with its line's style."""
    return [
        (s.label, s.scenarios[scenario], style)
        for s, style in styled(board)
        if scenario in s.scenarios and s.scenarios[scenario].runs
    ]


def shortfall(board: Board, values: np.ndarray | float) -> np.ndarray:
    """How far values of the track's measure are from the optimum's. It is its own inverse."""
    return np.asarray(1 - values if board.measure == "skill" else values)


def iqm_by_budget(board: Board) -> Figure | None:
    """On a scale that is logarithmic in the shortfall, so that skills of 0.999 and -50 show."""
    figure = drawing.new_figure(WIDTH, 4.2)
    axes = figure.add_subplot()
    labels = []
    for standing, style in styled(board):
        cells = [cell for cell in standing.scenarios.values() if cell.iqm is not None]
        if cells:
            budgets = [cell.records[0].job.steps for cell in cells]
            values = np.array([(c.iqm, *(c.iqm_interval or (c.iqm, c.iqm))) for c in cells], float)
            middle, low, high = np.maximum(shortfall(board, values), LEAST_SHORTFALL).T
            axes.plot(budgets, middle, marker="o", **style)
            axes.fill_between(budgets, low, high, fc=style["color"], alpha=0.15)
            labels.append(standing.label)
    if not labels:
        return None
    if board.measure == "skill":
        axes.axhline(1, color="black", ls=":")
        labels.append("best simple rule")
    axes.set(xscale="log", yscale="log", xlabel="decisions", ylabel=f"IQM {board.measure}")
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.yaxis.set_major_formatter(lambda value, _: f"{shortfall(board, value):g}")
    axes.minorticks_off()
    axes.invert_yaxis()
    axes.grid(alpha=0.3)
    _legend(figure, labels)
    return figure


def intervals(board: Board) -> Figure | None:
    standings = [(s.label, s.iqm, s.iqm_interval) for s in board.everyone if s.iqm_interval]
    if not standings:
        return None
    figure = drawing.new_figure(WIDTH, 0.9 + 0.35 * len(standings))
    axes = figure.add_subplot()
    rows = range(len(standings))
    names, means, ends = zip(*standings, strict=True)
    axes.hlines(rows, *np.transpose(ends), color=drawing.LINE_COLOUR, lw=6, alpha=0.4)
    axes.plot(means, rows, "o", color=drawing.LINE_COLOUR)
    axes.axvline(board.measure == "skill", color="black", ls="--", lw=1)
    axes.set_yticks(rows, names, parse_math=False)
    axes.set_ylim(len(standings) - 0.5, -0.5)
    axes.set_xlabel(f"IQM {board.measure} with its 95% interval; the dashed line is the optimum")
    if board.measure == "gap":
        axes.xaxis.set_major_formatter(PercentFormatter(1))
    return figure


def learning_curves(board: Board, scenario: str) -> Figure | None:
    """The median over seeds of the exact gap, and the band from the best seed to the worst."""
    figure = drawing.new_figure(WIDTH, 3.4)
    axes = figure.add_subplot()
    labels = []
    for agent, cell, style in _cells(board, scenario):
        curves = [[(p["decisions"], p["gap"]) for p in r.run["curve"]] for r in cell.records]
        decisions = [point[0] for point in max(curves, key=len) if point[0]]
        if len(decisions) > 1 and all(curves):
            gaps = np.array([np.interp(decisions, *np.transpose(curve)) for curve in curves])
            axes.plot(decisions, np.median(gaps, 0), **style)
            axes.fill_between(decisions, gaps.min(0), gaps.max(0), fc=style["color"], alpha=0.15)
            labels.append(agent)
    if not labels:
        return None
    if simple_gap := headroom(board, scenario):
        axes.axhline(simple_gap, color="black", ls=":")
        labels.append("best simple rule")
    axes.set_xscale("log")
    drawing.scale_curve(axes)
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_minor_formatter("")
    axes.set_ylim(-2e-5, 1.5 * axes.get_ylim()[1])
    _legend(figure, labels)
    return figure


def headroom(board: Board, scenario: str) -> float | None:
    """Read off a run, since solving a large system again would keep the report waiting."""
    results = [cell.records[-1].run["result"] for _, cell, _ in _cells(board, scenario)]
    worst = max(results, key=lambda result: result["gap"], default=None)
    if worst and worst.get("skill") is None:
        return 0.0
    return worst["gap"] / (1 - worst["skill"]) if worst and worst["gap"] > 1e-6 else None


def decisions(board: Board, scenario: str) -> Figure | None:
    """The policies of each agent's middle and worst seeds, against the optimal switches."""
    problem = TRACKS[board.track].problem(board.models[scenario])
    panels = []
    for agent, cell, _ in _cells(board, scenario):
        records = [r for r in cell.records if r.folder and (r.folder / POLICY).exists()]
        if len(records) > 1:
            panels += [(agent, "middle", records[len(records) // 2]), (agent, "worst", records[-1])]
        elif records:
            panels.append((agent, "only", records[0]))
    if not panels:
        return None
    rows = -(-len(panels) // 4)
    conditions = float(problem.observation_space.high[0])
    figure = drawing.new_figure(WIDTH, 0.6 + rows * min(0.95 + 0.16 * conditions, 3))
    key: dict[object, Artist] = {}
    for k, (agent, which, record) in enumerate(panels):
        axes = figure.add_subplot(rows, 4, k + 1)
        assert record.folder
        table = cast(Table, read_policy(record.folder / POLICY))
        table._draw(axes, problem.model)
        if legend := axes.get_legend():  # One serves all the panels.
            key |= {entry.get_label(): entry for entry in legend.legend_handles if entry}
            legend.remove()
        label = agent if which == "only" else f"{agent}, {which}"
        gap = percent(record.run["result"]["gap"])
        axes.set_title(textwrap.fill(f"{label}: {gap}", 32), fontsize=9, parse_math=False)
        axes.tick_params(labelsize=7)
        captions = axes.get_xlabel(), axes.get_ylabel()
        axes.set(xlabel="", ylabel="")
    figure.supxlabel(captions[0], fontsize=10)
    figure.supylabel(captions[1], fontsize=10)
    figure.legend(handles=key.values(), loc="outside upper center", ncols=5, frameon=False)
    return figure


def regret_curves(board: Board, scenario: str) -> Figure | None:
    figure = drawing.new_figure(WIDTH, 3.6)
    axes = figure.add_subplot()
    labels = []
    for agent, cell, style in _cells(board, scenario):
        results = [record.run["result"] for record in cell.records]
        if "total_regrets" in results[0]:
            means = (np.mean([r[key] for r in results], 0) for key in ("times", "total_regrets"))
            axes.plot(*means, **style)
            labels.append(agent)
    if not labels:
        return None
    axes.set(xlabel="time", ylabel="total regret, mean over draws", xlim=0, ylim=0)
    _legend(figure, labels)
    return figure


def _legend(figure: Figure, labels: list[str]) -> None:
    key = figure.legend(figure.axes[0].lines, labels, loc="outside right upper", frameon=False)
    for text in key.get_texts():
        text.set_parse_math(False)
