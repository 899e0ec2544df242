"""A component's policy as a picture."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from cbm_gym.io.plotting import ABOVE, ACTION_COLOURS, SCHEDULED_COLUMN, label_clock
from cbm_gym.model.component import ACTION_NAMES, Model
from cbm_gym.problems.component.display.describe import runs
from cbm_gym.problems.component.policy import Plan


def draw_policy(
    axes: Axes, plan: Plan, model: Model, optimal: Plan | None = None, *, legend: bool = True
) -> list[Patch | Line2D]:
    """Each condition's action against residual time, with mixed colours for mixed actions.

    Returns the legend's entries.
    """
    n = model.conditions
    colours = np.array([to_rgb(c) for c in ACTION_COLOURS[: plan.actions]])
    unit = model.period if model.has_schedule else 1.0
    rows = np.arange(n + 1) + 0.5
    column = np.array(SCHEDULED_COLUMN) * unit
    blends = (plan.table @ colours).swapaxes(0, 1).clip(0, 1)
    if model.unscheduled_rate:
        axes.pcolormesh(plan.edges * unit, rows, blends[:, :-1])
    if model.has_schedule:
        axes.pcolormesh(column, rows, blends[:, -1:])
    if model.has_schedule and model.unscheduled_rate:
        label_clock(axes, unit)
    else:
        axes.set(xticks=[], xlabel="at every opportunity")
    axes.hlines(rows[1:-1], *axes.get_xlim(), color="white", lw=1.5 if n < 20 else 0.3)
    axes.set_ylabel("reading" if model.sensor else "condition")
    axes.set_yticks(range(1, n + 1, 1 + n // 12))
    axes.spines[:].set_visible(False)

    handles: list[Patch | Line2D] = [
        Patch(color=colour, label=name) for colour, name in zip(colours, ACTION_NAMES, strict=False)
    ]
    if not plan.deterministic:
        handles.append(Patch(color=colours.mean(0), label="a blend: at random"))
    if optimal is not None and len(optimal.edges) > 2 and model.unscheduled_rate:
        for condition in range(1, n + 1):
            switches = [start * unit for start, _, _ in runs(optimal, condition)[1:]]
            axes.vlines(switches, condition - 0.5, condition + 0.5, color="black", ls="--")
        handles.append(Line2D([], [], color="black", ls="--", label="optimal switch"))
    if legend:
        axes.legend(handles=handles, columnspacing=1, handlelength=1.5, **ABOVE)
    return handles
