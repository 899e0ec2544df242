"""`score`: a memoryless policy's exact cost against the optimum, and where it errs."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from cbm_gym.core.agent import AnyAgent
from cbm_gym.core.evaluator import NoExactScore
from cbm_gym.core.problem import why_no_table
from cbm_gym.core.table import Table
from cbm_gym.io.progress import announce, waiting
from cbm_gym.io.result import Result
from cbm_gym.io.text import amount, percent, skill_text
from cbm_gym.model.scenarios import Scenario
from cbm_gym.model.system import AnyModel, System
from cbm_gym.problems import problem_and_environment, problem_of
from cbm_gym.problems.component.solver.mistakes import Mistake  # Older pickles look for it here.
from cbm_gym.scoring.adapters.base import is_ours
from cbm_gym.scoring.adapters.team import Team
from cbm_gym.scoring.adapters.wrapped import WrappedAgent, as_agent
from cbm_gym.scoring.method import Method, method_of
from cbm_gym.scoring.plot import plot_result
from cbm_gym.scoring.tabulate import checked_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from cbm_gym.problems.system.solver.mistakes import SystemMistake


@dataclass(frozen=True, repr=False)
class Score(Result):
    """Costs are exact, per unit of time, in the long run.

    Attributes:
        optimal_bounds: Bounds on `optimal_cost`. Only a sensor leaves them apart.
        gap: cost / optimal_cost - 1.
        skill: 0 at the best simple rule and 1 at the optimum; None where there is no headroom.
        regret: cost - optimal_cost.
        cost_by_kind: The cost of failures, and of each action at each kind of opportunity;
            and in a system, of set-ups, overtime and any downtime.
        mistakes: Where the policy errs. None with a sensor, where no action is best for a reading.
            In a system, only the few that cost the most.
        policy: The policy as switch points, which is what was scored.
        availability: For each part with downtime, the fraction of the time in which it has as many
            working components as it needs. None where there is no downtime.
        method: Through which wrappers, greedy or sampled, and at what resolution in time.
    """

    cost: float
    optimal_cost: float
    optimal_bounds: tuple[float, float]
    gap: float
    skill: float | None
    regret: float
    cost_by_kind: dict[str, float]
    mistakes: "tuple[Mistake | SystemMistake, ...] | None"
    policy: Table = field(repr=False, compare=False)
    model: AnyModel = field(repr=False, compare=False)
    availability: dict[str, float] | None = None
    method: Method | None = field(default=None, compare=False)

    @property
    def hint(self) -> str | None:
        """Why this usually happens, if the policy never acts and that is a mistake."""
        never_acts = self.cost_by_kind["failures"] >= self.cost * (1 - 1e-9)
        if not never_acts or self.cost <= self.optimal_bounds[1] * (1 + 1e-6):
            return None
        if self.method and "ConditionObservation" in self.method.wrappers:
            return (
                "This agent never acts. It may need more training or exploration, a reward that is "
                "not in money, or a normaliser that it was trained behind."
            )
        return problem_of(self.model).evaluator().never_acts_hint

    def plot(self) -> "Figure":
        """The policy against the optimal one, and its cost beside the simple rules."""
        return plot_result(self, self.policy)

    def _statistics(self) -> dict[str, str]:
        statistics = {
            "cost": amount(self.cost),
            "optimal_cost": amount(self.optimal_cost),
            "gap": percent(self.gap),
            "skill": skill_text(self.skill),
        }
        if isinstance(self.model, System):  # A system's list of mistakes is cut short.
            return statistics
        return statistics | {
            "mistakes": "n/a" if self.mistakes is None else str(len(self.mistakes))
        }


def score(policy: AnyAgent | Team, model: Scenario, *, deterministic: bool = True) -> Score:
    """Score a memoryless policy exactly: tabulate it, check the table in play, and evaluate it.

    Args:
        policy: A function of one observation that returns an action or the probability of each, or
            an object with Stable-Baselines3's batched `predict`. In a system it returns the
            probability of replacing each component, which may be 0 or 1.
        model: A scenario; or the environment that the policy was trained on, or its id. The policy
            then plays through a copy of its wrappers. A live SB3 model brings its own.
        deterministic: False scores a network on the actions that it samples.
    """
    problem, env = problem_and_environment(model)
    if why_no_table(problem):
        raise NoExactScore(why_no_table(problem))
    result = score_agent(as_agent(policy, problem, env, deterministic))
    if result.hint and not is_ours(policy):
        announce(result.hint)
    return result


def score_agent(agent: WrappedAgent) -> Score:
    problem = agent.problem
    with waiting("Scoring") as progress:
        if agent.table and not why_no_table(problem):
            table = agent.table
            method = method_of(agent)
        else:
            table, method = checked_table(agent, progress)
        evaluation = problem.evaluator().evaluate(table)
        best = problem.solver.solve()
        cost = sum(evaluation.cost_by_kind.values())
        skill = best.skill(cost)
    return Score(
        cost=cost,
        optimal_cost=best.cost,
        optimal_bounds=best.bounds,
        gap=best.gap(cost),
        skill=skill,
        regret=cost - best.cost,
        cost_by_kind=evaluation.cost_by_kind,
        mistakes=evaluation.mistakes,
        policy=table,
        model=problem.model,
        availability=evaluation.availability,
        method=method,
    )
