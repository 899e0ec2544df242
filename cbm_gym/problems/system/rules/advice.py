"""The rule that `cbm-gym solve` prints: the cheapest of those that can be followed by hand.

Each is rounded as it will be printed, and made to end every outage that is plainly worth ending,
before its cost is found. The opportunistic rule is the easiest to follow, so it wins a near tie.
"""

import contextlib
import itertools
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from cbm_gym.core.solver import OPPORTUNISTIC
from cbm_gym.io.checks import InputError
from cbm_gym.io.progress import waiting
from cbm_gym.model.system import System, has_downtime
from cbm_gym.problems.system.display import describe
from cbm_gym.problems.system.rules import racing
from cbm_gym.problems.system.rules.each_alone import best_each_alone
from cbm_gym.problems.system.rules.exact import exact_cost
from cbm_gym.problems.system.rules.mean_field_savings import mean_field_rule
from cbm_gym.problems.system.rules.opportunistic import best_opportunistic_rule
from cbm_gym.problems.system.rules.opportunistic_rule import OpportunisticRule
from cbm_gym.problems.system.rules.optimum_fit import fitted_rule, typical_observations
from cbm_gym.problems.system.rules.outages import safe_opportunistic, safe_savings
from cbm_gym.problems.system.rules.savings_fit import rounded
from cbm_gym.problems.system.rules.savings_rule import SavingsRule
from cbm_gym.problems.system.solver.optimum import SystemOptimum

Rule: TypeAlias = OpportunisticRule | SavingsRule

_OPPORTUNISTIC = f"the {OPPORTUNISTIC}"
_SAVINGS = "the savings rule"
_NEAR_TIE = 0.005
# Beyond this gap, a table whose rows may also fall is tried.
_POOR_FIT = 0.01
# The mean field is least sure of what a failed spare and a visit cost, so these factors are raced.
_SPARE_FACTORS = (1, 0.4, 0)
_THRESHOLD_FACTORS = (1, 0.85, 1.2)


class Candidate(NamedTuple):
    """`margin` is the half-width of a simulated cost's 95% interval, and 0 for an exact cost."""

    name: str
    rule: Rule
    cost: float
    margin: float = 0.0


class Advice(NamedTuple):
    """`example` is an observation that is often met."""

    chosen: Candidate
    opportunistic: Candidate
    example: np.ndarray


@waiting("Fitting a rule to the optimum")
def exact_advice(optimum: SystemOptimum) -> Advice:
    system = optimum.system
    observations = typical_observations(optimum)
    baseline = best_opportunistic_rule(system)
    safe = safe_opportunistic(baseline)
    name = _OPPORTUNISTIC + ", acting sooner in an outage" * (safe is not baseline)
    candidates = [Candidate(name, safe, exact_cost(safe, system))]

    def offer(name: str, make: Callable[[], SavingsRule]) -> None:
        # A rule whose exact cost is out of reach is not offered.
        with contextlib.suppress(InputError):
            rule = safe_savings(make(), system)
            candidates.append(Candidate(name, rule, exact_cost(rule, system)))

    if candidates[0].cost > optimum.cost * (1 + _NEAR_TIE):
        offer("each-alone", lambda: _rounded_in_time(best_each_alone(system), system))
        offer(_SAVINGS, lambda: fitted_rule(optimum, observations))
    if has_downtime(system) and _chosen(candidates).cost > optimum.cost * (1 + _POOR_FIT):
        # A visit must replace the failed ones. If it is dear, they save most just before it.
        offer(_SAVINGS, lambda: fitted_rule(optimum, observations, may_fall=True))
    chosen = _chosen(candidates)
    return Advice(chosen, candidates[0], _example(chosen.rule, observations, system))


@waiting("Fitting rules by simulation")
def simulated_advice(system: System) -> Advice:
    """For a system of any size."""
    baseline = best_opportunistic_rule(system)
    estimate = racing.estimate(system, baseline._table.actions)
    opportunistic = Candidate(_OPPORTUNISTIC, baseline, *estimate)
    rule = _raced(mean_field_rule(system), system)
    chosen = _chosen([opportunistic, Candidate(_SAVINGS, rule, *racing.estimate(system, rule))])
    observations = racing.sample(system, chosen.rule, 0).observations
    return Advice(chosen, opportunistic, _example(chosen.rule, observations, system))


def _chosen(candidates: list[Candidate]) -> Candidate:
    """The first is the opportunistic rule."""
    cheapest = min(candidates, key=lambda candidate: candidate.cost)
    return candidates[0] if candidates[0].cost <= cheapest.cost * (1 + _NEAR_TIE) else cheapest


def _raced(rule: SavingsRule, system: System) -> SavingsRule:
    spare_rows = rule._table.rows.spare_rows
    variants = []
    for spare, threshold in itertools.product(
        _SPARE_FACTORS if len(spare_rows) else (1,),
        _THRESHOLD_FACTORS if system.setup_unscheduled else (1,),
    ):
        savings = rule.savings.copy()
        for row in spare_rows:
            savings[row] = rounded(spare * savings[row])
        thresholds = rule.thresholds.copy()
        if threshold != 1:
            thresholds[1:] = rounded(threshold * thresholds[1:])
        variants.append(rule._with(savings, thresholds))
    if not 1 < len(variants) <= racing.affordable_runs(system) / 8:
        return rule

    def actions(observations: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        chosen = np.empty((len(observations), system.components), np.int64)
        for number in np.unique(numbers).tolist():
            chosen[numbers == number] = variants[number](observations[numbers == number])
        return chosen

    return variants[racing.cheapest_together(system, actions, len(variants), 0)]


def _rounded_in_time(rule: SavingsRule, system: System) -> SavingsRule:
    """With times of three digits. Of bands that then start together, the last is kept."""
    if not system.has_schedule:
        return rule
    starts = rounded(rule.starts * system.period) / system.period
    kept = (starts < 1) & (np.diff(starts, append=np.inf) > 0)
    savings = rule.savings[:, np.append(True, kept)]
    return SavingsRule(system, starts[kept], savings, period=system.period)


def _example(rule: Rule, observations: np.ndarray, system: System) -> np.ndarray:
    """A frequent case that shows the most: unscheduled, with some worn replaced and some left."""
    candidates = observations.copy()
    if system.has_schedule:  # At times that print exactly.
        times = rounded(observations[:, -1].astype(float) * system.period, 1)
        candidates[:, -1] = times / system.period
        # Rounding to float32 could put a time that starts a band into the band before.
        starts = np.append(rule.starts[1:], 1)
        on_edge = np.isclose(candidates[:, -1:], starts, atol=0).any(1)
        candidates = candidates[~on_edge & (times < system.period)]
    cases, frequencies = np.unique(candidates, axis=0, return_counts=True)
    replaced = rule(cases).sum(1)
    worn = describe.worn(cases[:, :-2], system).sum(1)
    keys = frequencies, worn > replaced, replaced > 1, cases[:, -2], replaced > 0, frequencies > 1
    return cases[np.lexsort(keys)[-1]]
