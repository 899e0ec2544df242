"""`simulate`: any agent's cost and regret, with intervals."""

import dataclasses
import functools
import math
import secrets
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, TypeAlias

from cbm_gym.core.agent import AnyAgent
from cbm_gym.core.problem import Problem
from cbm_gym.engine.estimates import Estimate
from cbm_gym.io.checks import whole
from cbm_gym.io.progress import announce
from cbm_gym.io.result import Result
from cbm_gym.io.text import amount, percent, skill_text
from cbm_gym.model.prior import Prior
from cbm_gym.model.scenarios import Scenario
from cbm_gym.model.system import AnyModel
from cbm_gym.problems import problem_and_environment, problem_of
from cbm_gym.scoring.adapters.team import Team
from cbm_gym.scoring.adapters.wrapped import WrappedAgent, as_agent
from cbm_gym.scoring.method import Method, method_of
from cbm_gym.scoring.play import play
from cbm_gym.scoring.plot import plot_result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MIN_DECISIONS = 10
MAX_DECISIONS = 10**12

Interval: TypeAlias = tuple[float, float]


@dataclass(frozen=True, repr=False)
class Simulation(Result):
    """Estimates per unit of time, with 95% intervals.

    Regret, gap, skill and the optimal cost are None where no optimum is known: in a system that is
    too large to solve, with a prior of your own, and behind a wrapper that changes the costs.

    Attributes:
        cost: The realised cost.
        regret: The cost above the optimum, from the regret of each decision. It is far less noisy
            than `cost`, so `gap` and `skill` come from it.
        optimal_bounds: Bounds on `optimal_cost`. Where a sensor leaves them apart, the intervals
            of regret, gap and skill are widened to match.
        time: How much time the decisions covered.
        simple_cost: In a system that is too large to solve, the realised cost of a good simple
            rule on the same random numbers. None elsewhere.
        availability: As in `Score`.
        method: Through which wrappers, and greedy or sampled.
    """

    cost: float
    cost_interval: Interval
    regret: float | None
    regret_interval: Interval | None
    gap: float | None
    gap_interval: Interval | None
    skill: float | None
    skill_interval: Interval | None
    optimal_cost: float | None
    optimal_bounds: Interval | None
    decisions: int
    time: float
    model: AnyModel | Prior = field(repr=False, compare=False)
    simple_cost: float | None = None
    simple_cost_interval: Interval | None = None
    availability: dict[str, float] | None = None
    method: Method | None = field(default=None, compare=False)
    # The decisions, the seed and the number of runs with which the simple rule was played.
    _draws: tuple[int, int, int] | None = field(default=None, repr=False, compare=False)

    @functools.cached_property
    def _baseline_costs(self) -> dict[str, float]:
        """Where there is no optimum, on the same random numbers. Only a report waits for them."""
        costs = {}
        if self._draws:
            problem = problem_of(self.model)
            for label, rule in problem.solver.other_baselines().items():
                costs[label] = play(as_agent(rule, problem), *self._draws)[0].cost()[0]
        return costs | ({"a good simple rule": self.simple_cost} if self.simple_cost else {})

    def plot(self) -> "Figure":
        """Its cost beside the simple rules."""
        return plot_result(self)

    def _statistics(self) -> dict[str, str]:
        statistics = {"cost": amount(self.cost)}
        if self.gap is None or self.gap_interval is None:
            statistics["cost_interval"] = " to ".join(map(amount, self.cost_interval))
        else:
            statistics["gap"] = percent(self.gap)
            statistics["gap_interval"] = " to ".join(map(percent, self.gap_interval))
            statistics["skill"] = skill_text(self.skill)
        if self.simple_cost is not None:
            statistics["simple_cost"] = amount(self.simple_cost)
        return statistics | {"decisions": f"{self.decisions:,}"}


def simulate(
    policy: AnyAgent | Team,
    model: Scenario,
    *,
    decisions: int = 10**6,
    seed: int | None = 0,
    deterministic: bool = True,
) -> Simulation:
    """Play a policy or an online agent. One seed gives every policy the same opportunities.

    Args:
        policy: Anything that `score` takes, or an online agent: an object with `reset()` and
            `act(observation, info)`. It is reset once and plays one long run; with unknown rates,
            it is reset for each episode. If it has `batched = True`, it is given arrays, with a row
            for each of many runs.
        model: As for `score`, or a `Prior` with `periods`, or a system of any size. Here a wrapper
            may have memory.
        decisions: With unknown rates, whole episodes are played that hold about this many.
        deterministic: False plays a network's sampled actions.
    """
    problem, env = problem_and_environment(model)
    return simulate_agent(as_agent(policy, problem, env, deterministic), decisions, seed)


def simulate_agent(agent: WrappedAgent, decisions: int, seed: int | None) -> Simulation:
    problem = agent.problem
    decisions = whole("decisions", decisions, MIN_DECISIONS, MAX_DECISIONS)
    seed = secrets.randbits(63) if seed is None else whole("seed", seed, 0)
    is_compared = problem.solver.why_no_optimum and not getattr(problem, "custom_prior", None)
    rule = problem.solver.good_simple_rule() if is_compared else None
    played, has_fees = play(agent, decisions, seed)
    if played.times.sum() < problem.scales.period < math.inf:
        announce(
            "These decisions cover less than one period, so the result is for the start of a "
            "period only. Simulate more decisions, or use cbm_gym.score."
        )
    cost, cost_interval = played.cost()
    result = Simulation(
        cost=cost,
        cost_interval=cost_interval,
        regret=None,
        regret_interval=None,
        gap=None,
        gap_interval=None,
        skill=None,
        skill_interval=None,
        optimal_cost=None,
        optimal_bounds=None,
        decisions=played.decisions,
        time=float(played.times.sum()),
        model=problem.model,
        availability=played.availability,
        method=method_of(agent),
    )
    if played.regrets is not None:
        return _against_the_optimum(result, played.regret(), problem)
    if has_fees:
        announce("A wrapper changes the costs. This is the cost as paid, which has no optimum.")
    if rule is None or has_fees:
        return result
    draws = decisions, seed, played.runs
    simple_cost, interval = play(as_agent(rule, problem), *draws)[0].cost()
    return dataclasses.replace(
        result, simple_cost=simple_cost, simple_cost_interval=interval, _draws=draws
    )


def _against_the_optimum(result: Simulation, regret: Estimate, problem: Problem) -> Simulation:
    best = problem.solver.solve()
    above, interval = regret
    informed = best._informed_cost
    lower, upper = (informed, informed) if problem.solver.is_exact else best.bounds
    estimate = informed + above
    low = informed + interval[0]
    high = informed + interval[1]
    skill = best.skill(estimate)
    simple = best.simple_cost
    skills = [
        (simple - c) / (simple - g) for c in (low, high) for g in (lower, upper) if simple > g
    ]
    return dataclasses.replace(
        result,
        regret=above + (informed - best.cost),
        regret_interval=(interval[0] + (informed - upper), interval[1] + (informed - lower)),
        gap=best.gap(estimate),
        gap_interval=(low / upper - 1, high / lower - 1),
        skill=skill,
        skill_interval=None if skill is None else (min(skills), max(skills)),
        optimal_cost=best.cost,
        optimal_bounds=best.bounds,
    )
