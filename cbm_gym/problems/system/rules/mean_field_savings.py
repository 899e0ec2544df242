"""A savings rule for a system of any size, from its model: policy iteration in a mean field.

Values are taken to be a sum over the components. To one component, the others matter only by the
rate of opportunities, and by the *surcharge* that it would add at one: the part of the set-up that
their savings leave unpaid, plus the overtime or the saving that its place in the crew costs. Each
round simulates the rule to sample those. It then solves for one component of each part, by
policy iteration with matrix exponentials, and moves the table halfway to the savings that it finds.

Rates and prices are not sampled, so a state that the simulation never meets is valued too.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from cbm_gym.model.system import Part, System, failure_rate, mean_life, spares
from cbm_gym.problems.system.rules import racing
from cbm_gym.problems.system.rules.savings_fit import make_smooth, rounded
from cbm_gym.problems.system.rules.savings_rule import SavingsRule, band_starts
from cbm_gym.problems.system.rules.savings_table import SavingsTable

_ROUNDS = 8
_MOST_IMPROVEMENTS = 20
_QUANTILES = (np.arange(32) + 0.5) / 32


class _Field(NamedTuple):
    """What the others offer a component, by column of the table.

    Attributes:
        rates: Of unscheduled opportunities.
        surcharges: Equally likely ones, with the shape (2, columns, quantiles): at the others'
            opportunities, and at the one that its own failure brings.
        gains: What an opportunity is worth to the others, since a failure brings them one.
        failed: How many of each part are left down, with the shape (sample, parts).
    """

    rates: np.ndarray
    surcharges: np.ndarray
    gains: np.ndarray
    failed: np.ndarray


@functools.lru_cache(maxsize=8)
def mean_field_rule(system: System) -> SavingsRule:
    """Its thresholds are the set-ups, and its savings never fall as the time left grows."""
    starts = band_starts(system)
    thresholds = [system.setup_scheduled, *[system.setup_unscheduled] * len(starts)]
    shared = thresholds, system.crew, system.overtime, system.period
    rule = SavingsRule(system, starts, None, *shared)
    parts = rule._table.rows.parts
    field = _first_field(system, rule)
    for k in range(_ROUNDS):
        savings = rule.savings.copy()
        for p in np.unique(parts).tolist():
            own = savings[parts == p]
            found = _best_savings(system, p, own, starts, field)
            savings[parts == p] = (own + found) / 2 if k else found
        rule = SavingsRule(system, starts, savings, *shared)
        if k < _ROUNDS - 1:
            field = _sampled_field(system, rule, k)
    savings[:, 0] = rounded(savings[:, 0])
    widths = np.broadcast_to(np.diff(starts, append=1), savings[:, 1:].shape)
    make_smooth(rule._table._replace(savings=savings), widths)
    return rule._with(savings)


def _first_field(system: System, rule: SavingsRule) -> _Field:
    rate = system.unscheduled_rate + sum(map(failure_rate, system.parts)) / 2
    columns = len(rule.thresholds)
    surcharges = np.array([np.outer(rule.thresholds, _QUANTILES)] * 2)
    none_failed = np.zeros((1, len(system.parts)), int)
    return _Field(np.full(columns, rate), surcharges, np.zeros(columns), none_failed)


def _sampled_field(system: System, rule: SavingsRule, seed: int) -> _Field:
    table = rule._table
    sample = racing.sample(system, rule, seed)
    _, counts, columns = rule._read(sample.observations)
    at_others, _ = _surcharges(table, counts, columns)
    at_own, gains = _surcharges(table, _before_failure(table, counts, columns), columns)
    left = counts - table.replaced(counts, columns)
    failed = np.zeros((len(left), len(system.parts)), int)
    np.add.at(failed.T, table.rows.parts[table.rows.failed], left.T[table.rows.failed])
    field = _first_field(system, rule)._replace(failed=failed)
    widths = np.diff(rule.starts, append=1)
    field.rates[:] = system.unscheduled_rate
    for column in np.unique(columns).tolist():
        here = columns == column
        field.surcharges[0, column] = np.quantile(at_others[here], _QUANTILES)
        field.surcharges[1, column] = np.quantile(at_own[here], _QUANTILES)
        if column:
            field.rates[column] = sample.pace * here.mean() / widths[column - 1]
            field.gains[column] = gains[here].mean()
    return field


def _surcharges(
    table: SavingsTable, counts: np.ndarray, columns: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each observation: what one more replacement would add, and what the others gain."""
    chosen, totals = table.proposal(counts, columns)
    excess = totals - table.thresholds[columns]
    optional = chosen > table.forced(counts, columns)
    displaced = table.savings.T[columns].min(1, initial=table.overtime, where=optional)
    number = chosen.sum(1)
    crew_costs = np.select([number > table.crew, number == table.crew], [table.overtime, displaced])
    return np.maximum(-excess, 0) + crew_costs, excess.clip(0)


def _before_failure(table: SavingsTable, counts: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The counts without the most urgent failed component, which is taken to have just failed.

    Otherwise the saving from ending an outage would count as a gain that any failure brings.
    """
    failed = (counts > 0) & table.rows.failed
    which = np.flatnonzero(failed.any(1))
    savings = np.where(failed, table.savings.T[columns], -np.inf)
    counts = counts.copy()
    if len(which):
        counts[which, savings[which].argmax(1)] -= 1
    return counts


def _best_savings(
    system: System, p: int, savings: np.ndarray, starts: np.ndarray, field: _Field
) -> np.ndarray:
    for _ in range(_MOST_IMPROVEMENTS):
        taken = savings[..., None] > field.surcharges[:, None]
        savings = _savings(system, p, taken.copy(), starts, field)
        if np.array_equal(taken, savings[..., None] > field.surcharges[:, None]):
            break
    return savings


def _savings(
    system: System, p: int, taken: np.ndarray, starts: np.ndarray, field: _Field
) -> np.ndarray:
    """Those of one component of part p in the middle of each band, with the shape (rows, columns).

    `taken` says whether it is replaced, with the shape (2, rows, columns, quantiles).
    Its states are its rows and then new. Matrices have one more row and column, for the cost.
    """
    part = system.parts[p]
    new = taken.shape[1]
    prices = np.array([part.cost_scheduled, *[part.cost_unscheduled] * len(starts)])
    taken[:, : new + 1 - part.conditions, 0] = True  # A scheduled opportunity replaces the failed.
    taken[:, :, 0] &= system.has_schedule
    jumps, own_jumps = map(_jumps, taken, prices[:, None] + field.surcharges)
    wear, failing = _wear(part, new, field.failed[:, p])
    generators = wear + failing @ own_jumps
    generators += field.rates[:, None, None] * (jumps - np.eye(new + 2))
    generators[:, new + 1 - part.conditions, -1] -= part.wear_rates[0] * field.gains
    period = system.period if system.has_schedule else mean_life(part)
    # Costs are scaled to the size of probabilities, for the sake of the exponential.
    unit = np.append(np.ones(new + 1), np.abs(generators[..., -1]).max() * period or 1)
    lengths = np.diff(starts, append=1)[:, None, None] * period
    halves = expm(generators[1:] / unit * lengths / 2) * unit / unit[:, None]
    carried = jumps[0]
    middles = []
    for half in halves:
        middles.append(half @ carried)
        carried = half @ middles[-1]
    balance = np.eye(new + 1) - carried[:-1, :-1]
    balance[:, new] = 1  # The value of a new one is 0, so its column carries a period's cost.
    values = np.append(np.linalg.solve(balance, carried[:-1, -1])[:new], [0, 1])
    by_column = np.array([values, *(middle @ values for middle in middles)]).T
    return by_column[:new] - by_column[new] - prices


def _jumps(taken: np.ndarray, prices: np.ndarray) -> np.ndarray:
    """By column, the matrix of what an opportunity does."""
    new = len(taken)
    jumps = np.tile(np.eye(new + 2), (len(prices), 1, 1))
    jumps[:, range(new), range(new)] = 1 - taken.mean(2).T
    jumps[:, :new, new] = taken.mean(2).T
    jumps[:, :new, -1] = (taken * prices).mean(2).T
    return jumps


def _wear(part: Part, new: int, failed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One component's generator, and apart from it the rates of moves that are opportunities."""
    wear = np.zeros((new + 2, new + 2))
    failing = np.zeros_like(wear)
    worst = new + 1 - part.conditions
    working = np.arange(worst, new + 1)
    wear[working[1:], working[:-1]] = part.wear_rates[1:]
    if not part.cost_downtime:
        failing[worst, new] = part.wear_rates[0]
    else:
        covered = np.mean(failed < spares(part))
        failing[worst, 0] = part.wear_rates[0] * (1 - covered)
        if spares(part):
            failing[worst, 1] = part.wear_rates[0] * covered
            # A failed spare comes to be needed when the others use up the rest.
            last = np.mean(failed == spares(part) - 1) / covered if covered else 1
            failing[1, 0] = last * failure_rate(part) * (1 - spares(part) / part.count)
    wear -= np.diag((wear + failing).sum(1))
    wear[worst, -1] = part.wear_rates[0] * part.cost_failure
    wear[0, -1] += part.cost_downtime or 0
    return wear, failing
