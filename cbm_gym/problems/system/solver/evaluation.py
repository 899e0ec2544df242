"""Policy evaluation: a plan's relative values, and its stationary distribution.

Both are fixed points of a sweep through the period, which GMRES finds in few sweeps even when wear
is slow.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from cbm_gym.io.checks import InputError
from cbm_gym.model.system import has_downtime
from cbm_gym.problems.system.policy import SystemPlan
from cbm_gym.problems.system.solver.process import MAX_VALUES, Process
from cbm_gym.problems.system.solver.stochastic_sweeps import sweeps_of
from cbm_gym.problems.system.solver.stochastic_tabulation import most_steps
from cbm_gym.problems.system.solver.sweeps import NO_RECORD, Sweeps
from cbm_gym.problems.system.stochastic_policy import AnySystemPlan

COST_KINDS = (
    "failures",
    "scheduled_replacements",
    "unscheduled_replacements",
    "setups",
    "overtime",
    "downtime",
)
TOLERANCE = 1e-9
# Rounding can keep the error above the tolerance. Up to this, the result still stands.
ACCEPTABLE = 1e-6
_SWEEPS_IN_CYCLE = 100
_MOST_CYCLES = 30
# The steps of time are halved until that changes the cost by less than this fraction, but to no
# more than so many times the usual count.
PRECISION = 2e-7
MOST_REFINEMENT = 16
AnyPlan = TypeVar("AnyPlan", bound=AnySystemPlan)


@dataclass(frozen=True)
class Values:
    """`at_period` is F just after a scheduled opportunity. The cost per period is within bounds."""

    at_period: np.ndarray
    lower: float
    upper: float

    @property
    def cost(self) -> float:
        return (self.lower + self.upper) / 2


def values_of(
    sweeps: Sweeps,
    start: np.ndarray,
    tolerance: float = TOLERANCE,
    cutoff: float = math.inf,
    record: np.ndarray = NO_RECORD,
) -> Values:
    """Solve F + g = sweep(F). It stops early if the cost is sure to be above `cutoff`."""
    values = start - start[0]
    best = math.inf
    for cycle in range(_MOST_CYCLES):
        change = sweeps.backward(values, True, record) - values
        found = Values(values, float(change.min()), float(change.max()))
        error = (found.upper - found.lower) / max(found.lower, abs(change[0]), 1e-300)
        if found.lower > cutoff or _settled(error, best, tolerance):
            return found
        reduction = max(tolerance / error / 4, 1e-3 if cutoff < math.inf and not cycle else 0)
        step = solved(lambda v: v - sweeps.backward(v, False) + v[0], change - change[0], reduction)
        values = values + (step - step[0])
        best = min(best, error)
    raise unsettled()


class LongRun(Generic[AnyPlan]):
    """A plan's stationary distribution, and what it costs.

    Attributes:
        before_scheduled: The probability of each state at a scheduled opportunity.
        cost_by_kind: Per unit of the system's time. Downtime is listed only if the system has it.
        availability: By part's name, the fraction of time in which at least `needed` of its
            components work. None if the system has no downtime.
    """

    def __init__(self, process: Process, plan: AnyPlan, tolerance: float = TOLERANCE):
        self.process = process
        self.plan: AnyPlan = plan
        size = process.states.size
        steps = process.steps
        self._start = self._all_new = np.eye(1, size)[0]
        most = min(MOST_REFINEMENT * steps, affordable_steps(process, plan))
        self._settle(steps, tolerance)
        # The error of a switch inside a step grows with the cost of downtime, which has no bound.
        if has_downtime(process.system) and len(plan.keys) > size:
            change = 0.0
            while 2 * steps <= most:
                coarse = self.cost
                steps = 2 * steps
                self._settle(steps, tolerance)
                change = abs(self.cost / coarse - 1)
                if change <= max(PRECISION, 10 * tolerance):
                    return
            # The method is of third order, so the error that is left is about a seventh of that.
            if change / 7 > max(ACCEPTABLE, 10 * tolerance):
                raise unsettled()

    def _settle(self, steps: int, tolerance: float) -> None:
        """Find the distribution that a period of so many steps maps to itself, and its cost."""
        process = self.process
        all_new = self._all_new
        best = math.inf
        self.sweeps = sweeps = sweeps_of(process, self.plan, steps)
        failures = sum(part.count * part.cost_failure for part in process.system.parts)
        worst_cost = failures + process.downtime_costs.max()

        def balance(probabilities: np.ndarray) -> np.ndarray:
            return (
                probabilities
                - sweeps.jumped(sweeps.forward(probabilities))
                + all_new * probabilities.sum()
            )

        for _ in range(_MOST_CYCLES):
            self.before_scheduled = sweeps.forward(self._start)
            costs = self._costs()
            change = sweeps.jumped(self.before_scheduled) - self._start
            # About the most that a misplaced probability can cost before it is forgotten.
            error = np.abs(change).sum() * (worst_cost / sum(costs) + process.lifetime)
            if _settled(error, best, tolerance):
                per_time = (max(float(cost), 0.0) / process.period for cost in costs)
                self.cost_by_kind = dict(zip(COST_KINDS, per_time, strict=True))
                if not has_downtime(process.system):
                    del self.cost_by_kind["downtime"]
                self.cost = sum(self.cost_by_kind.values())
                return
            self._start = self._start + solved(balance, change, tolerance / error / 4)
            self._start = self._start / self._start.sum()
            best = min(best, error)
        raise unsettled()

    def _costs(self) -> tuple[float, ...]:
        sweeps = self.sweeps
        scheduled = sweeps.scheduled_action_costs @ self.before_scheduled
        between = sweeps.unscheduled_costs()
        failures = self.process.failure_costs @ sweeps.occupancy
        downtime = self.process.downtime_costs @ sweeps.occupancy
        return failures, scheduled[0], between[0], *(scheduled + between)[1:], downtime

    @property
    def availability(self) -> dict[str, float] | None:
        system = self.process.system
        if not has_downtime(system):
            return None
        short = (self.sweeps.occupancy @ (self.process.shortfalls > 0)).clip(0, 1)
        return {part.name: float(1 - s) for part, s in zip(system.parts, short, strict=True)}

    def opportunities(self) -> np.ndarray:
        """How many unscheduled ones a period expects, by step of residual time and state.

        A row of zeros comes first, so that running sums need no copy of so large a table.
        """
        record = np.zeros((1 + self.sweeps.steps, len(self._start)))
        self.sweeps.forward(self._start, record[1:])
        return record


def affordable_steps(process: Process, plan: AnySystemPlan) -> int:
    if isinstance(plan, SystemPlan):
        return MAX_VALUES // process.states.size
    return most_steps(process)


def _settled(error: float, best: float, tolerance: float) -> bool:
    return error <= tolerance or best / 2 < error <= ACCEPTABLE


def solved(
    apply: Callable[[np.ndarray], np.ndarray], target: np.ndarray, reduction: float
) -> np.ndarray:
    scale = np.abs(target).max()  # Squares of costs in very large or small units would overflow.
    operator = LinearOperator((len(target),) * 2, apply, dtype=float)
    rtol = min(max(reduction, 1e-13), 0.1)
    return (
        scale * gmres(operator, target / scale, rtol=rtol, restart=_SWEEPS_IN_CYCLE, maxiter=1)[0]
    )


def unsettled() -> InputError:
    return InputError(
        "The long-run cost of this system cannot be found to six digits, since its rates or its "
        "costs are too far apart. Check that they all use the same units."
    )
