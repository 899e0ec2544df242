"""`score`: a memoryless policy's exact cost against the optimum, and where it errs."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from cbm_gym.exact.chain import Chain
from cbm_gym.exact.optimum import fully_observed
from cbm_gym.io.progress import announce, waiting
from cbm_gym.io.result import Result
from cbm_gym.io.text import amount, percent, skill_text
from cbm_gym.model.component import Model
from cbm_gym.model.environments import as_environment
from cbm_gym.model.scenarios import Scenario, load
from cbm_gym.model.system import AnyModel, System
from cbm_gym.policies.asking.recognition import recognise, require_policy
from cbm_gym.policies.plan import Plan
from cbm_gym.policies.protocols import Agent, AnyAgent, Policy
from cbm_gym.policies.switch_points import as_plan
from cbm_gym.policies.system.limits import LimitRule
from cbm_gym.policies.system.plan import SystemPlan
from cbm_gym.scoring.solve import solve

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from cbm_gym.exact.system.mistakes import SystemMistake

# A float32 observation cannot place a switch more finely than this share of its residual time.
_NARROWEST = 2.0**-21
_NEVER_ACTS = (
    "This agent never acts. Learners usually end there on the raw reward, in money, with the "
    "condition as a number: train on an id such as CBM/sharp-v0, or with the wrappers "
    "ConditionObservation and SimpleRuleReward (in a task, CentredReward)."
)


@dataclass(frozen=True)
class Mistake:
    """A stretch of residual time, in the model's unit, over which a policy errs.

    At a scheduled opportunity `start` and `end` are 0. `chance` is how often the policy takes a
    wrong action there, and `action` is the likeliest wrong one.
    """

    condition: int
    unscheduled: bool
    start: float
    end: float
    action: int
    optimal_action: int
    chance: float


@dataclass(frozen=True, repr=False)
class Score(Result):
    """Costs are exact, per unit of time, in the long run.

    Attributes:
        optimal_bounds: Bounds on `optimal_cost`. Only a sensor leaves them apart.
        gap: cost / optimal_cost - 1.
        skill: 0 at the best simple rule and 1 at the optimum; None where there is no headroom.
        regret: cost - optimal_cost.
        cost_by_kind: The cost of failures, and of each action at each kind of opportunity;
            and in a system, of set-ups and overtime.
        mistakes: Where the policy errs. None with a sensor, where no action is best for a reading.
            In a system, only the few that cost the most.
        policy: The policy as switch points, which is what was scored.
    """

    cost: float
    optimal_cost: float
    optimal_bounds: tuple[float, float]
    gap: float
    skill: float | None
    regret: float
    cost_by_kind: dict[str, float]
    mistakes: "tuple[Mistake, ...] | tuple[SystemMistake, ...] | None"
    policy: Plan | SystemPlan = field(repr=False, compare=False)
    model: AnyModel = field(repr=False, compare=False)

    @property
    def hint(self) -> str | None:
        """Why this usually happens, if the policy never acts and that is a mistake."""
        never_acts = self.cost_by_kind["failures"] >= self.cost * (1 - 1e-9)
        return (
            _NEVER_ACTS if never_acts and self.cost > self.optimal_bounds[1] * (1 + 1e-6) else None
        )

    def plot(self) -> "Figure":
        """The policy against the optimal one, and its cost beside the simple rules."""
        from cbm_gym.reports import plots

        return plots.of_result(self)

    def _figures(self) -> dict[str, str]:
        figures = {
            "cost": amount(self.cost),
            "optimal_cost": amount(self.optimal_cost),
            "gap": percent(self.gap),
            "skill": skill_text(self.skill),
        }
        if isinstance(self.model, System):  # Its list of mistakes is cut short.
            return figures
        return figures | {"mistakes": "n/a" if self.mistakes is None else str(len(self.mistakes))}


def score(policy: AnyAgent, model: Scenario, *, deterministic: bool = True) -> Score:
    """Score a memoryless policy exactly, with no simulation.

    Args:
        policy: A function of one observation that returns an action or the chance of each, or
            an object with Stable-Baselines3's batched `predict`. It is asked on a grid, so a
            stretch narrower than 1/1024 of the period can go unseen. In a system it returns
            0 or 1 for each component, and past 680 states the grid is coarser, down to 1/128.
        model: A scenario; or the environment that the policy was trained on, or its id. The policy
            is then asked through its wrappers. A live SB3 model brings its own.
        deterministic: False scores an SB3 model on the actions that it samples.
    """
    env, model = as_environment(model), load(model)
    result = score_agent(recognise(policy, model, env, deterministic), model)
    if result.hint and not isinstance(policy, Plan | SystemPlan | LimitRule):
        announce(result.hint)
    return result


def score_agent(agent: Agent, model: AnyModel) -> Score:
    with waiting("Scoring") as progress:
        plan, by_kind, mistakes = _exact_cost(require_policy(agent), model, progress)
        best, cost = solve(model), sum(by_kind.values())
        skill = best.skill(cost)
    return Score(
        cost=cost,
        optimal_cost=best.cost,
        optimal_bounds=best.bounds,
        gap=best.gap(cost),
        skill=skill,
        regret=cost - best.cost,
        cost_by_kind=by_kind,
        mistakes=mistakes,
        policy=plan,
        model=model,
    )


def _exact_cost(policy: Policy, model: AnyModel, progress: Callable[[float], None]) -> Any:
    if isinstance(model, System):
        from cbm_gym.scoring.system import exact_cost

        return exact_cost(policy, model, progress)
    plan = as_plan(policy, model)
    return plan, Chain(model).cost_by_kind(plan), None if model.sensor else _mistakes(plan, model)


def _mistakes(plan: Plan, model: Model) -> tuple[Mistake, ...]:
    found = []
    if model.has_schedule:
        found += _wrong_stretches(plan, model, False, np.array([0.0, 1.0]))
    if model.unscheduled_rate:
        edges = np.union1d(plan.edges, fully_observed(model).plan.edges)
        found += _wrong_stretches(plan, model, True, edges)
    return tuple(sorted(found, key=lambda mistake: mistake.condition))


def _wrong_stretches(
    plan: Plan, model: Model, unscheduled: bool, edges: np.ndarray
) -> list[Mistake]:
    optimum, widths, found = fully_observed(model), np.diff(edges), []
    middles = edges[:-1] + widths / 2
    rows, optimal_rows = (
        p.stretch_at(middles) if unscheduled else [-1] for p in (plan, optimum.plan)
    )
    for condition in range(1, model.conditions + 1):
        same = np.ones(len(widths))
        values = optimum.action_values(condition * same, unscheduled * same, middles)
        best = optimum.plan.table[optimal_rows, condition - 1].argmax(1)
        least = values[np.arange(len(best)), best, None]
        # An action that ties with the best is no mistake.
        ties = np.abs(values - least) <= 1e-13 * np.abs(values).max()
        wrong = plan.table[rows, condition - 1] * ~ties
        labels = np.where(wrong.any(1), wrong.argmax(1) * model.actions + best, -1)
        firsts = np.flatnonzero(np.diff(labels, prepend=-2))
        for first, stop in zip(firsts, [*firsts[1:], len(labels)], strict=True):
            start, end = float(edges[first]), float(edges[stop])
            if labels[first] >= 0 and end - start > _NARROWEST * end:
                chance = np.average(wrong[first:stop].sum(1), weights=widths[first:stop])
                times = [s * model.period if s and unscheduled else 0.0 for s in (start, end)]
                actions = divmod(int(labels[first]), model.actions)
                found.append(
                    Mistake(condition, unscheduled, times[0], times[1], *actions, float(chance))
                )
    return found
