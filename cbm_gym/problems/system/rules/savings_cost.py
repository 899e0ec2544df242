"""The exact cost of a savings rule."""

import numpy as np

from cbm_gym.model.system import System
from cbm_gym.problems.system.policy import TICKS, SystemPlan
from cbm_gym.problems.system.rules.savings_rule import SavingsRule
from cbm_gym.problems.system.solver.evaluation import LongRun
from cbm_gym.problems.system.solver.process import process_of


def exact_cost(rule: SavingsRule, system: System) -> float:
    """The rule switches only where a band starts, so one query for each band tabulates it."""
    process = process_of(system)
    states = process.states
    every = np.arange(process.states.size)

    def choices(unscheduled: int, fraction: float) -> np.ndarray:
        observations = states.observations(every, unscheduled, fraction)
        return states.read(observations, rule(observations))[1]

    middles = (rule.starts + np.append(rule.starts[1:], 1)) / 2
    ticks = np.minimum(np.rint(rule.starts * TICKS).astype(int), TICKS - 1)
    keys = (every * TICKS + ticks[:, None]).ravel()
    between = np.concatenate([choices(1, middle) for middle in middles])
    plan = SystemPlan(states.shape, choices(0, 0), keys, between)
    return LongRun(process, plan.fitted_to(system)).cost
