"""Where is there headroom, so that an agent must use the residual time to beat the simple rules?"""

import numpy as np
from matplotlib.ticker import PercentFormatter

import cbm_gym
from saving import new_figure, save

SCENARIOS = ("paper", "sharp", "rare-failures")
OPPORTUNITIES = np.geomspace(0.5, 100, 40)  # Unscheduled ones in a period.
COST_RATIOS = np.linspace(0.01, 0.8, 160)  # The unscheduled cost over the failure cost.


def headroom(model: cbm_gym.Model, opportunities: float, cost_ratio: float) -> float:
    varied = cbm_gym.load(
        model,
        unscheduled_rate=opportunities / model.period,
        cost_unscheduled=cost_ratio * model.cost_failure,
    )
    return cbm_gym.solve(varied).headroom


if __name__ == "__main__":
    figure = new_figure(11, 3.6)
    results = {}
    for axes, name in zip(figure.subplots(1, 3, sharey=True), SCENARIOS, strict=True):
        model = cbm_gym.load(name)
        grid = np.array([[headroom(model, k, c) for k in OPPORTUNITIES] for c in COST_RATIOS])
        mesh = axes.pcolormesh(OPPORTUNITIES, COST_RATIOS, grid, vmin=0, vmax=0.25, cmap="Blues")
        here = model.unscheduled_rate * model.period, model.cost_unscheduled / model.cost_failure
        axes.plot(*here, "*", color="#D55E00", ms=13)
        axes.set(title=f"around {name} (★)", xscale="log", xlabel="opportunities in a period")
        results[name] = {
            "headroom": cbm_gym.solve(model).headroom,
            "largest": grid.max(),
            "fraction_of_map_under_one_percent": np.mean(grid < 0.01),
        }
    figure.axes[0].set_ylabel("unscheduled cost over failure cost")
    figure.colorbar(mesh, ax=axes, label="headroom", format=PercentFormatter(1, 0), extend="max")
    save("headroom", results, figure)
