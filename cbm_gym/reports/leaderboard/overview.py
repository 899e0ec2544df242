"""The picture that opens the report: every learner on every ranked scenario."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from cbm_gym.benchmark.protocol import TRACKS
from cbm_gym.benchmark.standings import Board, Standing
from cbm_gym.io import plotting as drawing
from cbm_gym.reports.leaderboard import tables
from cbm_gym.reports.leaderboard.formats import formatter
from cbm_gym.reports.leaderboard.plots import WIDTH, shortfall

_ROW_INCHES = 0.26
_HEADING_ROWS = 2.4
_LINE_CHARACTERS = 90


def overview(boards: list[Board]) -> Figure | None:
    """Tracks with one scenario stand side by side, under the others.

    The offline tracks have too many logs for it, and pictures of their own.
    """
    boards = [board for board in boards if not TRACKS[board.track].uses_logs]
    shown = {b.track: (b, _competitors(b)) for b in boards if b.ranked and _competitors(b)}
    if not shown:
        return None
    narrow = [track for track, (board, _) in shown.items() if len(board.ranked) == 1]
    rows = [[track] * 2 for track in shown if track not in narrow]
    rows += [[*narrow, "."][i : i + 2] for i in range(0, len(narrow), 2)]
    heights = [max(len(shown[track][1]) for track in row if track in shown) for row in rows]
    figure = drawing.new_figure(WIDTH, _ROW_INCHES * (sum(heights) + _HEADING_ROWS * len(rows)))
    panels = figure.subplot_mosaic(rows, height_ratios=heights)  # type: ignore[arg-type]
    for track, (board, competitors) in shown.items():
        _draw(panels[track], board, competitors)
    return figure


def _competitors(board: Board) -> list[Standing]:
    return [s for s in board.everyone if s.agent not in TRACKS[board.track].baselines]


def _draw(axes: Axes, board: Board, competitors: list[Standing]) -> None:
    drawn = TRACKS[board.track].draws_models
    attribute, average = ("iqm", "IQM") if drawn else (board.measure, "median")
    cells = [[standing.scenarios.get(name) for name in board.ranked] for standing in competitors]
    values = np.array(
        [[getattr(c, attribute) if c and not c.failed else None for c in row] for row in cells],
        float,
    )
    shortfalls = shortfall(board, values)
    written = formatter(board.measure)
    # From a skill of 0 to one of 0.999, each further nine is as much darker.
    depths = np.log10(np.clip(shortfalls, 1e-3, 1)) / -3
    axes.imshow(depths, "Blues", vmin=0, vmax=1.15, aspect="auto")
    best = np.where(np.isnan(shortfalls), np.inf, shortfalls).argmin(0)
    for (row, column), value in np.ndenumerate(values):
        wins = row == best[column] and not np.isnan(value)
        text = "n/a" if np.isnan(value) else written(value)
        colour = "white" if depths[row, column] > 0.65 else "black"
        weight = 400 + 300 * wins
        axes.text(column, row, text, ha="center", va="center_baseline", c=colour, weight=weight)
        if wins:
            corner = column - 0.5, row - 0.5
            axes.add_patch(Rectangle(corner, 1, 1, fill=False, ec="#E69F00", lw=2, clip_on=False))
    columns = _LINE_CHARACTERS // max(len(board.ranked), 2)
    headings = [textwrap.fill(tables.heading(board, name), columns) for name in board.ranked]
    axes.set_xticks(range(len(headings)), headings, parse_math=False)
    axes.set_yticks(range(len(competitors)), [s.label for s in competitors], parse_math=False)
    axes.tick_params(length=0, labeltop=True, labelbottom=False)
    axes.set_title(
        f"{board.track}: {average} {board.measure}", loc="left", fontsize=10, weight="bold"
    )
    axes.spines[:].set_visible(False)
