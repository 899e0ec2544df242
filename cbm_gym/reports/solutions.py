"""A solution, in words and as JSON."""

import math
from typing import Any

from cbm_gym.exact.simple import best_simple_rule
from cbm_gym.io.text import amount, percent
from cbm_gym.model.system import System
from cbm_gym.policies import plan_file, words
from cbm_gym.reports import system_words
from cbm_gym.reports.terminal import say
from cbm_gym.scoring.solve import AnySolution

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


def solution_document(best: AnySolution) -> dict[str, Any]:
    own = ("simple_limits",) * isinstance(best.model, System)
    return {name: getattr(best, name) for name in (*_ATTRIBUTES, *own)}


def solution_with_policy(best: AnySolution) -> dict[str, Any]:
    policy = None if best.model.sensor else plan_file.to_document(best.memoryless_policy)
    return solution_document(best) | {"policy": policy}


def say_solution(best: AnySolution) -> None:
    model = best.model
    title = "The best policy found" if model.sensor else "The optimal policy"
    if isinstance(model, System):
        say(f"{title}, summed up over its {model.states:,} states (condition 1 is the worst):")
    else:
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
    if not best.headroom:
        return
    if isinstance(model, System):
        say("\nThe best simple rule found, which ignores the clock and the other components:")
        say(system_words.limits_in_words(solution_document(best)["simple_limits"], model))
    else:
        say("\nThe best simple rule, which ignores the clock:")
        say(words.describe(best_simple_rule(model)[0], model))


def bounds_in_words(best: AnySolution) -> str:
    lower, upper = best.bounds
    simulated = " The upper bound is a confidence limit, from simulation."
    return (
        f"With a sensor the optimum is only bounded: from {amount(lower)} to {amount(upper)}, "
        f"{percent(upper / lower - 1)} apart.{simulated * best.upper_bound_is_simulated}"
    )
