"""Do the off-policy estimators converge at the usual rate, and is the exact ratio unbiased?

It takes about four minutes on one core.
"""

from types import SimpleNamespace
from typing import Any

import gymnasium as gym
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

import cbm_gym
from cbm_agents.estimators import (
    doubly_robust,
    fqe,
    importance_sampling,
    log_average,
    marginalised_is,
    model_based,
)
from cbm_agents.estimators.action_ratios import action_ratios
from cbm_gym import Plan
from saving import BLUE, new_figure, save

SCENARIO = "sharp"
SIZES = (1000, 10_000, 100_000, 1_000_000)
SEEDS = range(100, 130)
BIAS_SIZE = 100_000
BIAS_SEEDS = range(100, 400)
ESTIMATORS = {
    "log-average": log_average.agent,
    "importance-sampling": importance_sampling.agent,
    "fqe": fqe.agent,
    "marginalised-is": marginalised_is.agent,
    "doubly-robust": doubly_robust.agent,
    "model-based-ope": model_based.agent,
}
COLOURS = ("#999999", "#D55E00", BLUE, "#009E73", "#CC79A7", "#E69F00")


class Target:
    """A plan, as the track hands a policy to an estimator."""

    def __init__(self, plan: Plan):
        self.probabilities = plan.probabilities

    def probability(self, observations: np.ndarray, actions: np.ndarray) -> np.ndarray:
        return self.probabilities(observations)[np.arange(len(actions)), actions]


def mixed(plan: Plan, weight: float, other: list[float]) -> Plan:
    """With probability `weight`, the action is drawn from the probabilities `other`."""
    tables = (plan.unscheduled, plan.scheduled)
    return Plan(plan.edges, *((1 - weight) * table + weight * np.array(other) for table in tables))


BEST = cbm_gym.solve(SCENARIO)
SIMPLE = cbm_gym.ThresholdPolicy(SCENARIO, threshold=np.inf)
LOGGERS = {
    "simple rule, ε = 0.1": mixed(SIMPLE, 0.1, [0.5, 0.5]),
    "random": mixed(SIMPLE, 1, [0.5, 0.5]),
}
TARGETS = {
    "optimal": BEST.memoryless_policy,
    "threshold 0.75": cbm_gym.ThresholdPolicy(SCENARIO, threshold=0.75),
    "optimal, idle 25%": mixed(BEST.memoryless_policy, 0.25, [1, 0]),
}
EXACT = np.array([cbm_gym.score(plan, SCENARIO).cost for plan in TARGETS.values()])


def task_of(logger: Plan, size: int, seed: int) -> Any:
    env = gym.make("CBM-v0", scenario=SCENARIO)
    return SimpleNamespace(
        data=cbm_gym.collect(logger, SCENARIO, decisions=size, seed=seed),
        policies=[Target(plan) for plan in TARGETS.values()],
        observation_space=env.observation_space,
        action_space=env.action_space,
        parts=None,
        seed=seed,
    )


def convergence(logger: Plan) -> dict[str, Any]:
    """For each estimator, by size, over all the seeds and targets. Errors are over the optimum."""
    rows = np.full((len(ESTIMATORS), len(SIZES), len(SEEDS), len(TARGETS), 3), np.nan)
    for i, j in np.ndindex(len(SIZES), len(SEEDS)):
        task = task_of(logger, SIZES[i], SEEDS[j])
        for k, agent in enumerate(ESTIMATORS.values()):
            answer = agent(task).reshape(len(TARGETS), -1)
            rows[k, i, j, :, : answer.shape[1]] = answer
    results = {}
    for name, own in zip(ESTIMATORS, rows, strict=True):
        errors, low, high = np.moveaxis(own - EXACT[:, None], -1, 0) / BEST.cost
        rmse = np.sqrt(np.nanmean(errors**2, (1, 2)))
        results[name] = {
            "rmse": rmse,
            "slope": np.polyfit(np.log(SIZES), np.log(rmse), 1)[0],
            "unanswered": np.isnan(errors).sum((1, 2)),
            "intervals": np.isfinite(low).sum((1, 2)),
            "intervals_that_cover": ((low <= 0) & (high >= 0)).sum((1, 2)),
        }
    return results


def bias(logger: Plan) -> dict[str, Any]:
    """Each target's mean error with the exact ratio of densities, and as a control, with none."""
    logging = cbm_gym.values(logger, SCENARIO)
    truths = [cbm_gym.values(plan, SCENARIO) for plan in TARGETS.values()]
    estimates = np.zeros((2, len(BIAS_SEEDS), len(TARGETS)))
    for j, seed in enumerate(BIAS_SEEDS):
        task = task_of(logger, BIAS_SIZE, seed)
        data = task.data
        logged = logging.density(data.observations)
        for k, (truth, policy) in enumerate(zip(truths, task.policies, strict=True)):
            ratios: Any = action_ratios(data, policy)
            weights = ratios * truth.density(data.observations) / logged
            estimates[0, j, k] = marginalised_is.weighted_cost(data, weights)
            estimates[1, j, k] = marginalised_is.weighted_cost(data, ratios)
    errors = (estimates - EXACT) / BEST.cost
    return {
        name: {"mean": own.mean(0), "standard_error": own.std(0, ddof=1) / np.sqrt(len(own))}
        for name, own in zip(("exact_ratio", "no_ratio"), errors, strict=True)
    }


def draw_convergence(axes: Axes, results: dict[str, Any]) -> None:
    for (name, result), colour in zip(results.items(), COLOURS, strict=True):
        label = f"{name} ({result['slope']:.2f})"
        axes.loglog(SIZES, result["rmse"], "o-", color=colour, ms=4, label=label)
    axes.loglog(SIZES, 2 / np.sqrt(SIZES), "k:", label="1/√size (-0.50)")
    axes.yaxis.set_major_formatter(lambda error, _: f"{100 * error:g}%")
    axes.set(xlabel="logged decisions", ylabel="root mean square error / optimal cost")
    axes.legend(title="estimator (slope)", fontsize=8, loc="lower left")
    axes.set_ylim(1e-4, 20)


def draw(result: dict[str, Any]) -> Figure:
    figure = new_figure(13, 5.6)
    *panels, last = figure.subplots(1, 3, width_ratios=(1.3, 1.3, 1))
    for k, (axes, logger) in enumerate(zip(panels, LOGGERS, strict=True)):
        draw_convergence(axes, result["convergence"][logger])
        axes.set_title(f"Logged by: {logger}")
        exact = result["bias"][logger]["exact_ratio"]
        rows = np.arange(len(TARGETS)) + 0.2 * k - 0.1
        reach = 1.96 * np.array(exact["standard_error"])
        last.errorbar(exact["mean"], rows, xerr=reach, fmt="o", color=COLOURS[2 - k], label=logger)
    last.axvline(0, color="k", ls=":")
    last.set_yticks(range(len(TARGETS)), list(TARGETS))
    last.locator_params(axis="x", nbins=4)
    last.xaxis.set_major_formatter(PercentFormatter(1))
    last.set(title="With the exact ratio of densities", ylim=(len(TARGETS) - 0.1, -0.5))
    last.set_xlabel("mean error / optimal cost,\nwith its 95% interval")
    last.legend(title="logged by", fontsize=8, loc="lower left")
    return figure


if __name__ == "__main__":
    result = {
        "scenario": SCENARIO,
        "sizes": SIZES,
        "seeds": len(SEEDS),
        "bias_size": BIAS_SIZE,
        "bias_seeds": len(BIAS_SEEDS),
        "exact_costs": dict(zip(TARGETS, EXACT, strict=True)),
        "convergence": {name: convergence(logger) for name, logger in LOGGERS.items()},
        "bias": {name: bias(logger) for name, logger in LOGGERS.items()},
    }
    save("estimator_consistency", result, draw(result))
