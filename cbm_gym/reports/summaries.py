"""A score or a run, in words and as JSON."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from cbm_gym.io import files
from cbm_gym.io.text import amount, percent, skill_text
from cbm_gym.model.component import ACTION_NAMES
from cbm_gym.model.system import AnyModel, System
from cbm_gym.policies.plan import simple_rule
from cbm_gym.reports import system_words
from cbm_gym.reports.solutions import bounds_in_words
from cbm_gym.reports.terminal import say, say_table
from cbm_gym.scoring.score import Mistake, Score, score
from cbm_gym.scoring.simulate import Simulation
from cbm_gym.scoring.solve import solve
from cbm_gym.training import saved
from cbm_gym.training.run import Run

_MOST_MISTAKES = 12


def rivals(name: str | None, result: Score | Simulation) -> dict[str, float]:
    """The costs of the optimum, the policy and the simple rules, by label."""
    model, best = result.model, solve(result.model)
    return {
        "optimum" if best.threshold is None else "optimal threshold": best.cost,
        f"this policy ({name})" if name else "this policy": result.optimal_cost + result.regret,
        "best simple rule": best.simple_cost,
        "scheduled-only": _rule_cost(model, 1, 0),
        "always": _rule_cost(model, 1, 1),
        "corrective": best.corrective_cost,
    }


def _rule_cost(model: AnyModel, scheduled: int, unscheduled: int) -> float:
    if not isinstance(model, System):
        return score(simple_rule(model, scheduled, unscheduled), model).cost
    from cbm_gym.exact.system.simple import rule_cost  # It loads numba and SciPy.

    return rule_cost(model, scheduled, unscheduled)


def say_result(name: str, result: Score | Simulation) -> None:
    model, best = result.model, solve(result.model)
    say_table(
        ("policy", "cost per time", "gap", "skill"),
        (
            (label, amount(cost), percent(best.gap(cost)), skill_text(best.skill(cost)))
            for label, cost in rivals(name, result).items()
        ),
    )
    say()
    if model.sensor:
        say(bounds_in_words(best))
    if isinstance(result, Simulation):
        say(f"It has no exact score, so it was simulated, for {result.decisions:,} decisions.")
        say(f"Its gap is {_between(result.gap_interval, percent)} (95% interval).")
        say(f"Its realised cost was {_between(result.cost_interval, amount)}.")
        return
    parts = (f"{kind.replace('_', ' ')} {amount(c)}" for kind, c in result.cost_by_kind.items())
    say(f"Its exact cost is made of {', '.join(parts)}.")
    mistakes: Any = result.mistakes
    if isinstance(model, System):
        say("Its costliest mistakes:" if mistakes else "It makes no mistake that costs anything.")
        for mistake in mistakes:
            say(system_words.mistake_in_words(mistake, model))
    elif mistakes is not None:
        say("Where it errs:" if mistakes else "It makes no mistakes.")
        # A network's rounding makes stretches whose ends would be written alike.
        wide = [m for m in mistakes if m.end == 0 or amount(m.start) != amount(m.end)]
        listed = (wide or mistakes)[:_MOST_MISTAKES]
        for mistake in listed:
            say(f"  {_in_words(mistake, model)}")
        if len(mistakes) > len(listed):
            say(f"  and {len(mistakes) - len(listed)} more, which --json lists.")
    if result.hint:
        say(f"\n{result.hint}")


def _between(interval: tuple[float, float], written: Callable[[float], str]) -> str:
    return f"from {written(interval[0])} to {written(interval[1])}"


def _in_words(mistake: Mistake, model: AnyModel) -> str:
    where = "unscheduled" if mistake.unscheduled else "scheduled"
    if mistake.unscheduled and model.has_schedule:
        where += f", residual time {_between((mistake.start, mistake.end), amount)}"
    often = f"errs with chance {mistake.chance:.3g}, most often to " * (mistake.chance < 1 - 1e-9)
    return (
        f"Condition {mistake.condition}, {where}: {often}{ACTION_NAMES[mistake.action]}, "
        f"where the best is to {ACTION_NAMES[mistake.optimal_action]}."
    )


def run_document(run: Run, folder: Path) -> dict[str, Any]:
    document = files.plain(run)
    result = document.pop("result")
    if "draws" in result:  # For `regret`, decisions are those of a draw, as in its option.
        del document["decisions"]
    return {**result, **document, "out": folder}


def say_run(run: Run, folder: Path) -> None:
    result = run.result
    if isinstance(result, Score | Simulation):
        say_result(run.agent, result)
    else:
        low, high = map(percent, result.gap_interval)
        say(f"Gap of {run.agent}: {percent(result.gap)} (95% interval {low} to {high}).")
        say(
            f"That is a regret of {amount(result.regret)} per unit of time, over a mean optimal "
            f"cost of {amount(result.optimal_cost)}, in {result.draws:,} draws of "
            f"{result.decisions:,} decisions."
        )
    if run.interrupted:
        say(f"\nInterrupted after {run.decisions:,} decisions. What was learnt is kept.")
    names = sorted(path.name for path in folder.iterdir())
    say(f"\nSaved in {folder}: {', '.join(names)}")
    if run.decisions and not {saved.POLICY, saved.NETWORK} & set(names):
        say(f"The policy is not among them: {saved.WHAT_IS_SAVED}.")
