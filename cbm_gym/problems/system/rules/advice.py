"""The rule that `solve` prints: the cheapest of three that can be followed by hand.

Each is rounded as it will be printed before its exact cost is found.
"""

import contextlib
from typing import NamedTuple

import numpy as np

from cbm_gym.io.checks import InputError
from cbm_gym.io.progress import waiting
from cbm_gym.io.text import amount, percent, significant
from cbm_gym.model.system import System
from cbm_gym.problems.system.display import describe
from cbm_gym.problems.system.display.rule_text import decision_in_words, figure
from cbm_gym.problems.system.rules.each_alone import best_each_alone
from cbm_gym.problems.system.rules.exact import exact_cost
from cbm_gym.problems.system.rules.limit_rule import LimitRule
from cbm_gym.problems.system.rules.savings_fit import rounded
from cbm_gym.problems.system.rules.savings_rule import SavingsRule
from cbm_gym.problems.system.rules.simple import best_simple_rule
from cbm_gym.problems.system.solver.optimum import SystemOptimum
from cbm_gym.problems.system.solver.states import States

# Where the bands start, as fractions of the period, or of the longest mean life if that is shorter.
_STARTS = np.array([0, 0.05, 0.1, 0.175, 0.3, 0.5])
_REFITS = 4
# For each column: draws as the optimum meets them, and more of each cell so that none is missed.
_DRAWS = 1500
_DRAWS_OF_CELL = 12
# A longer rule must be cheaper by more than the error of an exact cost.
_TIE = 1e-6


class Advice(NamedTuple):
    """`example` is an observation that the optimal policy meets."""

    name: str
    rule: LimitRule | SavingsRule
    cost: float
    example: np.ndarray


@waiting("Fitting a rule to the optimum")
def advice_of(optimum: SystemOptimum) -> Advice:
    system = optimum.system
    simple = best_simple_rule(optimum.system)
    starts = _starts(optimum)
    observations = _typical_observations(optimum, starts)
    rule: LimitRule | SavingsRule = LimitRule(system, *simple.rule)
    name = "the best simple rule"
    cost = simple.cost
    rivals = {
        "each-alone": lambda: _rounded_in_time(best_each_alone(system), system),
        "the savings rule": lambda: _fitted(optimum, starts, observations),
    }
    for rival_name, make in rivals.items():
        if cost > optimum.cost * (1 + _TIE):
            # A rule whose exact cost is out of reach is not offered.
            with contextlib.suppress(InputError):
                rival = make()
                if (rival_cost := exact_cost(rival, system)) < cost * (1 - _TIE):
                    name = rival_name
                    rule = rival
                    cost = rival_cost
    return Advice(name, rule, cost, _example(rule, observations, system))


def advice_in_words(advice: Advice, optimum: SystemOptimum) -> str:
    system = optimum.system
    rule = advice.rule
    example = advice.example
    gap = max(advice.cost / optimum.cost - 1, 0)
    costs = (
        f"A rule to follow: {advice.name}. It costs {amount(advice.cost)} per unit of time, "
        f"{percent(gap)} above the optimum's {amount(optimum.cost)}."
    )
    if isinstance(rule, SavingsRule):
        text = rule.describe()
        working = decision_in_words(rule._table, *rule._read(example)[1:])
    else:
        text = describe.simple_rule_in_words(best_simple_rule(system), system)
        working = []
    when = "an unscheduled opportunity" if example[-2] else "a scheduled opportunity"
    if example[-2] and system.has_schedule:
        when += f" with {figure(significant(example[-1] * system.period, 1))} left"
    conditions = example[:-2].astype(int).tolist()
    worn = describe.components_in_words(conditions, describe.worn(conditions, system), system)
    replaced = describe.components_in_words(conditions, rule(example).tolist(), system)
    lines = [f"{costs}\nCondition 1 is the worst that still works.", "", text, ""]
    lines += [f"Example: {when}, and {worn or 'nothing'} worn.", *working]
    return "\n".join([*lines, f"  So replace {replaced or 'nothing'}."])


def _starts(optimum: SystemOptimum) -> np.ndarray:
    """At times of two digits."""
    process = optimum.process
    if not optimum.system.has_schedule:
        return np.zeros(1)
    return rounded(_STARTS * min(process.lifetime, 1) * process.period, 2) / process.period


def _typical_observations(optimum: SystemOptimum, starts: np.ndarray) -> np.ndarray:
    """A sample for each column of a table. Within a band, the time is uniform."""
    run = optimum.long_run
    states = optimum.process.states
    rng = np.random.default_rng(0)

    def drawn(occupancy: np.ndarray) -> np.ndarray:
        occupancy = occupancy.clip(0)
        wanted = [(occupancy * (held > 0), _DRAWS_OF_CELL) for held in states.counts.T]
        wanted.append((occupancy, _DRAWS))
        found = [rng.choice(states.size, n, p=p / p.sum()) for p, n in wanted if p.any()]
        return np.concatenate(found) if found else np.zeros(1, int)

    by_step = run.opportunities()[1:]
    if not optimum.system.has_schedule:
        return states.observations(drawn(by_step.sum(0)), 1, 1)
    samples = [states.observations(drawn(run.before_scheduled), 0, 0)]
    for start, end in zip(starts, [*starts[1:], 1], strict=True):
        chosen = drawn(by_step[int(start * len(by_step)) : int(end * len(by_step)) + 1].sum(0))
        samples.append(states.observations(chosen, 1, rng.uniform(start, end, len(chosen))))
    return np.concatenate(samples)


def _fitted(optimum: SystemOptimum, starts: np.ndarray, observations: np.ndarray) -> SavingsRule:
    system = optimum.system
    states = optimum.process.states

    def action_values(seen: np.ndarray, actions: np.ndarray) -> np.ndarray:
        return optimum.action_values(*states.read(seen, actions), *seen[:, -2:].T)

    rule = SavingsRule(system, starts, None, None, system.crew, system.overtime, system.period)
    observations = _with_every_entry(observations, rule, states)
    for seed in range(_REFITS):
        rule = rule.improved(observations, action_values, seed)
    return rule


def _with_every_entry(observations: np.ndarray, rule: SavingsRule, states: States) -> np.ndarray:
    """Adds random states for each entry of the table that no observation bears on.

    The rule can meet a state that the optimum always avoids, such as a second failure. An entry
    that was never fitted would tell it to do nothing there.
    """
    rng = np.random.default_rng(0)
    samples = [observations]
    anywhere = states.observations(rng.integers(states.size, size=_DRAWS), 0, 0)
    counts_anywhere = rule._read(anywhere)[1]
    _, counts, columns = rule._read(observations)
    for column in np.unique(columns):
        times = observations[columns == column, -2:]
        for row in np.flatnonzero(~counts[columns == column].any(0)):
            added = anywhere[counts_anywhere[:, row] > 0][:_DRAWS_OF_CELL]
            added[:, -2:] = rng.choice(times, len(added))
            samples.append(added)
    return np.concatenate(samples)


def _rounded_in_time(rule: SavingsRule, system: System) -> SavingsRule:
    """With times of three digits. Of bands that then start together, the last is kept."""
    if not system.has_schedule:
        return rule
    starts = rounded(rule.starts * system.period) / system.period
    kept = (starts < 1) & (np.diff(starts, append=np.inf) > 0)
    savings = rule.savings[:, np.append(True, kept)]
    return SavingsRule(system, starts[kept], savings, period=system.period)


def _example(rule: LimitRule | SavingsRule, observations: np.ndarray, system: System) -> np.ndarray:
    """A frequent case that shows the most: unscheduled, with some worn replaced and some left."""
    candidates = observations.copy()
    if system.has_schedule:  # At times that print exactly.
        times = rounded(observations[:, -1].astype(float) * system.period, 1)
        candidates[:, -1] = times / system.period
        # Rounding to float32 could put a time that starts a band into the band before.
        starts = np.append(rule.starts[1:] if isinstance(rule, SavingsRule) else [], 1)
        on_edge = np.isclose(candidates[:, -1:], starts, atol=0).any(1)
        candidates = candidates[~on_edge & (times < system.period)]
    cases, frequencies = np.unique(candidates, axis=0, return_counts=True)
    replaced = rule(cases).sum(1)
    worn = describe.worn(cases[:, :-2], system).sum(1)
    keys = frequencies, worn > replaced, replaced > 1, cases[:, -2], replaced > 0, frequencies > 1
    return cases[np.lexsort(keys)[-1]]
