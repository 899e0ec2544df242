"""Policy improvement: the best choice in every state and at every time, given a plan's values.

The minimum over all sets of components needs no enumeration. Renewing one lowers a state's number,
so one ascending pass finds the best value when every replacement pays overtime. Each further pass
allows one more replacement without it. Then the set-up is added, and doing nothing is compared.
"""

import math
from typing import NamedTuple

import numba
import numpy as np
from numba import float64, int64, uint32

from cbm_gym.engine.compiled import compiled, inlined
from cbm_gym.problems.system.policy import TICKS, SystemPlan
from cbm_gym.problems.system.solver.process import Process
from cbm_gym.problems.system.solver.sweeps import Sweeps

# Choices whose values are this close, as a fraction of a period's cost, are tied.
_TIE = 1e-11

# The renewals and their prices by slot and state, the set-up, the overtime and the crew.
_Options = tuple[np.ndarray, np.ndarray, float, float, int]
_Arrays = tuple[np.ndarray, ...]
_OPTIONS = numba.types.Tuple((uint32[:, ::1], float64[:, ::1], float64, float64, int64))
_EVENTS = numba.types.Tuple((float64[:, ::1], uint32[:, ::1]))
_PLAN = numba.types.Tuple((int64[::1], int64[::1], float64[::1], int64[::1]))
_GREEDY = numba.types.Tuple((int64[::1], float64[::1], float64[::1], uint32[::1]))
_RESULTS = numba.types.Tuple((int64[:, ::1], float64[::1], float64[::1]))


class _Greedy(NamedTuple):
    """The greedy choices at one kind of opportunity, and the advantage that they have.

    Attributes:
        keys, choices: As in `SystemPlan`, but in order of time. Of equal keys the last holds.
        gain_rates: By knot, the greatest rate at which any state gains on the plan.
        losses: By state, the plan's loss at the last knot.
    """

    keys: np.ndarray
    choices: np.ndarray
    gain_rates: np.ndarray
    losses: np.ndarray


def improved(
    process: Process, plan: SystemPlan, sweeps: Sweeps, values: np.ndarray, cost: float
) -> tuple[SystemPlan, float]:
    """The greedy plan, and the most that any policy gains on `plan` in a period.

    `values` has the shape (knots, states), with evenly spaced knots from t = 0 to the period.
    """
    every = np.arange(process.states.size)
    tie = _TIE * cost
    has_schedule = process.system.has_schedule
    intervals = plan.keys, plan.choices, sweeps.action_costs.sum(0)
    between = _greedy(process, 1, values if has_schedule else values[:1], intervals, tie)
    scheduled = every
    gain = between.gain_rates[0]
    if has_schedule:
        # No choice at a scheduled opportunity may leave a component failed.
        allowed = np.where(process.states.has_failed, math.inf, values[-1:])
        own = every * TICKS, plan.scheduled, sweeps.scheduled_action_costs.sum(0)
        found = _greedy(process, 0, allowed, own, tie)
        scheduled = SystemPlan(plan.shape, every, found.keys, found.choices).choices
        gain = found.losses.max() + np.trapezoid(between.gain_rates, dx=1 / (len(values) - 1))
    return SystemPlan(plan.shape, scheduled, between.keys, between.choices), max(float(gain), 0.0)


def _greedy(
    process: Process, unscheduled: int, values: np.ndarray, intervals: _Arrays, tie: float
) -> _Greedy:
    """Improve on `intervals`: their keys, choices and prices. No choice replaces a new one."""
    keys, targets, prices = intervals
    size = process.states.size
    limited = process.crew < process.states.components
    overtime, crew = (process.system.overtime, process.crew) if limited else (0.0, 0)
    renewals = process.renewed, process.renewal_prices[unscheduled]
    options = *renewals, process.setups[unscheduled], overtime, crew
    firsts = np.flatnonzero(keys % TICKS == 0)
    plan = np.append(keys, size * TICKS), targets.copy(), prices, firsts.copy()
    greedy = targets[firsts], prices[firsts], np.empty(size), np.empty(size, np.uint32)
    found = [np.stack([keys[firsts], targets[firsts]])]
    knot = 0
    gain_rates = np.empty(len(values))
    losses = np.zeros(2 * size)
    while knot < len(values):
        switches = np.empty((2, 4 * size), np.int64)
        events = (process.rates, process.leads_to)
        results = (switches, gain_rates, losses)
        knot, count = _scan_knots(values, knot, tie, options, events, plan, greedy, results)
        found.append(switches[:, :count])
    new_keys, choices = np.hstack(found)
    return _Greedy(new_keys, choices, gain_rates, losses[size:])


@compiled(float64[:, ::1], int64, float64, _OPTIONS, _EVENTS, _PLAN, _GREEDY, _RESULTS)
def _scan_knots(
    values: np.ndarray,
    first: int,
    tie: float,
    options: _Options,
    events: _Arrays,
    plan: _Arrays,
    greedy: _Arrays,
    results: _Arrays,
) -> tuple[int, int]:
    """From knot `first` on, hold each state's choice until another beats it by more than `tie`.

    It stops early if `switches` might overflow. Returns the next knot and the count of switches.
    """
    rates, leads_to = events
    keys, targets, prices, current = plan
    held, held_prices, least, best = greedy
    switches, gain_rates, losses = results
    size = len(held)
    spacing = 1 / max(len(values) - 1, 1)
    count = 0
    for knot in range(first, len(values)):
        if count + size > switches.shape[1]:
            return knot, count
        here = values[knot]
        tick = _tick(knot, spacing)
        _minimise(here, options, least, best)
        for x in range(size):
            while keys[current[x] + 1] <= x * TICKS + tick:
                current[x] += 1
            losses[size + x] = prices[current[x]] + here[targets[current[x]]] - least[x]
            excess = held_prices[x] + here[held[x]] - least[x]
            if excess > tie:
                price = least[x] - here[best[x]]
                switch = 0
                if knot:  # The switch is where the two choices' values cross.
                    before = values[knot - 1]
                    lead = max(price + before[best[x]] - held_prices[x] - before[held[x]], 0.0)
                    crossing = (knot - 1) * spacing + spacing * lead / (lead + excess)
                    # Rounding must not carry it past a knot, where it would count as a loss.
                    earliest = _tick(knot - 1, spacing) + 1
                    switch = min(max(int(np.rint(crossing * TICKS)), earliest), tick)
                switches[0, count] = x * TICKS + switch
                switches[1, count] = held[x] = best[x]
                held_prices[x] = price
                count = count + 1
        gain_rates[knot] = -math.inf
        for x in range(size):
            gain_rate = 0.0
            for slot in range(len(rates)):
                gain_rate += rates[slot, x] * losses[leads_to[slot, x]]
            gain_rates[knot] = max(gain_rates[knot], gain_rate)
    return len(values), count


@inlined
def _tick(knot: int, spacing: float) -> int:
    return min(int(knot * spacing * TICKS), TICKS - 1)


@inlined
def _minimise(values: np.ndarray, options: _Options, least: np.ndarray, best: np.ndarray) -> None:
    """For each state, the least of price plus value over its choices, and the best choice."""
    renewed, prices, setup, overtime, crew = options
    size = len(values)
    for i in range(size):
        least[i] = values[i]
        best[i] = i
    for done in range(1 + crew):
        changed = False
        for i in range(size):
            # Descending, each state sees only what the pass before left in those below it.
            x = np.uint64(size - 1 - i if done else i)
            extra = 0.0 if done else overtime
            value = least[x]
            target = best[x]
            for slot in range(len(renewed)):
                y = renewed[slot, x]
                other = least[y] + (prices[slot, x] + extra)
                its_target = best[y]
                target = its_target if other < value else target
                value = min(other, value)
            changed |= value < least[x]
            least[x] = value
            best[x] = target
        if done and not changed:
            break
    for i in range(size):
        if least[i] + setup < values[i]:
            least[i] += setup
        else:
            least[i] = values[i]
            best[i] = i
