"""Table 1 and the figures of Kálosi, Kapodistria and Resing, from the closed forms."""

import csv
from pathlib import Path

import gymnasium as gym
import numpy as np
from matplotlib.axes import Axes

import cbm_gym
from cbm_gym import paper
from saving import new_figure, save

# The published costs, with the block for cost_scheduled 9000 under its true periods.
PUBLISHED = Path(__file__).parents[1] / "tests" / "samples" / "table1.csv"
REGIMES = {
    "paper": "a threshold",
    "equal-costs": "every opportunity",
    "scheduled-only": "scheduled only",
    "run-to-failure": "never replace",
}


def table_one() -> list[dict[str, float]]:
    rows = []
    for line in csv.DictReader(PUBLISHED.read_text().splitlines()):
        published = {name: float(value) for name, value in line.items()}
        fields = {
            name: published[name] for name in ("cost_scheduled", "period", "unscheduled_rate")
        }
        model = cbm_gym.load("paper", **fields)
        costs = {
            "optimal": paper.optimal_cost(model),
            "scheduled_only": paper.scheduled_only_cost(model),
            "always": paper.threshold_cost(model, 0),
        }
        error = max(abs(cost - published[name]) for name, cost in costs.items())
        rows.append(fields | costs | {"error": error, "headroom": cbm_gym.solve(model).headroom})
    return rows


def draw_sample_path(axes: Axes) -> None:
    env = gym.make("CBM-v0", render_mode="rgb_array")
    policy = cbm_gym.solve("paper").memoryless_policy
    observation, _ = env.reset(seed=2)
    for _ in range(30):
        observation, *_ = env.step(policy(observation))
    axes.imshow(np.asarray(env.render()))
    axes.set_title("A simulated path under the optimal policy")
    axes.axis("off")


def draw_difference(axes: Axes, scenario: str) -> None:
    model = cbm_gym.load(scenario)
    times = np.linspace(0, model.period, 200)
    worn, new = paper.value_functions(model, times)
    axes.plot(times, worn - new, label="F₁ − F₂")
    axes.axhline(model.cost_unscheduled, color="#D55E00", ls="--", label="unscheduled cost")
    axes.axhline(model.cost_scheduled, color="#009E73", ls=":", label="scheduled cost")
    axes.set(title=REGIMES[scenario], xlabel="residual time", ylim=(3000, 12_500))


def draw_costs(axes: Axes) -> None:
    best = cbm_gym.solve("paper")
    thresholds = np.linspace(0, 4, 200)
    axes.plot(thresholds, [paper.threshold_cost("paper", x) for x in thresholds])
    axes.plot(paper.optimal_threshold("paper"), best.cost, "o", label=f"t* = {best.threshold:.4f}")
    axes.set(title="Cost against threshold", xlabel="threshold", ylabel="cost per time")
    axes.legend()


if __name__ == "__main__":
    rows = table_one()
    print("c_so  period  rate  optimal  scheduled only   always")
    for row in rows:
        print("{:4.0f} {:7g} {:5g} {:8.2f} {:15.2f} {:8.2f}".format(*row.values()))
    figure = new_figure(12, 6.4)
    top, bottom = np.ravel(figure.subfigures(2, 1))  # type: ignore[arg-type]
    left, right = top.subplots(1, 2, width_ratios=(2, 1))
    draw_sample_path(left)
    draw_costs(right)
    for axes, scenario in zip(bottom.subplots(1, 4, sharey=True), REGIMES, strict=True):
        draw_difference(axes, scenario)
    bottom.axes[-1].legend()
    headrooms = [row["headroom"] for row in rows]
    summary = {
        "largest_error": max(row["error"] for row in rows),
        "median_headroom": np.median(headrooms),
        "largest_headroom": max(headrooms),
    }
    save("reproduce_paper", summary | {"table_one": rows}, figure)
