"""What the plots are made of. Nothing here needs a screen, and users' text stays text."""

import io
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import EngFormatter, MaxNLocator, PercentFormatter

from cbm_gym.model.component import ACTION_NAMES, Model
from cbm_gym.policies.plan import Plan
from cbm_gym.policies.words import runs

if TYPE_CHECKING:
    from cbm_gym.scoring.unknown_rates import Regret

ACTION_COLOURS = ("#E8E8E8", "#56B4E9", "#E69F00")
LINE_COLOUR = "#0072B2"
ABOVE: dict[str, Any] = {
    "loc": "lower center",
    "bbox_to_anchor": (0.5, 1),
    "ncols": 3,
    "frameon": False,
}
# The scheduled opportunity's column, in shares of the period.
VISIT_COLUMN = (-0.16, -0.04)


class _ShownFigure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows a figure unasked only once pyplot has made one."""
        return rendered(self)


def rendered(figure: Figure, kind: str = "png") -> bytes:
    picture = io.BytesIO()
    with warnings.catch_warnings():
        # A name in a script that the font lacks is drawn as boxes, which needs no warning.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(picture, format=kind)
    return picture.getvalue()


def new_figure(width: float, height: float) -> Figure:
    return _ShownFigure(figsize=(width, height), dpi=110, layout="constrained")


def set_title(figure: Figure, title: str) -> None:
    figure.suptitle(title, parse_math=False)


def draw_policy(
    axes: Axes, plan: Plan, model: Model, optimal: Plan | None = None, *, legend: bool = True
) -> list[Patch | Line2D]:
    """Each condition's action against residual time, with mixed colours for mixed actions.

    Returns the legend's entries.
    """
    n, colours = model.conditions, np.array([to_rgb(c) for c in ACTION_COLOURS[: plan.actions]])
    unit, rows = model.period if model.has_schedule else 1.0, np.arange(n + 1) + 0.5
    column, blends = np.array(VISIT_COLUMN) * unit, (plan.table @ colours).swapaxes(0, 1).clip(0, 1)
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


def label_clock(axes: Axes, period: float) -> None:
    ticks = [t for t in MaxNLocator(4).tick_values(0, period) if 0 <= t <= period]
    visit = sum(VISIT_COLUMN) / 2 * period
    axes.set_xticks([visit, *ticks], ["visit", *(f"{t:g}" for t in ticks)])
    axes.set_xlabel("unscheduled, by time to the next visit")


def scale_curve(axes: Axes) -> None:
    """Gap against decisions, on a scale that is logarithmic down to 0.01%."""
    axes.set_yscale("symlog", linthresh=1e-4, linscale=0.5)
    axes.yaxis.set_major_formatter(lambda gap, _: f"{100 * gap:g}%")
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.set(xlabel="decisions", ylabel="exact cost above the optimum")


def draw_curve(axes: Axes, decisions: list[int], gaps: list[float], headroom: float) -> None:
    axes.plot(decisions, gaps, color=LINE_COLOUR, marker=".", label="agent", clip_on=False)
    if headroom:
        axes.axhline(headroom, color="#D55E00", ls=":", label="best simple rule")
    scale_curve(axes)
    axes.set_ylim(min(0, *gaps), 3 * max(*gaps, headroom, 1e-4))
    axes.legend(**ABOVE)


def draw_gaps(axes: Axes, gaps: dict[str, float]) -> None:
    bars = axes.barh(range(len(gaps)), list(gaps.values()), color=LINE_COLOUR)
    axes.set_yticks(range(len(gaps)), list(gaps), parse_math=False)
    axes.bar_label(bars, [f"{gap:z.2%}" for gap in gaps.values()], padding=3)
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.locator_params("x", nbins=4)
    axes.set_xlabel("cost above the optimum")
    axes.margins(x=0.35)
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)


def draw_regret(axes: Axes, regret: "Regret") -> None:
    axes.plot([0, *regret.times], [0, *regret.total_regrets], color=LINE_COLOUR)
    axes.set(xlabel="time", ylabel="total regret, mean over draws", xlim=0, ylim=0)
