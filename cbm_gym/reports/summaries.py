"""A score or a run, in words and as JSON."""

from pathlib import Path
from typing import Any

from cbm_gym.core.solution import bounds_in_words
from cbm_gym.core.solver import OPPORTUNISTIC
from cbm_gym.io import files
from cbm_gym.io.text import amount, between, percent, skill_text
from cbm_gym.model.system import System
from cbm_gym.problems import problem_of
from cbm_gym.problems.system.rules.opportunistic_rule import OpportunisticRule
from cbm_gym.problems.system.rules.savings_rule import SavingsRule
from cbm_gym.reports.terminal import say, say_table
from cbm_gym.scoring.adapters.base import is_ours
from cbm_gym.scoring.plot import compared_costs
from cbm_gym.scoring.score import Score
from cbm_gym.scoring.simulate import Simulation
from cbm_gym.training import run_folder as saved
from cbm_gym.training.run import Run

# Costs that differ by less than this fraction count as equal: exact ones, and simulated ones.
_SAME_COST = {True: 5e-5, False: 3e-3}


def say_result(name: str, result: Score | Simulation) -> None:
    problem = problem_of(result.model)
    compared = compared_costs(result, name)
    costs = compared.items()
    if result.gap is None:
        say_table(("policy", "cost per time"), ((label, amount(cost)) for label, cost in costs))
        say()
    else:
        best = problem.solver.solve()
        say_table(
            ("policy", "cost per time", "gap", "skill"),
            (
                (label, amount(c), percent(best.gap(c)), skill_text(best.skill(c)))
                for label, c in costs
            ),
        )
        say()
        if not problem.solver.is_exact:
            say(bounds_in_words(best))
    if OPPORTUNISTIC in compared:
        say(_saving_in_words(compared, exact=isinstance(result, Score)))
    if result.method and (result.method.wrappers or result.method.resolution):
        say(str(result.method))
    if result.availability:
        parts = (f"{part} {fraction:.4%}" for part, fraction in result.availability.items())
        say(f"Availability: {', '.join(parts)}.")
    if isinstance(result, Simulation):
        _say_simulation(result)
        return
    kinds = (f"{kind.replace('_', ' ')} {amount(c)}" for kind, c in result.cost_by_kind.items())
    say(f"Its exact cost is made of {', '.join(kinds)}.")
    if result.mistakes is not None:
        say("\n".join(problem.evaluator().describe_mistakes(result.mistakes)))
    if result.hint:
        say(f"\n{result.hint}")


def _saving_in_words(costs: dict[str, float], exact: bool) -> str:
    """A system's saving is against the opportunistic rule. A cheaper simple rule is named too."""
    cost = next(cost for label, cost in costs.items() if label.startswith("this policy"))
    simple = next(cost for label, cost in costs.items() if label.endswith("simple rule"))
    about = "" if exact else "about "
    excess = cost / costs[OPPORTUNISTIC] - 1
    if abs(excess) < _SAME_COST[exact]:
        return f"It costs {about}the same as the opportunistic rule."
    if excess < 0:
        return f"It saves {about}{percent(-excess)} on the opportunistic rule."
    words = f"It costs {about}{percent(excess)} more than the opportunistic rule"
    if cost > simple * (1 + _SAME_COST[exact]):
        words += f", and {about}{percent(cost / simple - 1)} more than the simple rule"
    return f"{words}.\nA baseline is therefore cheaper: `cbm-gym solve` prints a rule to follow."


def _say_simulation(result: Simulation) -> None:
    say(f"It has no exact score, so it was simulated, for {result.decisions:,} decisions.")
    if result.gap_interval:
        say(f"Its gap is {between(result.gap_interval, percent)} (95% interval).")
        say(f"Its realised cost was {between(result.cost_interval)}.")
        return
    say(f"Its cost is {between(result.cost_interval)} (95% interval).")
    if result.simple_cost_interval:
        interval = between(result.simple_cost_interval)
        say(f"On the same random numbers, the simple rule's is {interval}.")
    say("No optimum is known here, so there is no gap and no skill.")


def say_rule(policy: object, model: object) -> None:
    """A policy of ours that can be followed by hand is printed whole."""
    if is_ours(policy) and hasattr(policy, "describe"):
        say(f"\n{policy.describe()}")
    if isinstance(model, System) and isinstance(policy, SavingsRule | OpportunisticRule):
        from cbm_gym.problems.system.display.advice_text import cautions

        for line in cautions(policy, model):
            say(line)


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
    say_rule(run.policy, run.problem)
    if run.interrupted:
        say(f"\nInterrupted after {run.decisions:,} decisions. What was learnt is kept.")
    names = sorted(path.name for path in folder.iterdir())
    say(f"\nSaved in {folder}: {', '.join(names)}")
    if run.decisions and not {saved.POLICY, saved.NETWORK} & set(names):
        say(f"The policy is not among them: {saved.WHAT_IS_SAVED}.")
