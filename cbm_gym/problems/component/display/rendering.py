"""The recent sample path, as text or as a picture. Events are rows of time, condition and kind."""

from typing import TYPE_CHECKING

import numpy as np

from cbm_gym.io.text import COLUMNS
from cbm_gym.problems.component.dynamics.layout import (
    FAILED,
    REPAIRED,
    REPLACED,
    SCHEDULED,
    UNSCHEDULED,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SHOWN_EVENTS = 40
# In text, a later mark overwrites an earlier one in the same column.
_OPPORTUNITIES = {UNSCHEDULED: ("u", "unscheduled"), SCHEDULED: ("S", "scheduled")}
_OUTCOMES = {REPAIRED: ("r", "repair"), REPLACED: ("R", "replacement"), FAILED: ("X", "failure")}


def as_text(events: np.ndarray, conditions: int) -> str:
    times, levels, kinds = events[-SHOWN_EVENTS:].T
    columns = ((times - times[0]) / (np.ptp(times) or 1) * (COLUMNS - 1)).round().astype(int)
    path = np.full((conditions, COLUMNS), " ")
    for level, start, stop in zip(levels, columns, [*columns[1:], columns[-1]], strict=True):
        path[conditions - int(level), start : max(stop, start + 1)] = "-"
    rows = {f"condition {conditions - i}": row for i, row in enumerate(path)}
    for label, marks in (("opportunity", _OPPORTUNITIES), ("event", _OUTCOMES)):
        rows[label] = np.full(COLUMNS, " ")
        for kind, (letter, _) in marks.items():
            rows[label][columns[kinds == kind]] = letter
    legend = ", ".join(" ".join(mark) for mark in (_OPPORTUNITIES | _OUTCOMES).values())
    lines = [f"{label:>12} |{''.join(row)}|" for label, row in rows.items()]
    return "\n".join([*lines, f"{'time':>12}  {times[0]:<36.6g}{times[-1]:>36.6g}", legend, ""])


def as_pixels(events: np.ndarray, conditions: int) -> np.ndarray:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 3.2), dpi=100)
    figure.subplots_adjust(left=0.09, right=0.98, bottom=0.16, top=0.86)
    _draw(figure.add_subplot(), events[-SHOWN_EVENTS:], conditions)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.array(canvas.buffer_rgba())[..., :3].copy()


def _draw(axes: "Axes", events: np.ndarray, conditions: int) -> None:
    from matplotlib.ticker import MaxNLocator

    times, levels, kinds = events.T
    axes.step(times, levels, where="post", color="#222222", zorder=2)
    axes.plot(times[-1], levels[-1], ".", color="#222222")  # The first frame has no line yet.
    if not np.ptp(times):
        axes.set_xlim(times[0] - 0.05, times[0] + 1)
    for kind, colour, line in ((SCHEDULED, "#0072B2", "-"), (UNSCHEDULED, "#999999", ":")):
        label = _OPPORTUNITIES[kind][1]
        at = times[kinds == kind]
        axes.vlines(at, 0, conditions + 1, color=colour, ls=line, lw=1, label=label, zorder=1)
    for kind, colour, marker in (
        (REPLACED, "#009E73", "o"),
        (REPAIRED, "#E69F00", "^"),
        (FAILED, "#D55E00", "X"),
    ):
        at = kinds == kind
        label = _OUTCOMES[kind][1]
        axes.scatter(times[at], levels[at], 70, colour, marker=marker, label=label, zorder=3)
    axes.set(xlabel="time", ylabel="condition", ylim=(0.6, conditions + 0.4))
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=5, frameon=False)
