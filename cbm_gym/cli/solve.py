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
from cbm_gym.io.text import amount, percent
from cbm_gym.reports.terminal import say, say_json

if TYPE_CHECKING:
    from cbm_gym.scoring.solve import Solution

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


def solve(
    scenario: ScenarioArgument,
    settings: SetOption = None,
    plot: PlotOption = None,
    json: JsonFlag = False,
) -> None:
    """State the optimal policy, its cost and its saving over the simple rules."""
    from cbm_gym.exact.simple import best_simple_rule
    from cbm_gym.policies import plan_file, words
    from cbm_gym.reports.summaries import bounds_in_words
    from cbm_gym.scoring.solve import solve

    model = load_model(scenario, settings)
    best = solve(model)
    if plot:
        from cbm_gym.reports import plots

        plots.save_solution(plot, best, title_of(scenario, settings))
    if json:
        policy = None if model.sensor else plan_file.to_document(best.policy)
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
        say(words.describe(best_simple_rule(model)[0], model))
    if plot:
        say(f"\nPlot: {plot}")
