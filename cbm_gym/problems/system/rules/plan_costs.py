"""The exact costs of many plans that ignore the clock, as a search for the cheapest needs them."""

import math

import numpy as np

from cbm_gym.problems.system.policy import SystemPlan
from cbm_gym.problems.system.solver.evaluation import values_of
from cbm_gym.problems.system.solver.process import Process
from cbm_gym.problems.system.solver.sweeps import Sweeps

TOLERANCE = 1e-7
_FEWEST_STEPS = 24


def steps_for(process: Process) -> int:
    return max(process.stable_steps, _FEWEST_STEPS)


class PlanCosts:
    """Evaluates by sweeps from the best values so far, whose cost is `least`.

    It stops early on a plan that is sure to be `margin` too costly, and gives a lower bound.
    """

    def __init__(self, process: Process, margin: float = 0.0):
        self._process = process
        self._margin = margin
        self._best_values = np.zeros(process.states.size)
        self.least = math.inf

    def __call__(self, scheduled: np.ndarray, unscheduled: np.ndarray) -> float:
        """Each argument has a choice for every state."""
        process = self._process
        plan = SystemPlan.timeless(process.states.shape, scheduled, unscheduled)
        rival = self.least * (1 + self._margin + 2 * TOLERANCE) * process.period
        sweeps = Sweeps(process, plan, steps_for(process))
        values = values_of(sweeps, self._best_values, TOLERANCE, rival)
        cost = values.lower / process.period
        if cost < self.least:
            self._best_values = values.at_period
            self.least = cost
        return cost
