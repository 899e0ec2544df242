"""A system's policy as pictures of what it does in the situations that it meets."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.ticker import MaxNLocator, PercentFormatter

from cbm_gym.io.plotting import ABOVE, ACTION_COLOURS, LINE_COLOUR, SCHEDULED_COLUMN, label_clock
from cbm_gym.model.system import System, has_downtime
from cbm_gym.problems.system.display.describe import condition_in_words
from cbm_gym.problems.system.policy import SystemPlan
from cbm_gym.problems.system.solver.evaluation import LongRun
from cbm_gym.problems.system.solver.occupancy import Occupancy
from cbm_gym.problems.system.solver.process import process_of

# Rows are shown up to the count in condition 1 that all but this fraction of opportunities keep to.
_UNSHOWN = 1e-3
_LABEL_COLUMNS = 36
_COLOURS = LinearSegmentedColormap.from_list("workload", [*ACTION_COLOURS[:2], "#08306B"])


def occupancy_of(plan: SystemPlan, system: System) -> Occupancy:
    return Occupancy(LongRun(process_of(system), plan))


def size_for(system: System) -> tuple[float, float]:
    """Of a figure with room for every label of `draw_priorities`, in inches."""
    labels = _labels(system)
    lines = 1 + max((label.count("\n") for label in labels), default=0)
    return 11, max(4.4, 1.5 + len(labels) * (0.06 + 0.14 * lines))


def _labels(system: System) -> list[str]:
    """One for each worn group. The font may lack a name's letters, so that part is numbered too."""
    names = [
        part.name if max(map(ord, part.name)) < 256 else f"{part.name} (part {number})"
        for number, part in enumerate(system.parts, 1)
    ]
    return [
        textwrap.fill(f"{name}, {condition_in_words(condition)}", _LABEL_COLUMNS)
        for name, part in zip(names, system.parts, strict=True)
        for condition in range(part.worst_condition, part.conditions)
    ]


def draw_workload(axes: Axes, occupancy: Occupancy) -> None:
    """How many it replaces, by the time left and by how many are in the worst condition."""
    system = occupancy.system
    met = occupancy.met.sum(1)
    shown = max(int(np.searchsorted(met.cumsum(), (1 - _UNSHOWN) * met.sum())) + 1, 2)
    replaced = occupancy.mean_replaced()[:shown]
    rows = np.arange(shown + 1) - 0.5
    unit = system.period if system.has_schedule else 1.0
    between = replaced[:, :-1]
    most = max(np.nan_to_num(replaced if system.has_schedule else between).max(), 1)
    style: dict[str, Any] = {"cmap": _COLOURS, "vmin": 0, "vmax": most}
    edges = np.linspace(0, unit, between.shape[1] + 1)
    mesh = axes.pcolormesh(edges, rows, between, rasterized=True, **style)
    if system.has_schedule:
        axes.pcolormesh(np.array(SCHEDULED_COLUMN) * unit, rows, replaced[:, -1:], **style)
        label_clock(axes, unit)
    else:
        axes.set(xticks=[], xlabel="at every opportunity")
    axes.hlines(rows[1:-1], *axes.get_xlim(), color="white", lw=1.5 if shown < 20 else 0.3)
    axes.set_ylabel(f"components in condition 1{' or failed' * has_downtime(system)}")
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    axes.spines[:].set_visible(False)
    assert axes.figure is not None
    axes.figure.colorbar(mesh, ax=axes, label="mean replaced (white: almost never met)")


def draw_priorities(axes: Axes, occupancy: Occupancy) -> None:
    """Which it replaces when it acts."""
    system = occupancy.system
    worn = occupancy.states.worn_groups
    kinds = [("scheduled", occupancy.scheduled, LINE_COLOUR)] * system.has_schedule
    kinds.append(("unscheduled", occupancy.unscheduled, ACTION_COLOURS[2]))
    height = 0.8 / len(kinds)
    for k, (label, fractions, colour) in enumerate(kinds):
        places = np.arange(len(worn)) + (k + 0.5) * height - 0.4
        axes.barh(places, fractions[worn], height, color=colour, label=label)
    axes.set_yticks(range(len(worn)), _labels(system), parse_math=False, fontsize=9)
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.set(
        xlabel="fraction replaced, when anything is",
        xlim=(0, 1),
        ylim=(max(len(worn), 1) - 0.5, -0.5),
    )
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(**ABOVE)
