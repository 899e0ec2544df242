"""On plants that nobody chose, what do the printed rule and the savings learner save on the
opportunistic rule, and how close do they come to the optimum?
"""

import math
import re
import statistics

import numpy as np

import cbm_gym
from saving import BLUE, new_figure, save

SCENARIOS = (
    "six-parts",
    "small-crew",
    "wind-farm",
    "large-wind-farm",
    "pump-station",
    "remote-farm",
)
SEEDS = range(200, 220)  # The method was developed on lower seeds.
MOST_STATES = 600
STEPS = 500_000
LABELS = {"printed": "the rule that solve prints", "savings": "the savings learner"}


def random_plant(seed: int, downtime: bool) -> cbm_gym.System:
    """One to four parts, drawn again until there are several components and few enough states."""
    rng = np.random.default_rng([seed, downtime])
    while True:
        kinds = int(rng.integers(1, 5))
        down = [downtime and (p == 0 or rng.random() < 0.5) for p in range(kinds)]
        parts = [random_part(rng, 16 // kinds, stays_down) for stays_down in down]
        components = sum(part.count for part in parts)
        shared = {
            "period": rng.uniform(0.5, 4) if downtime or rng.random() < 0.9 else math.inf,
            "unscheduled_rate": rng.choice([0, 1, 4]) * rng.uniform(0.5, 1.5),
            "setup_scheduled": rng.choice([0, 1000, 3000]),
            "setup_unscheduled": rng.choice([0, 2000, 4000, 10_000]),
        }
        crew = int(rng.integers(1, components // 2 + 2))
        overtime = rng.choice([0, 1000, 5000])
        plant = cbm_gym.System(
            parts=parts, crew=crew if overtime else None, overtime=overtime, **shared
        )
        if components >= 3 and plant.states <= MOST_STATES:
            return plant


def random_part(rng: np.random.Generator, most: int, stays_down: bool) -> cbm_gym.Part:
    count = int(rng.integers(1, most + 1))
    price = rng.uniform(200, 1500)
    return cbm_gym.Part(
        count=count,
        wear_rates=np.sort(rng.uniform(0.3, 2.5, rng.integers(2, 5)))[::-1].tolist(),
        cost_failure=rng.uniform(5000, 30_000) / (10 if stays_down else 1),
        cost_scheduled=price,
        cost_unscheduled=price * rng.uniform(1, 4),
        cost_downtime=10 ** rng.uniform(3.7, 5.3) if stays_down else None,
        needed=max(count - int(rng.integers(3)), 1) if stays_down else None,
    )


def printed(plant: cbm_gym.System) -> tuple[str, float]:
    """The name of the rule that `describe` gives, and its exact cost."""
    found = re.match(r"A rule to follow: (.+?)\. It costs (\S+)", cbm_gym.solve(plant).describe())
    assert found
    return found[1], float(found[2].replace(",", ""))


def measure(plant: cbm_gym.System, seed: int | None) -> dict[str, object]:
    best = cbm_gym.solve(plant)
    name, cost = printed(plant)
    costs = {"printed": cost}
    if seed is not None:
        result = cbm_gym.train("savings", plant, STEPS, seed).result
        costs["savings"] = result.cost  # type: ignore[union-attr]
    baseline = best.opportunistic_cost
    by_rule = {
        label: {"gap": best.gap(cost), "skill": best.skill(cost), "saving": 1 - cost / baseline}
        for label, cost in costs.items()
    }
    gaps = {"headroom": best.headroom, "opportunistic_gap": best.gap(baseline)}
    return {"seed": seed, **gaps, "rule": name, **by_rule}


def summary(rows: list, label: str) -> dict[str, float]:
    savings = [row[label]["saving"] for row in rows]
    gaps = [row[label]["gap"] for row in rows]
    return {
        "median_saving": statistics.median(savings),
        "least_saving": min(savings),
        "largest_saving": max(savings),
        "median_gap": statistics.median(gaps),
        "largest_gap": max(gaps),
    }


if __name__ == "__main__":
    figure = new_figure(9, 3.8)
    results = {}
    panels = figure.subplots(1, 2, sharex=True, sharey=True)
    for axes, kind in zip(panels, ("without downtime", "with downtime"), strict=True):
        rows: list = [measure(random_plant(seed, kind == "with downtime"), seed) for seed in SEEDS]
        baseline_gaps = [100 * row["opportunistic_gap"] for row in rows]
        results[kind] = {
            "median_headroom": statistics.median(row["headroom"] for row in rows),
            "median_opportunistic_gap": statistics.median(baseline_gaps) / 100,
            **{label: summary(rows, label) for label in LABELS},
            "plants": rows,
        }
        for (label, text), style, colour in zip(
            LABELS.items(), "ox", (BLUE, "#D55E00"), strict=True
        ):
            gaps = [100 * row[label]["gap"] for row in rows]
            axes.plot(baseline_gaps, gaps, style, color=colour, label=text, clip_on=False)
        axes.axline((0, 0), slope=1, color="grey", ls=":", label="the opportunistic rule")
        axes.set(title=kind, xlabel="the opportunistic rule's cost above the optimum, %")
        axes.spines[["top", "right"]].set_visible(False)
    panels[0].set(ylabel="cost above the optimum, %", xlim=0, ylim=0)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    scenarios = {name: measure(cbm_gym.load(name), None) for name in SCENARIOS}
    save("random_plants", {"steps": STEPS, "scenarios": scenarios, **results}, figure)
