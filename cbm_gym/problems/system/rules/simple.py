"""A system's best simple rule, and the exact cost of any simple rule.

Every rule is tried where that takes a few seconds at most. Where there are too many, a beam search
starts from the rules that the mean-field approximation favours. Beyond the solver, those rules are
compared by simulation.
"""

import functools
import itertools
import math
from collections.abc import Iterable, Iterator
from typing import Literal, NamedTuple

import numpy as np
from scipy.linalg import expm

from cbm_gym.io.progress import waiting
from cbm_gym.model.system import System, has_downtime
from cbm_gym.problems.system.policy import SystemPlan, limit_choices
from cbm_gym.problems.system.rules import mean_field, racing
from cbm_gym.problems.system.rules.limit_rule import (
    LimitRule,
    SimpleRule,
    shortfall_options,
    uniform_rule,
)
from cbm_gym.problems.system.rules.plan_costs import TOLERANCE, PlanCosts, steps_for
from cbm_gym.problems.system.solver.evaluation import LongRun
from cbm_gym.problems.system.solver.process import Process, process_of, why_unsolvable

# Every rule is tried if there are no more than this many, or if it takes no more than this much
# work. Work is estimated from the sizes alone, in operations of about a nanosecond.
_ALWAYS_ENUMERATED = 100
_MOST_WORK = 3e9
_STARTS = 8
# The search expands this many of the best rules, if they are within this fraction of the best.
_BEAM_WIDTH = 3
_BEAM_MARGIN = 0.02


class BestSimpleRule(NamedTuple):
    """Only "enumeration" proves that it is the best. After "simulation" the cost is an estimate."""

    rule: SimpleRule
    cost: float
    method: Literal["enumeration", "local search", "simulation"]


@functools.lru_cache(maxsize=32)
@waiting("Searching for the best simple rule")
def best_simple_rule(system: System) -> BestSimpleRule:
    if why_unsolvable(system):
        return _by_simulation(system)
    process = process_of(system)
    limits = math.prod(part.conditions for part in system.parts)
    scheduled = limits if system.has_schedule else 1
    unscheduled = limits * len(shortfall_options(system))
    size = process.states.size
    matrix_work = unscheduled * (size**2 * (size + 2 * scheduled) + 5e5)
    sweep_work = scheduled * unscheduled * (40 * process.rates.size * steps_for(process) + 2e6)
    method: Literal["enumeration", "local search"] = "enumeration"
    if matrix_work <= min(sweep_work, _MOST_WORK):
        costs = all_costs(system)
    elif sweep_work <= _MOST_WORK or scheduled * unscheduled <= _ALWAYS_ENUMERATED:
        search = _Search(process, margin=0)
        search.evaluate([uniform_rule(system, 1, 1), *_all_rules(system)])
        costs = {rule: search.costs[rule] for rule in _all_rules(system)}
    else:
        costs = beam_search(system)
        method = "local search"
    least = min(costs.values())
    rule = next(rule for rule, cost in costs.items() if cost <= least * (1 + TOLERANCE))
    return BestSimpleRule(rule, long_run(system, rule).cost, method)


def simple_limits(system: System) -> dict[str, tuple[int, ...] | int]:
    limits = best_simple_rule(system).rule._asdict()
    if not has_downtime(system):
        del limits["shortfall"]
    return limits


def long_run(system: System, rule: SimpleRule) -> LongRun:
    process = process_of(system)
    choices = (
        limit_choices(process.states, rule.scheduled),
        _unscheduled_choices(process, rule.unscheduled, rule.shortfall),
    )
    return LongRun(process, SystemPlan.timeless(process.states.shape, *choices).fitted_to(system))


@functools.lru_cache(maxsize=32)
def rule_cost(system: System, scheduled: int, unscheduled: int) -> float:
    """The exact cost of the rule with these limits for every part."""
    return long_run(system, uniform_rule(system, scheduled, unscheduled)).cost


def all_costs(system: System) -> dict[SimpleRule, float]:
    """The cost of every simple rule, by dense linear algebra.

    One matrix exponential for each unscheduled rule gives a period's transition probabilities and
    cost, with shape (states, states + 1). Each scheduled rule then needs one linear solve of
    h + g = c + P·h, over only the states that it can leave behind.
    """
    process = process_of(system)
    scheduled_options, unscheduled_options = _options(system)
    size = process.states.size
    every = np.arange(process.states.size)
    # This keeps the column of costs to the size of the others.
    unit = process.failure_costs.max() or process.prices.max()
    periods = np.empty((len(unscheduled_options), size, size + 1))
    for period, (limits, shortfall) in zip(periods, unscheduled_options, strict=True):
        choices = _unscheduled_choices(process, limits, shortfall)
        paid = np.append(np.zeros(size), process.action_costs(every, choices, 1).sum(0))
        generator = np.zeros((size + 1, size + 1))
        np.add.at(generator, (every, np.append(every, choices)[process.leads_to]), process.rates)
        generator[every, every] -= process.leaving
        interventions = (process.rates * paid[process.leads_to]).sum(0)
        generator[:size, size] = process.failure_costs + process.downtime_costs + interventions
        generator[:, size] /= unit
        period[:] = expm(generator)[:size]
    costs = []
    for limits in scheduled_options:
        choices = limit_choices(process.states, limits)
        order = np.argsort(choices)
        left, firsts = np.unique(choices[order], return_index=True)
        rows = periods[:, left]
        balance = np.eye(len(left)) - np.add.reduceat(rows[..., order], firsts, axis=-1)
        balance[..., 0] = 1  # h is 0 in the first state, whose column carries g instead.
        paid = rows @ np.append(process.action_costs(every, choices, 0).sum(0), unit)
        costs.append(np.linalg.solve(balance, paid[..., None])[:, 0, 0] / process.period)
    return dict(zip(_all_rules(system), np.ravel(costs).tolist(), strict=True))


def beam_search(system: System) -> dict[SimpleRule, float]:
    """The costs of the rules that it visits. Those far above the best are lower bounds."""
    search = _Search(process_of(system), _BEAM_MARGIN)
    search.evaluate(_starts(system, mean_field.estimated_costs(system)))
    while True:
        beam = sorted(search.costs, key=search.costs.__getitem__)[:_BEAM_WIDTH]
        moves = [_single_moves(system, rule) for rule in beam if search.is_close(rule)]
        moves.append(_double_moves(beam[0]))
        if not any(search.evaluate(r for r in rules if _is_valid(system, r)) for rules in moves):
            return search.costs


class _Search:
    """Evaluates rules once each. The cost of one that is `margin` too costly is a lower bound."""

    def __init__(self, process: Process, margin: float):
        self._margin = margin
        self._scheduled = functools.lru_cache(16)(functools.partial(limit_choices, process.states))
        self._unscheduled = functools.lru_cache(16)(
            functools.partial(_unscheduled_choices, process)
        )
        self._cost = PlanCosts(process, margin)
        self.costs: dict[SimpleRule, float] = {}

    def is_close(self, rule: SimpleRule) -> bool:
        return self.costs[rule] <= self._cost.least * (1 + self._margin)

    def evaluate(self, rules: Iterable[SimpleRule]) -> bool:
        """Returns whether any of them was new."""
        before = len(self.costs)
        for rule in rules:
            if rule not in self.costs:
                choices = self._scheduled(rule.scheduled), self._unscheduled(*rule[1:])
                self.costs[rule] = self._cost(*choices)
        return len(self.costs) > before


def _by_simulation(system: System) -> BestSimpleRule:
    estimates = mean_field.estimated_costs(system)
    rules = _starts(system, estimates)
    winner, cost = racing.cheapest(system, [LimitRule(system, *rule) for rule in rules])
    return BestSimpleRule(rules[winner], cost or estimates[rules[winner]], "simulation")


def _starts(system: System, estimates: dict[SimpleRule, float]) -> list[SimpleRule]:
    """The approximation knows nothing of waiting for a shortfall, so that is added on a grid."""
    rules = list(estimates)[:_STARTS]
    if has_downtime(system):
        most = shortfall_options(system)[-1]
        shortfalls = np.unique(np.geomspace(1, most, _STARTS).round().astype(int)).tolist()
        for shortfall, first, second in itertools.product(shortfalls, range(3), range(3)):
            rules.append(uniform_rule(system, first, second, shortfall))
        rules += [rules[0]._replace(shortfall=shortfall) for shortfall in shortfalls]
    return list(dict.fromkeys(rules))


def _single_moves(system: System, rule: SimpleRule) -> Iterator[SimpleRule]:
    """One number changes by one. Or all limits of one kind do, since they share a set-up."""
    parts = range(len(system.parts))
    for step in (1, -1):
        yield rule._replace(shortfall=rule.shortfall + step)
        for kind in (0, 1):
            yield from (_moved(rule, (kind, part, step)) for part in parts)
            movable = [p for p in parts if 0 <= rule[kind][p] + step < system.parts[p].conditions]  # type: ignore[index]
            yield _moved(rule, *((kind, part, step) for part in movable))


def _double_moves(rule: SimpleRule) -> Iterator[SimpleRule]:
    """Both limits of one part change. Or one part takes the crew's time from another."""
    parts = range(len(rule.scheduled))
    for part, first, second in itertools.product(parts, (1, -1), (1, -1)):
        yield _moved(rule, (0, part, first), (1, part, second))
    for kind, (up, down) in itertools.product((0, 1), itertools.permutations(parts, 2)):
        yield _moved(rule, (kind, up, 1), (kind, down, -1))


def _moved(rule: SimpleRule, *moves: tuple[int, int, int]) -> SimpleRule:
    """Each move is a kind of opportunity, a part, and the change in that limit."""
    limits = [list(rule.scheduled), list(rule.unscheduled)]
    for kind, part, step in moves:
        limits[kind][part] += step
    return SimpleRule(tuple(limits[0]), tuple(limits[1]), rule.shortfall)


def _is_valid(system: System, rule: SimpleRule) -> bool:
    limits = zip(system.parts, rule.scheduled, rule.unscheduled, strict=True)
    return (
        all(0 <= min(pair) <= max(pair) < part.conditions for part, *pair in limits)
        and rule.shortfall in shortfall_options(system)
        and (system.has_schedule or not any(rule.scheduled))
    )


def _options(system: System) -> tuple[list[tuple[int, ...]], list[tuple[tuple[int, ...], int]]]:
    """The scheduled limits to try, and the unscheduled limits with each shortfall."""
    limits = list(itertools.product(*(range(part.conditions) for part in system.parts)))
    unscheduled = list(itertools.product(limits, shortfall_options(system)))
    return limits if system.has_schedule else limits[:1], unscheduled


def _all_rules(system: System) -> Iterator[SimpleRule]:
    return (SimpleRule(first, *rest) for first, rest in itertools.product(*_options(system)))


def _unscheduled_choices(process: Process, limits: tuple[int, ...], shortfall: int) -> np.ndarray:
    choices = limit_choices(process.states, limits)
    nothing = np.arange(process.states.size)
    return np.where(process.shortfall >= shortfall, choices, nothing)
