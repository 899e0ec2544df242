"""What the plots are made of. Nothing here needs a screen, and users' text stays text."""

import io
import textwrap
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator, PercentFormatter

from cbm_gym.io import files
from cbm_gym.io.text import amount, percent

ACTION_COLOURS = ("#E8E8E8", "#56B4E9", "#E69F00")
LINE_COLOUR = "#0072B2"
ABOVE: dict[str, Any] = {
    "loc": "lower center",
    "bbox_to_anchor": (0.5, 1),
    "ncols": 3,
    "frameon": False,
}
_TITLE_CHARACTERS_PER_INCH = 10
# The scheduled opportunity's column, in fractions of the period.
SCHEDULED_COLUMN = (-0.16, -0.04)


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
    """Matplotlib's own wrapping would read a user's text as mathematics."""
    width = int(_TITLE_CHARACTERS_PER_INCH * figure.get_figwidth())
    figure.suptitle(textwrap.fill(title, width), parse_math=False)


def label_clock(axes: Axes, period: float) -> None:
    ticks = [t for t in MaxNLocator(4).tick_values(0, period) if 0 <= t <= period]
    column = sum(SCHEDULED_COLUMN) / 2 * period
    axes.set_xticks([column, *ticks], ["scheduled", *(f"{t:g}" for t in ticks)])
    axes.get_xticklabels()[0].set_horizontalalignment("right")  # Clear of the tick at 0.
    axes.set_xlabel("unscheduled, by residual time")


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
    _draw_bars(axes, gaps, percent, "cost above the optimum")
    axes.xaxis.set_major_formatter(PercentFormatter(1))


def draw_costs(axes: Axes, costs: dict[str, float]) -> None:
    _draw_bars(axes, costs, amount, "cost per unit of time")


def _draw_bars(
    axes: Axes, values: dict[str, float], written: Callable[[float], str], label: str
) -> None:
    bars = axes.barh(range(len(values)), list(values.values()), color=LINE_COLOUR)
    axes.set_yticks(range(len(values)), list(values), parse_math=False)
    axes.bar_label(bars, list(map(written, values.values())), padding=3)
    axes.locator_params("x", nbins=4)
    axes.set_xlabel(label)
    axes.margins(x=0.35)
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)


def draw_regret(axes: Axes, times: list[float], total_regrets: list[float]) -> None:
    axes.plot([0, *times], [0, *total_regrets], color=LINE_COLOUR)
    axes.set(xlabel="time", ylabel="total regret, mean over draws", xlim=0, ylim=0)


def save(figure: Figure, path: Path) -> None:
    files.write(path, rendered(figure, path.suffix[1:].lower()))
