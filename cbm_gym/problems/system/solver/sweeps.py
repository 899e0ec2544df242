"""Carrying values back through a period under a plan, and probabilities forward through it.

With u(y, t) the price of the plan's choice in state y plus F at its target, the values solve

    F'(x) = cost rate + Σ wear rate · (F(y) - F(x)) + Σ opportunity rate · (u(y) - F(x))

in the residual time t, where the cost rate is that of failures and downtime. Each state has its
own switch times, so all states use the same equal steps of the classical Runge-Kutta method. A
switch inside a step enters each of the four stages with a weight, chosen so that the step stays
accurate to third order. The probabilities solve the adjoint equation.

Values and probabilities have the shape (states,), and a record of them has a row for each step.
"""

import copy
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numba
import numpy as np
from numba import float32, float64, int64, uint32

from cbm_gym.engine.compiled import compiled, inlined
from cbm_gym.problems.system.policy import TICKS, SystemPlan
from cbm_gym.problems.system.solver.outcomes import outcomes_of
from cbm_gym.problems.system.solver.process import Process

_EVENTS = numba.types.Tuple((float64[:, ::1], uint32[:, ::1], float64[::1], float64[::1]))
_INTERVALS = numba.types.Tuple((uint32[::1], uint32[::1], float64[::1]))
_SWITCHES = numba.types.Tuple((int64[::1], uint32[::1], float64[:, ::1]))
_LAYOUT = numba.types.Tuple((_EVENTS, _INTERVALS, _SWITCHES, float64[:, ::1]))
_CORRECTIONS = numba.types.Tuple((int64[::1], uint32[::1], uint32[::1], float64[::1]))
_MIXTURE = numba.types.Tuple(
    (int64[::1], uint32[::1], float32[:, ::1], float64[:, ::1], _CORRECTIONS)
)
# The nodes are the ends and middles of the steps. These are the four stages' within a step.
STAGE_NODES = (0, 1, 1, 2)
_WEIGHTS = (1 / 6, 1 / 3, 1 / 3, 1 / 6)
_ADVANCES = (0.5, 0.5, 1.0, 0.0)
_Arrays: TypeAlias = tuple[np.ndarray, ...]
_Layout: TypeAlias = tuple[_Arrays, _Arrays, _Arrays, np.ndarray]
_Mixture: TypeAlias = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, _Arrays]
NO_RECORD = np.empty((0, 0))
_NO_INDICES = np.empty(0, np.int64), np.empty(0, np.uint32)
_NO_CORRECTIONS = *_NO_INDICES, np.empty(0, np.uint32), np.empty(0)
_NO_MIXTURE: _Mixture = *_NO_INDICES, np.empty((0, 0), np.float32), NO_RECORD, _NO_CORRECTIONS
# A block's rows of `Charges` stay in the processor's cache.
_ENTRIES_IN_BLOCK = 2**15


@dataclass(frozen=True)
class LowRank:
    """The matrix `by_node` @ `by_state`, whose rows are multiplied out only when indexed."""

    by_node: np.ndarray
    by_state: np.ndarray

    def __len__(self) -> int:
        return len(self.by_node)

    def __getitem__(self, nodes: int | slice) -> np.ndarray:
        return self.by_node[nodes] @ self.by_state


class Charges(NamedTuple):
    """What a sweep adds up, besides the prices of the plan's choices.

    Attributes:
        rates: The cost per period in each state.
        forcing: More of that, by node and state.
        potential: The cost of a decision, by node and by the state that it leaves.
        scheduled: The cost of reaching a scheduled opportunity in each state.
    """

    rates: np.ndarray
    forcing: LowRank | np.ndarray = NO_RECORD
    potential: LowRank | np.ndarray = NO_RECORD
    scheduled: np.ndarray | float = 0.0


class Sweeps:
    """One plan, laid out for `steps` steps of the period.

    Attributes:
        owners: The state of each of the plan's intervals.
        action_costs: As `Process.action_costs`, by interval.
        usage: By interval, how many opportunities the last `forward` met in it.
        occupancy: By state, the fraction of that period spent in it.
    """

    def __init__(self, process: Process, plan: SystemPlan, steps: int):
        size = process.states.size
        self.steps = steps
        self.owners, ticks = np.divmod(plan.keys, TICKS)
        self.action_costs = process.action_costs(self.owners, plan.choices, 1)
        self._scheduled = outcomes_of(process, plan, np.arange(size), False, 0.0)
        self._has_schedule = process.system.has_schedule
        self._charges = Charges(process.failure_costs + process.downtime_costs)
        self._gamma = 1.0
        self._mixture = _NO_MIXTURE
        events = process.rates, process.leads_to, process.leaving, self._charges.rates
        targets = (plan.choices % size).astype(np.uint32)
        intervals = self.owners.astype(np.uint32), targets, self.action_costs.sum(0)
        self._firsts = np.flatnonzero(ticks == 0).astype(np.uint32)

        switches = np.flatnonzero(ticks)
        switches = switches[np.argsort(ticks[switches], kind="stable")]
        step, inside = np.divmod(ticks[switches] * steps, TICKS)
        bounds = np.searchsorted(step, np.arange(steps + 1))
        weighted = bounds, switches.astype(np.uint32), stage_weights(inside / TICKS)
        self._layout = events, intervals, weighted, np.empty((4, 2 * size))
        self.usage = np.zeros(len(ticks))
        self.occupancy = np.zeros(size)

    @property
    def scheduled_action_costs(self) -> np.ndarray:
        """As `Process.action_costs`, by state."""
        return self._scheduled.costs

    def unscheduled_costs(self) -> np.ndarray:
        """The prices, set-ups and overtime that the last `forward` met."""
        return self.action_costs @ self.usage

    def paying(self, charges: Charges, gamma: float) -> "Sweeps":
        """A copy whose `backward` adds up these, and discounts by `gamma` at each decision."""
        (rates, leads_to, leaving, _), *rest = self._layout
        rates = rates * np.where(leads_to >= len(leaving), gamma, 1)
        other = copy.copy(self)
        other._layout = (rates, leads_to, leaving, charges.rates), *rest  # type: ignore[assignment]
        other._charges = charges
        other._gamma = gamma
        return other

    def backward(self, after: np.ndarray, paid: bool, record: np.ndarray = NO_RECORD) -> np.ndarray:
        """The values a period before `after`. `record` gets them at each knot, from t = 0.

        Unless `paid`, all costs count as 0, which leaves the linear part of the map.
        """
        _, forcing, potential, scheduled = self._charges if paid else Charges(NO_RECORD)
        if self._has_schedule:
            moves, costs = self._scheduled
            ahead = after + potential[-1] if len(potential) else after
            values = self._gamma * (moves @ ahead + paid * costs.sum(0)) + scheduled
        else:
            values = after.astype(float)
        plan = self._firsts.copy(), self._layout, self._mixture
        block = max(_ENTRIES_IN_BLOCK // len(values), 8) if len(forcing) else self.steps
        for first in range(0, self.steps, block):
            end = min(first + block, self.steps)
            nodes = slice(2 * first, 2 * end + 1)
            charges = forcing[nodes], potential[nodes]
            _backward(values, float(paid), first, end, *plan, *charges, record)
        return values

    def forward(
        self,
        probabilities: np.ndarray,
        record: np.ndarray = NO_RECORD,
        stages: np.ndarray | None = None,
    ) -> np.ndarray:
        """From just after a scheduled opportunity to just before the next.

        `record` gets the expected count of unscheduled opportunities, by step and state. `stages`
        gets their rate, by step, by as many stages as it has room for, and by state. The first
        stage is at the step's greater residual time.
        """
        probabilities = probabilities.astype(float)
        self.usage[:] = 0
        self.occupancy[:] = 0
        lasts = np.append(self._firsts[1:], len(self.usage)).astype(np.uint32) - np.uint32(1)
        stages = np.empty((0, 0, 0)) if stages is None else stages
        plan = lasts, self._layout, self._mixture
        _forward(probabilities, self.usage, self.occupancy, *plan, record, stages)
        return probabilities

    def jumped(self, probabilities: np.ndarray) -> np.ndarray:
        """From just before a scheduled opportunity to just after it."""
        return probabilities @ self._scheduled.moves


def stage_weights(s: np.ndarray) -> np.ndarray:
    """For a switch at the fraction s of a step, how far each stage has made it.

    With these, Simpson's rule integrates any quadratic over the rest of the step exactly. The two
    middle stages are then moved apart so that two events within the rest count correctly too.
    """
    first = 1 - s * (6 - s * (9 - 4 * s))
    middle = 1 - s * s * (3 - 2 * s)
    last = 1 + s * s * (3 - 4 * s)
    excess = middle * (first + middle + last) - 3 * (1 - s) ** 2
    offset = (np.sqrt(np.maximum((last - first) ** 2 + 4 * excess, 0)) - (last - first)) / 2
    return np.stack([first, middle + offset, middle - offset, last], axis=1)


@compiled(
    float64[::1], float64, int64, int64, uint32[::1], _LAYOUT, _MIXTURE, *[float64[:, ::1]] * 3
)
def _backward(
    values: np.ndarray,
    paid: float,
    first: int,
    end: int,
    current: np.ndarray,
    layout: _Layout,
    mixture: _Mixture,
    forcing: np.ndarray,
    potential: np.ndarray,
    record: np.ndarray,
) -> None:
    """The steps from `first` up to `end`. `forcing` and `potential` hold only their nodes."""
    events, intervals, switches, scratch = layout
    rates, leads_to, leaving, cost_rates = events
    owners, targets, prices = intervals
    bounds, switching, weights = switches
    size = len(values)
    steps = len(bounds) - 1
    both = scratch[0]
    slope = scratch[1]
    total = scratch[2]
    staged = both[:size]
    intervened = both[size:]
    ahead = scratch[3][:size] if len(potential) else staged
    for step in range(first, end):
        if len(record):
            _copy(values, record[step])
        _copy(values, staged)
        _copy(values, total)
        for stage in range(4):
            node = 2 * step + STAGE_NODES[stage]
            if len(potential):
                row = potential[node - 2 * first]
                for x in range(size):
                    ahead[x] = staged[x] + row[x]
            for y in range(size):
                intervened[y] = paid * prices[current[y]] + ahead[targets[current[y]]]
            if len(mixture[0]):
                _mix_values(mixture, node, 4 * step + stage, paid, ahead, intervened)
            for i in range(bounds[step], bounds[step + 1]):
                new = switching[i]
                old = switching[i] - np.uint32(1)
                change = ahead[targets[new]] - ahead[targets[old]]
                intervened[owners[new]] += weights[i, stage] * (
                    change + paid * (prices[new] - prices[old])
                )
            for x in range(size):
                slope[x] = paid * cost_rates[x] - leaving[x] * staged[x]
            if len(forcing):
                row = forcing[node - 2 * first]
                for x in range(size):
                    slope[x] += row[x]
            _add_events(rates, leads_to, both, slope[:size])
            _next_stage(stage, steps, values, slope, staged, total)
        _copy(total[:size], values)
        for i in range(bounds[step], bounds[step + 1]):
            current[owners[switching[i]]] = switching[i]
    if len(record):
        _copy(values, record[end])


@compiled(*[float64[::1]] * 3, uint32[::1], _LAYOUT, _MIXTURE, float64[:, ::1], float64[:, :, ::1])
def _forward(
    probabilities: np.ndarray,
    usage: np.ndarray,
    occupancy: np.ndarray,
    current: np.ndarray,
    layout: _Layout,
    mixture: _Mixture,
    record: np.ndarray,
    stages: np.ndarray,
) -> None:
    events, intervals, switches, scratch = layout
    rates, leads_to, leaving, _ = events
    owners, targets, _ = intervals
    bounds, switching, weights = switches
    size = len(probabilities)
    steps = len(bounds) - 1
    both = scratch[0]
    staged = scratch[1]
    total = scratch[2]
    met = scratch[3][:size]
    slope = both[:size]
    arrivals = both[size:]
    for step in range(steps - 1, -1, -1):
        for i in range(bounds[step + 1] - 1, bounds[step] - 1, -1):
            current[owners[switching[i]]] = switching[i] - 1
        _copy(probabilities, staged)
        _copy(probabilities, total)
        for y in range(size):
            met[y] = 0.0
        for stage in range(4):
            fraction = _WEIGHTS[stage] / steps
            for x in range(size):
                slope[x] = -leaving[x] * staged[x]
                arrivals[x] = 0.0
            for slot in range(len(rates)):
                rate = rates[slot]
                end = leads_to[slot]
                for x in range(size):
                    both[end[x]] += rate[x] * staged[x]
            for y in range(size):
                slope[targets[current[y]]] += arrivals[y]
            if len(mixture[0]):
                node = 2 * step + STAGE_NODES[3 - stage]
                _mix_probabilities(mixture, node, 4 * step + 3 - stage, arrivals, slope)
            if stage < stages.shape[1]:
                _copy(arrivals, stages[step, stage])
            for y in range(size):
                met[y] += fraction * arrivals[y]
                occupancy[y] += fraction * staged[y]
            for i in range(bounds[step], bounds[step + 1]):
                new = switching[i]
                old = switching[i] - np.uint32(1)
                moved = weights[i, 3 - stage] * arrivals[owners[new]]
                slope[targets[new]] += moved
                slope[targets[old]] -= moved
                usage[new] += fraction * moved
                usage[old] -= fraction * moved
            _next_stage(stage, steps, probabilities, slope, staged, total)
        _copy(total[:size], probabilities)
        for y in range(size):
            usage[current[y]] += met[y]
        if len(record):
            _copy(met, record[step])


@inlined
def _add_events(
    rates: np.ndarray, leads_to: np.ndarray, values: np.ndarray, slope: np.ndarray
) -> None:
    """Three slots at a time where it can, which saves passes over `slope`."""
    grouped = len(rates) - len(rates) % 3
    for k in range(0, grouped, 3):
        for x in range(len(slope)):
            slope[x] = (
                slope[x]
                + rates[k, x] * values[leads_to[k, x]]
                + rates[k + 1, x] * values[leads_to[k + 1, x]]
                + rates[k + 2, x] * values[leads_to[k + 2, x]]
            )
    for k in range(grouped, len(rates)):
        for x in range(len(slope)):
            slope[x] += rates[k, x] * values[leads_to[k, x]]


@inlined
def _mix_values(
    mixture: _Mixture, node: int, row: int, paid: float, ahead: np.ndarray, intervened: np.ndarray
) -> None:
    """Add what a stochastic plan changes. As differences, rounded weights lose no probability."""
    firsts, targets, weights, prices, (bounds, owners, ends, changes) = mixture
    weight = weights[node]
    for y in range(len(ahead)):
        total = paid * prices[row, y]
        here = ahead[y]
        for i in range(np.uint64(firsts[y] + 1), np.uint64(firsts[y + 1])):
            total += weight[i] * (ahead[targets[i]] - here)
        intervened[y] += total
    for i in range(bounds[row], bounds[row + 1]):
        intervened[owners[i]] += changes[i] * (ahead[ends[i]] - ahead[owners[i]])


@inlined
def _mix_probabilities(
    mixture: _Mixture, node: int, row: int, arrivals: np.ndarray, slope: np.ndarray
) -> None:
    firsts, targets, weights, _, (bounds, owners, ends, changes) = mixture
    weight = weights[node]
    for y in range(len(arrivals)):
        total = 0.0
        arriving = arrivals[y]
        for i in range(np.uint64(firsts[y] + 1), np.uint64(firsts[y + 1])):
            slope[targets[i]] += weight[i] * arriving
            total += weight[i]
        slope[y] -= total * arriving
    for i in range(bounds[row], bounds[row + 1]):
        slope[ends[i]] += changes[i] * arrivals[owners[i]]
        slope[owners[i]] -= changes[i] * arrivals[owners[i]]


@inlined
def _next_stage(
    stage: int,
    steps: int,
    start: np.ndarray,
    slope: np.ndarray,
    staged: np.ndarray,
    total: np.ndarray,
) -> None:
    fraction = _WEIGHTS[stage] / steps
    advance = _ADVANCES[stage] / steps
    for x in range(len(start)):
        total[x] += fraction * slope[x]
        staged[x] = start[x] + advance * slope[x]


@inlined
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for x in range(len(source)):
        target[x] = source[x]
