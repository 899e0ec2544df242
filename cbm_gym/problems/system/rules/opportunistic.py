"""The search for a system's best opportunistic rule: coordinate descent, a few numbers at a time.

Where the system is solved, candidates are compared by their exact costs, and the descent goes on
until no move helps. Beyond the solver they are raced by simulation, for a fixed number of moves.
"""

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import TypeAlias

import numpy as np

from cbm_gym.io.progress import waiting
from cbm_gym.model.system import System, free_replacements, has_downtime, spares
from cbm_gym.problems.system.rules import racing
from cbm_gym.problems.system.rules.exact import StatesByRow, exact_cost
from cbm_gym.problems.system.rules.mean_field_savings import mean_field_rule
from cbm_gym.problems.system.rules.opportunistic_rule import (
    NEVER,
    OpportunisticLimits,
    OpportunisticRule,
    OpportunisticTable,
    Visit,
)
from cbm_gym.problems.system.rules.outages import safe_opportunistic
from cbm_gym.problems.system.rules.plan_costs import TOLERANCE, PlanCosts
from cbm_gym.problems.system.rules.simple import best_simple_rule
from cbm_gym.problems.system.solver.process import process_of, why_unsolvable

_Move: TypeAlias = Callable[[OpportunisticLimits], Iterable[OpportunisticLimits]]
_KINDS = ("scheduled", "unscheduled")
_UNIFORM_LEVELS = 4
_GRID = 6
# Beyond the solver, limits for each part come from cutting its savings at these quantiles.
_CUTS = (0.1, 0.3, 0.5, 0.65, 0.8)
_MOST_RACED = 80
# A rule that ends more outages is preferred if it costs the same to within this fraction.
_TIE = 1e-6


@functools.lru_cache(maxsize=32)
@waiting("Searching for the best opportunistic rule")
def best_opportunistic_rule(system: System) -> OpportunisticRule:
    if why_unsolvable(system):
        racing.require_affordable(system)
        return safe_opportunistic(OpportunisticRule(system, _by_simulation(system)))
    cheapest = OpportunisticRule(system, _by_exact_cost(system))
    safe = safe_opportunistic(cheapest)
    if safe is cheapest:
        return safe
    most = min(exact_cost(cheapest, system) * (1 + _TIE), best_simple_rule(system).cost)
    return safe if exact_cost(safe, system) <= most else cheapest


@functools.lru_cache(maxsize=32)
def opportunistic_cost(system: System) -> float:
    """Exact, in a solved system."""
    return min(exact_cost(best_opportunistic_rule(system), system), best_simple_rule(system).cost)


def _by_exact_cost(system: System) -> OpportunisticLimits:
    moves = _Moves(system, [])
    rows = OpportunisticTable(system, [moves.simple]).rows
    by_row = StatesByRow(process_of(system).states, rows)

    @functools.lru_cache(64)
    def choices(visit: Visit, shortfalls: tuple[int, ...] | None) -> np.ndarray:
        limits = OpportunisticLimits(visit, visit, shortfalls or moves.simple.shortfalls)
        table = OpportunisticTable(system, [limits])
        return by_row.choices(by_row.replaced(table, 1 if shortfalls else 0))

    def descend(best: OpportunisticLimits) -> tuple[float, OpportunisticLimits]:
        costs = PlanCosts(process_of(system))
        tried = set()

        def is_better(rule: OpportunisticLimits) -> bool:
            plan = choices(rule.scheduled, None), choices(rule.unscheduled, rule.shortfalls)
            key = hash(np.concatenate(plan).tobytes())  # Many rules are the same policy.
            if key in tried:
                return False
            tried.add(key)
            least = costs.least
            return costs(*plan) < least * (1 - TOLERANCE)

        is_better(best)
        before = None
        while best != before:
            before = best
            for move in (*moves.broad, moves.counts, moves.one_limit, moves.one_shortfall):
                for rule in move(best):
                    best = rule if is_better(rule) else best
        return costs.least, best

    found = [descend(start) for start in dict.fromkeys([moves.simple, *moves.textbook()])]
    least = min(cost for cost, _ in found)
    return next(rule for cost, rule in found if cost <= least * (1 + 2 * TOLERANCE))


def _by_simulation(system: System) -> OpportunisticLimits:
    moves = _Moves(system, _limits_by_saving(system))
    races = itertools.count()
    runs_left = racing.affordable_runs(system)

    def winner(rules: Iterable[OpportunisticLimits]) -> OpportunisticLimits:
        """The first stands if the race is too long."""
        nonlocal runs_left
        entrants = list(dict.fromkeys(rules))
        if not 1 < len(entrants) <= runs_left:
            return entrants[0]
        runs_left -= len(entrants)
        actions = OpportunisticTable(system, entrants).actions
        return entrants[racing.cheapest_together(system, actions, len(entrants), next(races))]

    best = winner([*moves.textbook(), moves.simple])
    for move in (*moves.broad, moves.counts, moves.one_limit, moves.one_shortfall, moves.counts):
        if len(rules := list(move(best))) <= _MOST_RACED or move in moves.broad:
            best = winner([best, *rules])
    return winner([best, moves.simple])


def _limits_by_saving(system: System) -> list[tuple[int, ...]]:
    """Each takes in the worn conditions that save the most, whatever their part."""
    rule = mean_field_rule(system)
    rows = rule._table.rows
    savings = rule.savings[:, -1]
    if not (worn := ~rows.failed & (savings > 0)).any():
        return []
    found = []
    for cut in (0, *np.quantile(savings[worn], _CUTS)):
        limits = np.zeros(len(system.parts), int)
        taken = worn & (savings >= cut)
        np.maximum.at(limits, rows.parts[taken], rows.conditions[taken])
        found.append(tuple(limits.tolist()))
    return found


class _Moves:
    """The neighbours of a rule. The `broad` moves try a grid of values for a few of its numbers."""

    def __init__(self, system: System, levels: list[tuple[int, ...]]):
        self._system = system
        self._highest = [part.conditions - 1 for part in system.parts]
        self._caps = (True, False) if free_replacements(system) < system.components else (False,)
        self._kinds = _KINDS if system.has_schedule else _KINDS[1:]
        simple = best_simple_rule(system).rule
        self.simple = OpportunisticLimits.of(simple)
        uniform = [self._uniform(level) for level in range(_UNIFORM_LEVELS)]
        self._levels = list(dict.fromkeys([*uniform, *levels, *simple[:2]]))
        self.broad: list[_Move] = [self._when, self._which, self._scheduled, self._outages]

    def textbook(self) -> Iterator[OpportunisticLimits]:
        """The worst condition is due and the next joins it; or a failure does and the worst."""
        at_once = (1,) * len(self._highest)
        for level in (1, 0)[: 1 + has_downtime(self._system)]:
            visit = Visit(self._uniform(level), self._uniform(level + 1), 1, self._caps[0])
            scheduled = Visit(self._uniform(1), self._uniform(2), 0, self._caps[0])
            yield OpportunisticLimits(scheduled, visit, at_once)

    def _when(self, rule: OpportunisticLimits) -> Iterator[OpportunisticLimits]:
        """Which are due at an unscheduled opportunity, and how many of them it takes."""
        counts = _grid(self._system.components // 2)
        for must, count in itertools.product(self._levels, counts):
            yield _changed(rule, "unscheduled", must=must, waiting=count)

    def _which(self, rule: OpportunisticLimits) -> Iterator[OpportunisticLimits]:
        for may, capped in itertools.product(self._levels, self._caps):
            yield _changed(rule, "unscheduled", may=may, capped=capped)
            yield _changed(rule, "unscheduled", may=may, capped=capped, waiting=0)

    def _scheduled(self, rule: OpportunisticLimits) -> Iterator[OpportunisticLimits]:
        if not self._system.has_schedule:
            return
        counts = (0, 1) if self._system.setup_scheduled else (0,)
        for must, may, count, capped in itertools.product(
            self._levels, self._levels, counts, self._caps
        ):
            # With neither a cap nor a wait, only the second limit matters.
            if np.less_equal(must, may).all() and (must == may) == (not capped and not count):
                yield rule._replace(scheduled=Visit(must, may, count, capped))

    def _outages(self, rule: OpportunisticLimits) -> Iterator[OpportunisticLimits]:
        """The shortfall at which to act, with the other reason to act or without it."""
        needed = [part.count - spares(part) for part in self._system.parts if part.cost_downtime]
        for shortfall in _grid(max(needed)) if needed else ():
            changed = rule._replace(shortfalls=(shortfall,) * len(self._highest))
            yield changed
            yield _changed(changed, "unscheduled", waiting=NEVER)

    def counts(self, rule: OpportunisticLimits) -> Iterator[OpportunisticLimits]:
        for kind in self._kinds:
            for count in _near(getattr(rule, kind).waiting, 0, self._system.components):
                yield _changed(rule, kind, waiting=count)

    def one_shortfall(self, rule: OpportunisticLimits) -> Iterator[OpportunisticLimits]:
        for p, part in enumerate(self._system.parts):
            if part.cost_downtime:
                for shortfall in _near(rule.shortfalls[p], 1, part.count - spares(part)):
                    yield rule._replace(shortfalls=_with_entry(rule.shortfalls, p, shortfall))

    def one_limit(self, rule: OpportunisticLimits) -> Iterator[OpportunisticLimits]:
        """A limit of one part changes by one, or both of its limits do."""
        for kind, (p, highest) in itertools.product(self._kinds, enumerate(self._highest)):
            must, may, *_ = getattr(rule, kind)
            for first, second in ((1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, -1)):
                if 0 <= must[p] + first <= may[p] + second <= highest:
                    yield _changed(
                        rule,
                        kind,
                        must=_with_entry(must, p, must[p] + first),
                        may=_with_entry(may, p, may[p] + second),
                    )

    def _uniform(self, level: int) -> tuple[int, ...]:
        return tuple(min(level, highest) for highest in self._highest)


def _changed(rule: OpportunisticLimits, kind: str, **fields: object) -> OpportunisticLimits:
    visit = getattr(rule, kind)._replace(**fields)
    return rule._replace(**{kind: visit._replace(may=tuple(map(max, visit.must, visit.may)))})


def _with_entry(entries: tuple[int, ...], position: int, entry: int) -> tuple[int, ...]:
    return (*entries[:position], entry, *entries[position + 1 :])


def _grid(most: int) -> list[int]:
    return [*np.unique(np.geomspace(1, max(most, 2), _GRID).round().astype(int)).tolist(), NEVER]


def _near(count: int, least: int, most: int) -> list[int]:
    count = min(count, most + 1)
    found = {count - 1, count + 1, *(round(count * ratio) for ratio in (0.6, 0.8, 1.25, 1.6))}
    return sorted({n if n <= most else NEVER for n in found if n >= least and n != count})
