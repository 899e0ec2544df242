"""What is a spare worth? The optimum as one part gains components that it does not need."""

from matplotlib.ticker import MaxNLocator, PercentFormatter, StrMethodFormatter

import cbm_gym
from saving import BLUE, new_figure, save

# For each scenario, the part that gains spares, and the most that it gains.
CASES = {"pump-station": ("main", 5), "remote-farm": ("turbine", 16)}


def optimum(scenario: str, name: str, spares: int) -> dict[str, float]:
    needed = next(part.needed for part in cbm_gym.load(scenario).parts if part.name == name)
    best = cbm_gym.solve(cbm_gym.load(scenario, **{name: {"count": needed + spares}}))
    availability = cbm_gym.score(best.policy, best.model).availability
    assert availability is not None
    return {"spares": spares, "cost": best.cost, "availability": availability[name]}


if __name__ == "__main__":
    figure = new_figure(9, 5.4)
    results = {}
    columns = figure.subplots(2, len(CASES), sharex="col").T
    for (top, bottom), (scenario, (name, most)) in zip(columns, CASES.items(), strict=True):
        results[scenario] = rows = [optimum(scenario, name, spares) for spares in range(most + 1)]
        for axes, key in ((top, "cost"), (bottom, "availability")):
            axes.plot([row[key] for row in rows], ".-", color=BLUE, clip_on=False)
            axes.spines[["top", "right"]].set_visible(False)
        top.set(title=scenario, ylabel="optimal cost per unit of time", ylim=0)
        top.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        bottom.set(xlabel=f"spare units of the part “{name}”", ylabel="availability of that part")
        bottom.xaxis.set_major_locator(MaxNLocator(integer=True))
        bottom.yaxis.set_major_formatter(PercentFormatter(1))
    save("spare_value", results, figure)
