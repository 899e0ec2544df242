"""`cbm-gym solve`."""

import math
from typing import TYPE_CHECKING, Any

from cbm_gym.cli.options import (
    JsonFlag,
    PlotOption,
    ScenarioArgument,
    SetOption,
    load_model,
    title_of,
)
from cbm_gym.cli.output import say, say_json
from cbm_gym.figures import amount, percent

if TYPE_CHECKING:
    from cbm_gym.solution import Solution

_ATTRIBUTES = (
    "cost",
    "bounds",
    "upper_bound_is_simulated",
    "threshold",
    "thresholds",
    "simple_cost",
    "corrective_cost",
    "headroom",
    "model",
)


def solution_document(best: "Solution") -> dict[str, Any]:
    return {name: getattr(best, name) for name in _ATTRIBUTES}


def bounds_in_words(best: "Solution") -> str:
    lower, upper = best.bounds
    simulated = " The upper bound is a confidence limit, from simulation."
    return (
        f"With a sensor the optimum is only bounded: from {amount(lower)} to {amount(upper)}, "
        f"{percent(upper / lower - 1)} apart.{simulated * best.upper_bound_is_simulated}"
    )


def solve(
    scenario: ScenarioArgument,
    settings: SetOption = None,
    plot: PlotOption = None,
    json: JsonFlag = False,
) -> None:
    """State the optimal policy, its cost and its saving over the simple rules."""
    from cbm_gym import describing, policy_file, solution
    from cbm_gym.exact.simple import best_simple_rule

    model = load_model(scenario, settings)
    best = solution.solve(model)
    if plot:
        from cbm_gym.cli import pictures

        pictures.save_solution(plot, best, title_of(scenario, settings))
    if json:
        policy = None if model.sensor else policy_file.to_document(best.policy)
        say_json({**solution_document(best), "policy": policy})
        return
    title = "The best policy found" if model.sensor else "The optimal policy"
    say(f"{title} (condition 1 is the worst, and {model.conditions} is new):")
    say(best.describe() + "\n")
    say(
        bounds_in_words(best) if model.sensor else f"It costs {amount(best.cost)} per unit of time."
    )
    saves, most = ("saves at least", best.bounds[1]) if model.sensor else ("saves", best.cost)
    others = (
        ("running to failure", best.corrective_cost),
        ("the best simple rule", best.simple_cost),
    )
    for name, cost in others:
        if math.isclose(cost, most):
            say(f"{name.capitalize()} costs the same{' as the upper bound' * bool(model.sensor)}.")
        else:
            say(f"It {saves} {percent(1 - most / cost)} on {name}, which costs {amount(cost)}.")
    if best.headroom:
        say("\nThe best simple rule, which ignores the clock:")
        say(describing.describe(best_simple_rule(model)[0], model))
    if plot:
        say(f"\nPlot: {plot}")
