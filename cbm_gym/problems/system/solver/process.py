"""A system as a Markov process on its states, with time counted in periods.

With no schedule, the period is any convenient time, and nothing happens at its end.
"""

import functools
import math

import numpy as np
from numpy.typing import ArrayLike

from cbm_gym.io.checks import InputError
from cbm_gym.model.system import System, free_replacements, has_downtime, shape_of, spares
from cbm_gym.problems.system.solver.states import (
    FEWER_STATES,
    WORKS_AT_ANY_SIZE,
    states_of,
    why_too_many_states,
)

# States times steps of a period: what the values of one policy take in memory.
MAX_VALUES = 100_000_000
# Every event needs a step of its own, however few the states are.
MAX_EVENTS = 100_000
_EVENTS_WITH_NO_SCHEDULE = 16
_FEWEST_STEPS = 64


def why_unsolvable(system: System) -> str | None:
    """Why this system cannot be solved or scored exactly, and what to do instead; or None."""
    reason = why_too_large(system)
    return reason and f"{reason} {WORKS_AT_ANY_SIZE}"


def why_too_large(system: System) -> str | None:
    if reason := why_too_many_states(shape_of(system)):
        return f"{reason} {FEWER_STATES}"
    size = system.states
    _, events, steps = _time_grid(system)
    if steps * size > MAX_VALUES:
        limit = f"their product must be at most {MAX_VALUES // 2:,}"
    elif events > MAX_EVENTS:
        limit = f"the events must be at most {MAX_EVENTS:,}"
    else:
        return None
    return (
        f"This system has {size:,} states and up to {events:,} events in a period, and {limit} to "
        "solve or score it exactly. Check that its rates and its period use the same unit of time. "
        f"Shorten the period{'' if has_downtime(system) else ', or set it to inf'}, or drop a "
        "condition that is left almost at once."
    )


def _time_grid(system: System) -> tuple[float, int, int]:
    """The `period`, `stable_steps` and `steps` of the system's `Process`."""
    fastest = sum(p.count * max(p.wear_rates) for p in system.parts) + system.unscheduled_rate
    period = system.period if system.has_schedule else _EVENTS_WITH_NO_SCHEDULE / fastest
    events = math.ceil(fastest * period)
    return period, events, 2 * max(events, _FEWEST_STEPS) if system.has_schedule else events


class Process:
    """Tables by slot and state, in which a state with fewer entries than slots has idle ones.

    Attributes:
        rates, leads_to: What can happen. A number y below S, the count of states, is a change of
            condition to state y; S + y is an unscheduled opportunity in state y.
        failure_costs, downtime_costs: By state, the expected cost of each per period.
        shortfalls: By state and part, how many working components it lacks of those it needs.
        shortfall: By state, the largest of those.
        renewed, renewal_prices: The states with one more component new, and what that costs at
            each kind of opportunity.
        stable_steps: The fewest steps of a period in which no state expects more than one event.
        steps: Enough of them for an exact cost.
    """

    def __init__(self, system: System):
        if reason := why_unsolvable(system):
            raise InputError(reason)
        self.system = system
        self.states = (states := states_of(shape_of(system)))
        self.period, self.stable_steps, self.steps = _time_grid(system)
        size = states.size
        parts = [system.parts[p] for p in states.part_of.tolist()]
        wear = np.concatenate([(0, *p.wear_rates)[p.worst_condition :] for p in system.parts])
        self.prices = np.array([(part.cost_scheduled, part.cost_unscheduled) for part in parts]).T
        self.setups = system.setup_scheduled, system.setup_unscheduled
        self.crew = free_replacements(system)
        failing = (states.condition_of == 1) * wear * [part.cost_failure for part in parts]
        self.failure_costs = states.counts @ failing * self.period
        down = states.condition_of == 0
        failed = np.zeros((size, len(system.parts)), int)
        failed[:, states.part_of[down]] = states.counts[:, down]
        self.shortfalls = np.maximum(failed - [spares(part) for part in system.parts], 0)
        self.shortfall = self.shortfalls.max(1)
        downtime = [part.cost_downtime or 0.0 for part in system.parts]
        self.downtime_costs = self.shortfalls @ downtime * self.period
        self.lifetime = max(sum(1 / rate for rate in p.wear_rates) for p in parts) / self.period

        present = states.counts > 0
        worn = present[:, states.worn_groups]
        outside = int(system.unscheduled_rate > 0)
        self.rates = np.zeros((present[:, ~down].sum(1).max() + outside, size))
        self.leads_to = np.zeros(self.rates.shape, np.uint32)
        self.renewed = np.zeros((worn.sum(1).max(), size), np.uint32)
        self.renewal_prices = np.full((2, *self.renewed.shape), math.inf)
        self.rates[:outside] = system.unscheduled_rate * self.period
        self.leads_to[:outside] = size + np.arange(size)
        events = np.full(size, outside)
        renewals = np.zeros(size, int)
        for group, condition in enumerate(states.condition_of):
            new = states.new_groups[states.part_of[group]]
            x = np.flatnonzero(present[:, group])
            if condition:
                renewed_at_once = condition == parts[group].worst_condition
                after = states.moved(x, group, new if renewed_at_once else group - 1)
                self.rates[events[x], x] = states.counts[x, group] * wear[group] * self.period
                self.leads_to[events[x], x] = after + size * (condition == 1)
                events[x] += 1
            if group != new:
                self.renewed[renewals[x], x] = states.moved(x, group, new)
                self.renewal_prices[:, renewals[x], x] = self.prices[:, group, None]
                renewals[x] += 1
        self.leaving = self.rates.sum(0)

    def action_costs(
        self, states: np.ndarray, choices: np.ndarray, unscheduled: ArrayLike
    ) -> np.ndarray:
        """What each choice costs: a row each for its prices, its set-up and its overtime."""
        replaced = self.states.replaced(states, choices).astype(float)
        count = replaced @ np.ones(replaced.shape[1])
        overtime = np.maximum(count - self.crew, 0) * self.system.overtime
        setup = (count > 0) * np.where(unscheduled, *self.setups[::-1])
        return np.array([np.where(unscheduled, *self.prices[::-1] @ replaced.T), setup, overtime])


@functools.lru_cache(maxsize=8)
def process_of(system: System) -> Process:
    return Process(system)
