"""When does the paper's rule for one component stop being enough for a system?"""

import numpy as np
from matplotlib.ticker import PercentFormatter

import cbm_gym
from saving import new_figure, save

SCENARIOS = ("small-crew", "wind-farm")
SETUPS = (0, 250, 500, 1000, 2000, 4000, 8000)  # At an unscheduled opportunity.
OVERTIMES = (0, 500, 2000, 6000)
COLOURS = ("#222222", "#56B4E9", "#0072B2", "#D55E00")


def gap(scenario: str, setup: float, overtime: float) -> float:
    system = cbm_gym.load(scenario, setup_unscheduled=setup, overtime=overtime)
    return cbm_gym.score(cbm_gym.load_policy("each-alone", system), system).gap


if __name__ == "__main__":
    figure = new_figure(9, 3.8)
    results = {}
    for axes, name in zip(figure.subplots(1, 2, sharey=True), SCENARIOS, strict=True):
        results[name] = gaps = np.array([[gap(name, s, o) for s in SETUPS] for o in OVERTIMES])
        for overtime, row, colour in zip(OVERTIMES, gaps, COLOURS, strict=True):
            axes.plot(row, ".-", color=colour, label=f"{overtime:,}", clip_on=False)
        system = cbm_gym.load(name)
        axes.set_title(f"{name}: {system.components} components, a crew of {system.crew}")
        axes.set_xticks(range(len(SETUPS)), [f"{setup:,}" for setup in SETUPS])
        axes.set_xlabel("set-up at an unscheduled opportunity")
        axes.spines[["top", "right"]].set_visible(False)
    first = figure.axes[0]
    first.set(ylabel="each-alone's cost above the optimum", ylim=0)
    first.yaxis.set_major_formatter(PercentFormatter(1, 0))
    figure.legend(*first.get_legend_handles_labels(), title="overtime", loc="outside right center")
    save("each_alone", {"setups": SETUPS, "overtimes": OVERTIMES, "gaps": results}, figure)
