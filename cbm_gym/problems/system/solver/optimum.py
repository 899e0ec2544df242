"""A system's optimum by policy iteration, and the regret of any decision."""

import dataclasses
import functools
import math

import numpy as np

from cbm_gym.io.progress import waiting
from cbm_gym.model.system import System, has_downtime
from cbm_gym.problems.system.policy import SystemPlan
from cbm_gym.problems.system.solver.evaluation import (
    ACCEPTABLE,
    MOST_REFINEMENT,
    PRECISION,
    TOLERANCE,
    LongRun,
    Values,
    unsettled,
    values_of,
)
from cbm_gym.problems.system.solver.improvement import improved
from cbm_gym.problems.system.solver.process import Process, process_of
from cbm_gym.problems.system.solver.sweeps import Sweeps

_MOST_ROUNDS = 60
_MOST_VALUES_WHEN_REFINED = 20_000_000
_LEAST_MARGIN = 1e-7
# With downtime, a choice can be the best for less than a step and still matter to the sixth digit.
# Two coarse grids that both miss it agree, so their agreement is not enough.
_FEWEST_STEPS_WITH_DOWNTIME = 1024
# Above this many outside opportunities in a period or a lifetime, they count as frequent.
_FREQUENT = 200


class SystemOptimum:
    """Costs are per unit of the system's time.

    Attributes:
        bounds: No policy gains more on `plan` than its largest loss at each opportunity. Both
            bounds are widened by the change of cost when the steps of time were last halved.
    """

    def __init__(self, system: System):
        self.system = system
        self.process = (process := process_of(system))
        size = process.states.size
        self.plan = _first_plan(process)
        self._last = Values(np.zeros(size), 0.0, 0.0)
        steps = process.steps // (1 + system.has_schedule)
        margin = 0.0
        gain = self._iterate(process, steps)
        most = min(MOST_REFINEMENT * process.steps, _MOST_VALUES_WHEN_REFINED // size)
        fewest = _FEWEST_STEPS_WITH_DOWNTIME if has_downtime(system) else 0
        while system.has_schedule:
            coarse = self._last.cost
            steps = 2 * steps
            gain = self._iterate(process, steps)
            margin = abs(self._last.cost - coarse)
            settled = max(margin, gain) < PRECISION * coarse and steps >= fewest
            if settled or 2 * steps > most:
                break
        last = self._last
        if gain > ACCEPTABLE * last.cost:
            raise unsettled()
        margin = max(margin, _LEAST_MARGIN * last.cost)
        self.cost = last.cost / process.period
        lower, upper = last.lower - gain - margin, last.upper + margin
        self.bounds = lower / process.period, upper / process.period
        # So that F is 0 when all are new, just after a scheduled opportunity.
        self._values -= last.cost * np.linspace(0, 1, steps + 1)[:, None]

    def _iterate(self, process: Process, steps: int) -> float:
        """Improve the plan until no choice at a knot loses anything. Returns what is left.

        The error of a step can make nearly tied plans alternate. Only a finer grid ends that, so
        a gain that recurs ends the iteration too.
        """
        self._values = np.empty((steps + 1, process.states.size))
        tolerance = 1e-7 if self._last.cost else 1e-3
        gains: list[float] = []
        for _ in range(_MOST_ROUNDS):
            sweeps = Sweeps(process, self.plan, steps)
            self._last = values_of(sweeps, self._last.at_period, tolerance, record=self._values)
            cost = self._last.cost
            plan, gain = improved(process, self.plan, sweeps, self._values, cost)
            if gain <= 20 * TOLERANCE * cost:
                if tolerance == TOLERANCE:
                    return gain
            elif any(math.isclose(gain, earlier, rel_tol=1e-4) for earlier in gains[:-1]):
                return gain
            gains.append(gain)
            # Values need be no sharper than the plan is good.
            tolerance = max(min(tolerance, 1e-4 * gain / cost), TOLERANCE)
            self.plan = plan
        raise unsettled()

    @functools.cached_property
    def long_run(self) -> LongRun:
        return LongRun(self.process, self.plan)

    def action_values(
        self,
        states: np.ndarray,
        choices: np.ndarray,
        unscheduled: np.ndarray,
        fractions: np.ndarray,
    ) -> np.ndarray:
        """Q for each decision. `fractions` are residual times over the period."""
        kinds = np.asarray(unscheduled, int)
        values = self._values
        at = np.where(kinds, fractions, 1.0).astype(float) * (len(values) - 1)
        # The cubic through the four nearest knots.
        first = (at.astype(int) - 1).clip(0, len(values) - 4)
        x = at - first
        targets = choices % values.shape[1]
        a, b, c, d = (values[first + k, targets] for k in range(4))
        after = a + x * (
            b - a + (x - 1) / 2 * (c - 2 * b + a + (x - 2) / 3 * (d - a + 3 * (b - c)))
        )
        return after + self.process.action_costs(states, choices, kinds).sum(0)

    def regrets(
        self,
        states: np.ndarray,
        choices: np.ndarray,
        unscheduled: np.ndarray,
        fractions: np.ndarray,
    ) -> np.ndarray:
        """Q(choice) - min Q for each decision."""
        best = self.plan.choices_at(states, unscheduled, fractions)
        regrets = np.zeros(len(states))
        wrong = np.flatnonzero(choices != best)
        own, least = (
            self.action_values(states[wrong], c[wrong], unscheduled[wrong], fractions[wrong])
            for c in (choices, best)
        )
        regrets[wrong] = (own - least).clip(0)
        return regrets


def _first_plan(process: Process) -> SystemPlan:
    """Never acting; or, with frequent opportunities, the optimum for a quarter as many.

    A round of policy iteration may move a switch by only a few gaps between opportunities, so
    with frequent ones it must start close to the optimum.
    """
    system = process.system
    every = np.arange(process.states.size)
    if system.unscheduled_rate * process.period * min(process.lifetime, 1) > _FREQUENT:
        rarer = dataclasses.replace(system, unscheduled_rate=system.unscheduled_rate / 4)
        return SystemOptimum(rarer).plan
    return SystemPlan.timeless(process.states.shape, every, every)


@functools.lru_cache(maxsize=4)
def optimum_of(system: System) -> SystemOptimum:
    with waiting(f"Solving a system of {process_of(system).states.size:,} states"):
        return SystemOptimum(system)
