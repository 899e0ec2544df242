"""Finding and mending the states in which a rule leaves an outage that is plainly worth ending.

Such states are often too rare to show in a rule's average cost, so each one is checked.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cbm_gym.io.text import significant
from cbm_gym.model.system import System, has_downtime
from cbm_gym.problems.system.rules import racing
from cbm_gym.problems.system.rules.exact import BandedRule, StatesByRow, plan_of
from cbm_gym.problems.system.rules.opportunistic_rule import OpportunisticRule
from cbm_gym.problems.system.rules.savings_rule import SavingsRule
from cbm_gym.problems.system.solver.evaluation import values_of
from cbm_gym.problems.system.solver.optimum import optimum_of
from cbm_gym.problems.system.solver.process import why_unsolvable
from cbm_gym.problems.system.solver.sweeps import Sweeps

# An outage must be ended if leaving it loses this many times the price of ending it. The manual
# promises 2, and the rest is a margin for the times between those that are checked.
_MOST_LOSS = 1.7
_TIMES_IN_PERIOD = 24
_TOLERANCE = 1e-5
_RAISE = 1.25


class Standing(NamedTuple):
    """In this column, the outage of this row is wrongly left when it has these sizes."""

    column: int
    row: int
    shortfalls: np.ndarray


def left_standing(rule: BandedRule, system: System) -> Iterator[Standing]:
    """In a solved system.

    The loss is measured twice: if the optimum is followed from then on, and if the rule is. The
    first misses a rule that goes on waiting through one opportunity after another.
    """
    if not has_downtime(system):
        return
    optimum = optimum_of(system)
    process = optimum.process
    size = process.states.size
    every = np.arange(size)
    unscheduled = np.ones(size)
    outage_rows = rule._table.rows.outage_rows
    by_row = StatesByRow(process.states, rule._table.rows)
    own_values = np.empty((process.steps + 1, size))
    sweeps = Sweeps(process, plan_of(rule, system), process.steps)
    values_of(sweeps, np.zeros(size), _TOLERANCE, record=own_values)

    def price(replaced: np.ndarray) -> np.ndarray:
        return process.action_costs(every, by_row.choices(replaced), 1).sum(0)

    def action_values(choices: np.ndarray, prices: np.ndarray, time: float) -> np.ndarray:
        own = prices + own_values[int(time * process.steps), choices % size]
        return np.array([own, optimum.action_values(every, choices, unscheduled, np.array(time))])

    for column, (start, end) in enumerate(itertools.pairwise([*rule.starts, 1]), 1):
        replaced = by_row.replaced(rule._table, column)
        choices = by_row.choices(replaced)
        short = process.shortfalls[choices % size][:, rule._table.rows.parts[outage_rows]]
        if not short.any():
            continue
        paid = price(replaced)
        endings = np.zeros((len(outage_rows), *replaced.shape), int)
        endings[range(len(outage_rows)), :, outage_rows] = short.T
        options = [(by_row.choices(replaced + more), price(replaced + more)) for more in endings]
        added = np.where(short.T, [cost - paid for _, cost in options], np.nan)
        alone = np.where(short.any(1), price(endings.sum(0)), np.inf)
        losses = np.full(short.T.shape, -np.inf)
        wrong = np.zeros(size, bool)
        for time in np.linspace(start, end, 2 + int((end - start) * _TIMES_IN_PERIOD)):
            leaving = action_values(choices, paid, time)
            gains = [(leaving - action_values(*option, time)).max(0) for option in options]
            losses = np.fmax(losses, gains / added)
            regrets = optimum.regrets(every, choices, unscheduled, np.full(size, time))
            wrong |= regrets > _MOST_LOSS * alone
        wrong |= losses.max(0) > _MOST_LOSS
        for k, row in enumerate(outage_rows.tolist()):
            if (blamed := wrong & (losses.argmax(0) == k)).any():
                yield Standing(column, row, by_row.counts[blamed, row])


def safe_opportunistic(rule: OpportunisticRule) -> OpportunisticRule:
    """The rule, acting at a smaller shortfall where it must; or itself, if it need not."""
    system = rule.system
    if why_unsolvable(system):
        return _with_shortfalls(rule, _longest_waits(rule))
    while found := list(left_standing(rule, system)):
        # Ending the larger outages makes the smaller ones cheaper to leave, so go only halfway.
        parts = rule._table.rows.parts
        halfway = {parts[s.row]: (s.shortfalls.min() + s.shortfalls.max()) // 2 for s in found}
        rule = _with_shortfalls(rule, halfway)
    return rule


def safe_savings(rule: SavingsRule, system: System) -> SavingsRule:
    """The rule, with the savings of outages raised until none is wrongly left."""
    while found := list(left_standing(rule, system)):
        savings = rule.savings.copy()
        for column, row, shortfalls in found:
            least = (rule.thresholds[column] + system.overtime) / shortfalls.max() / 4
            price = system.parts[rule._table.rows.parts[row]].cost_unscheduled
            raised = significant(max(_RAISE * savings[row, column], least or price))
            savings[row, column:] = np.maximum(savings[row, column:], raised)
        rule = rule._with(savings)
    return rule


def _longest_waits(rule: OpportunisticRule) -> dict[int, int]:
    """Beyond the solver: each part's least shortfall whose downtime until the rule's next visit
    would cost twice the price of ending it.
    """
    system = rule.system
    if not has_downtime(system):
        return {}
    sample = racing.sample(system, rule._table.actions, 0)
    visited = rule(sample.observations).any(1) & (sample.observations[:, -2] == 1)
    visits = sample.pace * visited.mean()
    wait = -np.expm1(-visits * system.period) / visits if visits else system.period
    found = {}
    for p, part in enumerate(system.parts):
        if (excess := (part.cost_downtime or 0) * wait - 2 * part.cost_unscheduled) > 0:
            found[p] = 1 + int(2 * system.setup_unscheduled / excess)
    return found


def _with_shortfalls(rule: OpportunisticRule, most: dict[int, int]) -> OpportunisticRule:
    limits = rule.limits
    shortfalls = tuple(int(min(s, most.get(p, s))) for p, s in enumerate(limits.shortfalls))
    if shortfalls == limits.shortfalls:
        return rule
    return OpportunisticRule(rule.system, limits._replace(shortfalls=shortfalls))
