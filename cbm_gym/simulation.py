"""`simulate`: any agent's cost and regret, with intervals."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import gammaincinv, ndtri, stdtrit

from cbm_gym.checks import whole
from cbm_gym.exact.optimum import fully_observed
from cbm_gym.model import Model, mean_step, prices
from cbm_gym.players import is_batched, player
from cbm_gym.scenarios import Scenario, load
from cbm_gym.simulator.fleet import distinct_seeds
from cbm_gym.solution import solve

MIN_DECISIONS, MAX_DECISIONS = 10, 10**12
_MOST_MEMBERS = 1024
_BATCHES = 64

Interval = tuple[float, float]


@dataclass(frozen=True)
class Simulation:
    """Estimates per unit of time, with 95% intervals.

    Attributes:
        cost: The realised cost.
        regret: The cost above the optimum, from the regret of each decision. It is far less noisy
            than `cost`, so `gap` and `skill` come from it.
        optimal_bounds: Bounds on `optimal_cost`. Where a sensor leaves them apart, the intervals
            of regret, gap and skill are widened to match.
        time: How much time the decisions covered.
    """

    cost: float
    cost_interval: Interval
    regret: float
    regret_interval: Interval
    gap: float
    gap_interval: Interval
    skill: float | None
    skill_interval: Interval | None
    optimal_cost: float
    optimal_bounds: Interval
    decisions: int
    time: float


def simulate(
    policy: Any,
    model: Scenario,
    *,
    decisions: int = 10**6,
    seed: int | None = 0,
    deterministic: bool = True,
) -> Simulation:
    """Play a policy or an online agent. One seed gives every policy the same opportunities.

    Args:
        policy: Anything that `score` takes, or an online agent: an object with `reset()` and
            `act(observation, info)`. It is reset once and plays one long run. If it has
            `batched = True`, it is given arrays, with a row for each of many runs.
        deterministic: False plays an SB3 model's sampled actions.
    """
    model, best = load(model), solve(model)
    decisions = whole("decisions", decisions, MIN_DECISIONS, MAX_DECISIONS)
    seed = None if seed is None else whole("seed", seed, 0)
    (costs, times, regrets), largest = _play(policy, model, decisions, seed, deterministic)

    dearest = model.cost_failure + max(map(max, prices(model)))
    cost, cost_interval = _rate(costs, times, dearest)
    above, interval = _rate(regrets, times, largest or dearest)
    # Decisions are valued on the true condition, so this is regret against seeing it.
    seen = fully_observed(model).cost
    lower, upper = best.bounds if model.sensor else (seen, seen)
    estimate, low, high = seen + above, seen + interval[0], seen + interval[1]
    skill, simple = best.skill(estimate), best.simple_cost
    skills = [
        (simple - c) / (simple - g) for c in (low, high) for g in (lower, upper) if simple > g
    ]
    return Simulation(
        cost=cost,
        cost_interval=cost_interval,
        regret=above + (seen - best.cost),
        regret_interval=(interval[0] + (seen - upper), interval[1] + (seen - lower)),
        gap=best.gap(estimate),
        gap_interval=(low / upper - 1, high / lower - 1),
        skill=skill,
        skill_interval=None if skill is None else (min(skills), max(skills)),
        optimal_cost=best.cost,
        optimal_bounds=best.bounds,
        decisions=decisions,
        time=float(times.sum()),
    )


def _play(
    policy: Any, model: Model, decisions: int, seed: int | None, deterministic: bool
) -> tuple[np.ndarray, float]:
    """Cost, time and regret in batches that are independent, or long enough to be nearly so."""
    lifetime = sum(1 / rate for rate in model.wear_rates)
    settling = 4 * int(
        1 + (lifetime + (model.period if model.has_schedule else 0)) / mean_step(model)
    )
    members = min(max(decisions // (16 * settling), 1), _MOST_MEMBERS) if is_batched(policy) else 1
    playing = player(policy, model, distinct_seeds(seed, members), deterministic)
    if members > 1:
        playing.play(settling)  # Many short runs would each carry the bias of a new start.
    rounds, extra = divmod(decisions, members)
    segments = min(-(-_BATCHES // members), max(rounds // settling, 8))
    cuts = [rounds * k // segments for k in range(segments + 1)]
    batches = [playing.play(stop - start) for start, stop in itertools.pairwise(cuts)]
    if extra:
        batches[-1][:, :extra] += playing.play(1)[:, :extra]
    return np.hstack(batches), playing.largest_regret


def _rate(amounts: np.ndarray, times: np.ndarray, one_more: float) -> tuple[float, Interval]:
    """A sum of non-negative amounts over a sum of times, with Fay and Feuer's gamma interval.

    Its upper end allows for `one_more` rare event, so it holds even when none was seen. With
    many events it is the usual interval of batch means.
    """
    time, count = times.sum(), len(times)
    amounts, rate = amounts / one_more, amounts.sum() / one_more / time
    widening = stdtrit(count - 1, 0.975) / ndtri(0.975)
    variance = ((amounts - rate * times) ** 2).sum() * count / (count - 1) * widening**2

    def quantile(chance: float, total: float, variance: float) -> float:
        if variance > 0:
            total = gammaincinv(total**2 / variance, chance) * variance / total
        return float(total * one_more / time)

    total = amounts.sum()
    interval = quantile(0.025, total, variance), quantile(0.975, total + 1, variance + 1)
    return float(rate * one_more), interval
