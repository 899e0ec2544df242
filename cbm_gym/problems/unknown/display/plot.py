"""Where the Bayes-optimal policy waits in order to learn, as a picture."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from cbm_gym.io import plotting
from cbm_gym.problems.unknown.display.describe import FAILURES, opportunities, replacements
from cbm_gym.problems.unknown.solver.optimum import BayesOptimum

# In the order of 2 · (the optimal policy replaces) + (plug-in replaces).
_REGIONS = {
    "both wait": plotting.ACTION_COLOURS[0],
    "waits to learn; plug-in replaces": "#D55E00",
    "replaces; plug-in waits": "#009E73",
    "both replace": plotting.ACTION_COLOURS[1],
}
_POINTS = 300
_SHORTEST_TIME = 0.01


def policy_figure(optimum: BayesOptimum, title: str) -> Figure:
    """A panel for each kind of opportunity and each count of failures."""
    kinds = opportunities(optimum.prior.model)
    figure = plotting.new_figure(9, 1.2 + 2.2 * len(kinds))
    panels = figure.subplots(len(kinds), len(FAILURES), sharex=True, sharey=True, squeeze=False)
    for row, (kind, elapsed) in zip(panels, kinds.items(), strict=True):
        for axes, failures in zip(row, FAILURES, strict=True):
            _draw_regions(axes, optimum, elapsed, failures)
            axes.set_title(f"{kind}, {failures} failure{'s' * (failures != 1)}", fontsize="medium")
        row[0].set_ylabel("total time spent worn")
    for axes in panels[-1]:
        axes.set_xlabel("period")
    handles = [Patch(color=colour, label=label) for label, colour in _REGIONS.items()]
    figure.legend(handles=handles, loc="outside lower center", ncols=4, frameon=False)
    plotting.set_title(figure, title)
    return figure


def _draw_regions(axes: Axes, optimum: BayesOptimum, elapsed: float, failures: int) -> None:
    periods = optimum.grid.periods
    shortest = _SHORTEST_TIME * min(1, optimum.grid.exposures[0])
    edges = np.geomspace(shortest, periods, _POINTS + 1)
    times = np.sqrt(edges[:-1] * edges[1:])
    regions = np.full((_POINTS, periods), np.nan)
    for period in range(periods):
        possible = times <= period + elapsed
        optimal, plug_in = replacements(optimum, period, elapsed, failures, times[possible])
        regions[possible, period] = 2 * optimal + plug_in
    colours = ListedColormap(list(_REGIONS.values()))
    columns = np.arange(periods + 1) + 0.5
    rows = edges * optimum.prior.model.period
    axes.pcolormesh(columns, rows, regions, cmap=colours, vmin=0, vmax=len(_REGIONS) - 1)
    axes.set_yscale("log")
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    axes.spines[["top", "right"]].set_visible(False)
