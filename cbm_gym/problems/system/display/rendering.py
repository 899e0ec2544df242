"""Each component's recent path, as text or as a picture: a row of conditions, and its events."""

from dataclasses import dataclass

import numpy as np

from cbm_gym.io.text import COLUMNS
from cbm_gym.model.system import System, each_component, has_downtime
from cbm_gym.problems.system.dynamics.simulator import TRACED_STEPS, TracedStep

MOST_SHOWN = 100
_PIXEL_COLUMNS = 720
_DOWN_COLOUR = "#7B3294"
_SYMBOLS = "0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNO"


@dataclass(frozen=True)
class Paths:
    """`conditions` is by component and column. Events are pairs of a component and a time."""

    names: list[str]
    start: float
    end: float
    conditions: np.ndarray
    new: np.ndarray
    replacements: list[tuple[int, float]]
    failures: list[tuple[int, float]]
    opportunities: list[tuple[bool, float]]


def paths_of(steps: list[TracedStep], system: System, columns: int) -> Paths:
    """A full trace has lost the start of its first step, so that step only sets the clock."""
    start = 0.0
    first_unscheduled = not system.has_schedule
    if len(steps) == TRACED_STEPS:
        start = steps[0].time
        first_unscheduled = steps[0].unscheduled
        steps = steps[1:]
    new = np.array([part.conditions for part in each_component(system)])
    worst = np.array([part.worst_condition for part in each_component(system)])
    ends = [step.time for step in steps]
    conditions = np.repeat(new[:, None], columns, axis=1)
    if steps:
        times = start + (np.arange(columns) + 0.5) / columns * (ends[-1] - start)
        for column, k in enumerate(np.searchsorted(ends, times).clip(max=len(steps) - 1)):
            ahead = np.add.reduceat(steps[k].leaving > times[column], new.cumsum() - new, dtype=int)
            conditions[:, column] = ahead.clip(worst)
    names = [
        f"{part.name} {i + 1}" if part.count > 1 else part.name
        for part in system.parts
        for i in range(part.count)
    ]
    replaced = zip(steps, [start, *ends], strict=False)
    failed = [(step.failed, step.time) for step in steps if step.failed is not None]
    return Paths(
        names=names[:MOST_SHOWN],
        start=start,
        end=max([start, *ends]),
        conditions=conditions[:MOST_SHOWN],
        new=new[:MOST_SHOWN],
        replacements=[(k, at) for step, at in replaced for k in step.replaced if k < MOST_SHOWN],
        failures=[(k, at) for k, at in failed if k < MOST_SHOWN],
        opportunities=[
            (first_unscheduled, start),
            *((step.unscheduled, step.time) for step in steps),
        ],
    )


def as_text(steps: list[TracedStep], system: System) -> str:
    paths = paths_of(steps, system, COLUMNS)

    def column(time: float) -> int:
        return min(
            int((time - paths.start) / (paths.end - paths.start or 1) * COLUMNS), COLUMNS - 1
        )

    rows = np.array(list(_SYMBOLS))[paths.conditions]
    rows[paths.conditions == paths.new[:, None]] = "-"
    for letter, events in (("R", paths.replacements), ("X", paths.failures)):
        for component, time in events:
            rows[component, column(time)] = letter
    opportunities = np.full(COLUMNS, " ")
    for unscheduled, time in sorted(paths.opportunities, reverse=True):
        opportunities[column(time)] = "u" if unscheduled else "S"
    labels = [*paths.names, "opportunity"]
    width = max(map(len, labels))
    lines = [
        f"{label:>{width}} |{''.join(row)}|"
        for label, row in zip(labels, [*rows, opportunities], strict=True)
    ]
    times = f"{'time':>{width}}  {paths.start:<36.6g}{paths.end:>36.6g}"
    legend = "- new, a number the condition, R replacement, X failure, u unscheduled, S scheduled"
    legend += ", 0 down" * has_downtime(system)
    return "\n".join([*lines, times, legend + _left_out(system), ""])


def as_pixels(steps: list[TracedStep], system: System) -> np.ndarray:
    from matplotlib import colormaps
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    paths = paths_of(steps, system, _PIXEL_COLUMNS)
    count = len(paths.names)
    figure = Figure(figsize=(8, 3.2 if count <= 20 else 6.4), dpi=100, layout="constrained")
    axes = figure.add_subplot()
    worn = (paths.new[:, None] - paths.conditions) / np.maximum(paths.new[:, None] - 1, 1)
    extent = paths.start, paths.end if steps else 1, count - 0.5, -0.5
    worn[paths.conditions == 0] = np.nan
    colours = colormaps["Oranges"].with_extremes(bad=_DOWN_COLOUR)
    axes.imshow(worn, colours, aspect="auto", interpolation="none", vmin=0, vmax=1.5, extent=extent)
    for kind, label, colour, line in (
        (False, "scheduled", "#0072B2", "-"),
        (True, "unscheduled", "#999999", ":"),
    ):
        at = [time for unscheduled, time in paths.opportunities if unscheduled == kind]
        axes.vlines(at, -0.5, count - 0.5, color=colour, ls=line, lw=1, label=label)
    for events, label, colour, marker in (
        (paths.replacements, "replacement", "#009E73", "o"),
        (paths.failures, "failure", "#222222", "X"),
    ):
        rows, at = np.reshape(events, (-1, 2)).T
        size = np.clip(700 / count, 12, 60)
        axes.scatter(at, rows, size, colour, marker=marker, label=label, zorder=3, clip_on=False)
    named = range(0, count, -(-count // 20))
    labels = [paths.names[k] for k in named]
    # Long names are set smaller and not cut, since they may differ only at their ends.
    fontsize = np.clip(240 / max(map(len, labels)), 5, 8)
    axes.set_yticks(named, labels, parse_math=False, fontsize=fontsize)
    axes.set_xlabel(
        "time; darker is more worn" + ", purple is down" * has_downtime(system) + _left_out(system)
    )
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.array(canvas.buffer_rgba())[..., :3].copy()


def _left_out(system: System) -> str:
    return f"; the first {MOST_SHOWN} components are shown" * (system.components > MOST_SHOWN)
