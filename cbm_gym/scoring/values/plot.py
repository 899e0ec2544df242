"""A critic beside the truth. Importing this loads Matplotlib."""

import math

import numpy as np
from matplotlib.figure import Figure

from cbm_gym.io import plotting
from cbm_gym.scoring.values.comparison import Curves

_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#56B4E9", "#CC79A7")


def plot_comparison(title: str, period: float, curves: Curves, pairs: np.ndarray) -> Figure:
    figure = plotting.new_figure(10, 4.6)
    left, right = figure.subplots(1, 2, width_ratios=(3, 2))
    has_schedule = period < math.inf
    for k, (label, colour) in enumerate(zip(curves.labels, _COLOURS, strict=False)):
        truths = curves.truths[k]
        estimates = curves.estimates[k]
        place = k
        if has_schedule:
            times = curves.fractions[1:] * period
            left.plot(times, truths[1:], color=colour)
            left.plot(times, estimates[1:], color=colour, ls="--")
            place = np.linspace(*plotting.SCHEDULED_COLUMN, len(curves.labels))[k] * period
        left.plot(place, truths[0], "o", color=colour, label=label)
        left.plot(place, estimates[0], "o", color=colour, markerfacecolor="none")
    if has_schedule:
        plotting.label_clock(left, period)
    else:
        left.set(xticks=[], xlabel="at every opportunity")
    left.set_ylabel("truth (solid) and critic (dashed, hollow)")
    left.legend(**plotting.ABOVE, fontsize=8)

    right.plot(*pairs, ".", color=plotting.LINE_COLOUR, alpha=0.15, markersize=4)
    right.update_datalim(pairs[::-1].T)  # The same range on both axes.
    right.axline((pairs[0].mean(),) * 2, slope=1, color="black", lw=0.8)
    right.set(xlabel="truth, over the stationary distribution", ylabel="critic")
    right.locator_params(nbins=5)
    for axes in (left, right):
        axes.spines[["top", "right"]].set_visible(False)
    plotting.set_title(figure, title)
    return figure
