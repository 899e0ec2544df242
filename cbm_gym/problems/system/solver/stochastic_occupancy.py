"""How much a stochastic plan replaces, averaged over its stationary distribution."""

import numpy as np

from cbm_gym.model.system import System
from cbm_gym.problems.system.solver.evaluation import LongRun
from cbm_gym.problems.system.solver.occupancy import Occupancy
from cbm_gym.problems.system.solver.process import process_of
from cbm_gym.problems.system.stochastic_policy import StochasticSystemPlan


class StochasticOccupancy(Occupancy):
    """It has what the plot of a workload needs: `met`, and the expected number `replaced`."""

    def __init__(self, plan: StochasticSystemPlan, system: System):
        run = LongRun(process_of(system), plan)
        self.system = system
        states = plan.states
        every = np.arange(states.size)
        steps = run.sweeps.steps
        between = (plan.probabilities_at(every, True, (k + 0.5) / steps) for k in range(steps))
        numbers = np.array([p.sum(1) for p in (*between, plan.scheduled)])
        met = np.vstack([run.opportunities()[1:], run.before_scheduled]).clip(0)
        worst = states.counts[:, states.condition_of <= 1].sum(1)
        by_row = worst == np.arange(worst.max() + 1)[:, None]
        self.met = by_row @ met.T
        self.replaced = by_row @ (met * numbers).T
