"""A score or a simulation, in words."""

from collections.abc import Callable

from cbm_gym.io.text import amount, percent, skill_text
from cbm_gym.model.component import ACTION_NAMES, Model
from cbm_gym.policies.plan import simple_rule
from cbm_gym.reports.terminal import say, say_table
from cbm_gym.scoring.score import Mistake, Score, score
from cbm_gym.scoring.simulate import Simulation
from cbm_gym.scoring.solve import Solution, solve

_MOST_MISTAKES = 12


def bounds_in_words(best: Solution) -> str:
    lower, upper = best.bounds
    simulated = " The upper bound is a confidence limit, from simulation."
    return (
        f"With a sensor the optimum is only bounded: from {amount(lower)} to {amount(upper)}, "
        f"{percent(upper / lower - 1)} apart.{simulated * best.upper_bound_is_simulated}"
    )


def rivals(name: str, result: Score | Simulation, model: Model) -> dict[str, float]:
    """The costs of the optimum, the policy and the simple rules, by label."""
    best = solve(model)
    rules = {
        "scheduled-only": simple_rule(model, scheduled=1),
        "always": simple_rule(model, scheduled=1, unscheduled=1),
    }
    return {
        "optimum" if best.threshold is None else "optimal threshold": best.cost,
        f"this policy ({name})": result.optimal_cost + result.regret,
        "best simple rule": best.simple_cost,
        **{label: score(plan, model).cost for label, plan in rules.items()},
        "corrective": best.corrective_cost,
    }


def say_result(name: str, result: Score | Simulation, model: Model) -> None:
    best = solve(model)
    say_table(
        ("policy", "cost per time", "gap", "skill"),
        (
            (label, amount(cost), percent(best.gap(cost)), skill_text(best.skill(cost)))
            for label, cost in rivals(name, result, model).items()
        ),
    )
    say()
    if model.sensor:
        say(bounds_in_words(best))
    if isinstance(result, Simulation):
        say(f"This agent has memory, so it was simulated, for {result.decisions:,} decisions.")
        say(f"Its gap is {_between(result.gap_interval, percent)} (95% interval).")
        say(f"Its realised cost was {_between(result.cost_interval, amount)}.")
        return
    parts = (f"{kind.replace('_', ' ')} {amount(c)}" for kind, c in result.cost_by_kind.items())
    say(f"Its exact cost is made of {', '.join(parts)}.")
    if result.mistakes is not None:
        say("Where it errs:" if result.mistakes else "It makes no mistakes.")
        # A network's rounding makes stretches whose ends would be written alike.
        wide = [m for m in result.mistakes if m.end == 0 or amount(m.start) != amount(m.end)]
        listed = (wide or result.mistakes)[:_MOST_MISTAKES]
        for mistake in listed:
            say(f"  {_in_words(mistake, model)}")
        if len(result.mistakes) > len(listed):
            say(f"  and {len(result.mistakes) - len(listed)} more, which --json lists.")


def _between(interval: tuple[float, float], written: Callable[[float], str]) -> str:
    return f"from {written(interval[0])} to {written(interval[1])}"


def _in_words(mistake: Mistake, model: Model) -> str:
    where = "unscheduled" if mistake.unscheduled else "scheduled"
    if mistake.unscheduled and model.has_schedule:
        where += f", residual time {_between((mistake.start, mistake.end), amount)}"
    often = f"errs with chance {mistake.chance:.3g}, most often to " * (mistake.chance < 1 - 1e-9)
    return (
        f"Condition {mistake.condition}, {where}: {often}{ACTION_NAMES[mistake.action]}, "
        f"where the best is to {ACTION_NAMES[mistake.optimal_action]}."
    )
