"""Promising simple rules for a system of any size, from a mean-field approximation.

Each component is treated as independent, with the failures of the others as a Poisson stream of
opportunities. The number replaced is then about Poisson at a scheduled opportunity. At an
unscheduled one it is about geometric, since it builds up over an exponential time. Set-ups and
overtime depend only on these totals, so a good rule is one in which each part does the best that it
can alone, under a common surcharge on each replacement.
"""

import functools
import itertools
import math

import numpy as np
from scipy.special import pdtrc

from cbm_gym.model.component import Model
from cbm_gym.model.system import System, failure_rate, free_replacements
from cbm_gym.problems.component.policy import limit_actions
from cbm_gym.problems.component.solver.evaluation import Chain
from cbm_gym.problems.system.rules.limit_rule import SimpleRule, uniform_rule

# The rates of failure at which the parts are evaluated, as fractions of that of running to failure.
_FAILURE_FRACTIONS = np.array([0.02, 0.15, 0.4, 1.0])
# As fractions of the most that one more replacement can add to the set-up and overtime.
_SURCHARGES = (0, 0.05, 0.15, 0.3, 0.5, 0.75, 1)
_UNIFORM_LEVELS = 4


def estimated_costs(system: System) -> dict[SimpleRule, float]:
    """Some rules with a shortfall of 0 and their approximate costs, cheapest first."""
    field = _MeanField(system)
    levels = itertools.product(range(_UNIFORM_LEVELS), repeat=2)
    rules = [uniform_rule(system, *pair) for pair in levels]
    scheduled = np.multiply(_SURCHARGES, system.setup_scheduled + system.overtime)
    unscheduled = np.multiply(_SURCHARGES, system.setup_unscheduled + system.overtime)
    for surcharges in itertools.product(np.unique(scheduled), np.unique(unscheduled)):
        rules += field.best_responses(*surcharges)
    costs = {rule: field.cost(rule) for rule in dict.fromkeys(rules)}
    return dict(sorted(costs.items(), key=lambda item: item[1]))


class _MeanField:
    """`_events[p]` is `_event_rates` for all of part p, at each of the `_opportunity_rates`."""

    def __init__(self, system: System):
        self._system = system
        self._failure_rates = _FAILURE_FRACTIONS * sum(map(failure_rate, system.parts))
        # A component's own failure is no opportunity for it, since it is new by then.
        of_others = 1 - 1 / max(system.components, 2)
        self._opportunity_rates = system.unscheduled_rate + of_others * self._failure_rates
        rates = tuple(self._opportunity_rates.tolist())
        self._events = [
            part.count * _event_rates(tuple(part.wear_rates), system.period, rates)
            for part in system.parts
        ]
        # With a shortfall of 0, a component that stays down is replaced as soon as it fails.
        self._prices = np.array(
            [
                (
                    part.cost_failure + bool(part.cost_downtime) * part.cost_unscheduled,
                    part.cost_scheduled,
                    part.cost_unscheduled,
                )
                for part in system.parts
            ]
        )

    def best_responses(self, scheduled: float, unscheduled: float) -> list[SimpleRule]:
        """At each opportunity rate, the limits that are best for each part with such surcharges."""
        limits = []
        for events, prices in zip(self._events, self._prices, strict=True):
            costs = events @ (prices + np.array([0, scheduled, unscheduled]))
            best = costs.reshape(len(costs), -1).argmin(1)
            limits.append(np.unravel_index(best, costs.shape[1:]))
        by_rate = np.transpose(limits).tolist()
        return [SimpleRule(tuple(first), tuple(second)) for first, second in by_rate]

    def cost(self, rule: SimpleRule) -> float:
        """At the rate of failures that the rule itself brings about."""
        system = self._system
        crew = free_replacements(self._system)
        limits = zip(self._events, rule.scheduled, rule.unscheduled, strict=True)
        events = np.array([of_part[:, first, second] for of_part, first, second in limits])
        costs = np.einsum("prk,pk->r", events, self._prices)
        failures, scheduled, unscheduled = events.sum(0).T
        if system.has_schedule:
            mean = scheduled * system.period
            beyond = mean * pdtrc(crew - 1, mean) - crew * pdtrc(crew, mean) if crew else mean
            shared = -np.expm1(-mean) * system.setup_scheduled + beyond * system.overtime
            costs += shared / system.period
        any_due = unscheduled / (unscheduled + self._opportunity_rates)
        costs += self._opportunity_rates * any_due * system.setup_unscheduled
        costs += unscheduled * any_due**crew * system.overtime
        return float(np.interp(0, self._failure_rates - failures, costs))


@functools.lru_cache(maxsize=256)
def _event_rates(
    wear_rates: tuple[float, ...], period: float, opportunity_rates: tuple[float, ...]
) -> np.ndarray:
    """One component's rates of failures, scheduled replacements and unscheduled replacements.

    The shape is (opportunity rates, scheduled limits, unscheduled limits, 3).
    """
    n = len(wear_rates)
    if n == 1:  # It is never worn, so it runs to failure.
        return np.tile([wear_rates[0], 0.0, 0.0], (len(opportunity_rates), 1, 1, 1))
    found = []
    rules = np.eye(2)[[limit_actions(n, limit) for limit in range(n)]]
    unit_costs = dict.fromkeys(("cost_failure", "cost_scheduled", "cost_unscheduled"), 1.0)
    for rate in opportunity_rates:
        model = Model(wear_rates=wear_rates, period=period, unscheduled_rate=rate, **unit_costs)  # type: ignore[arg-type]
        chain = Chain(model)
        jumps = chain.scheduled_jump(rules if period < math.inf else rules[:1])
        periods = chain.intervals(rules, np.ones(n)) @ jumps[:, None]
        found.append(chain.long_run(periods)[0] / chain.period)
    return np.array(found)
