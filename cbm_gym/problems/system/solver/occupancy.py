"""What a system's plan does, averaged over its stationary distribution."""

import itertools

import numpy as np

from cbm_gym.problems.system.solver.evaluation import LongRun

# A fraction of opportunities below which an average would be mostly rounding.
_TOO_RARE = 1e-7


class Occupancy:
    """Averages for the plots.

    Attributes:
        scheduled, unscheduled: By group, the fraction of its components that are replaced at that
            kind of opportunity, given that anything is.
        met: The expected number of opportunities in a period, by how many components are in
            condition 1 or failed, and by step of the residual time. A last column is for the
            scheduled opportunity.
        replaced: The same, for the components that are replaced.
    """

    def __init__(self, run: LongRun):
        plan = run.plan
        states = run.process.states
        sweeps = run.sweeps
        self.system = run.process.system
        self.states = states
        every = np.arange(states.size)
        self.scheduled = self._fractions(every, plan.scheduled, run.before_scheduled)
        self.unscheduled = self._fractions(sweeps.owners, plan.choices, sweeps.usage)
        worst = states.counts[:, states.condition_of <= 1].sum(1)
        counts = states.replaced(sweeps.owners, plan.choices).sum(1)
        middles = (np.arange(sweeps.steps) + 0.5) / sweeps.steps
        by_step = (counts[plan.interval_at(every, t)] for t in middles)
        columns = itertools.chain(
            zip(run.opportunities()[1:], by_step, strict=True),
            [(run.before_scheduled, states.replaced(every, plan.scheduled).sum(1))],
        )
        tables = [[np.bincount(worst, met.clip(0) * x) for x in (1, n)] for met, n in columns]
        self.met, self.replaced = np.transpose(tables, (1, 2, 0))

    def _fractions(self, owners: np.ndarray, choices: np.ndarray, met: np.ndarray) -> np.ndarray:
        replaced = self.states.replaced(owners, choices)
        acted = met.clip(0) * replaced.any(1)
        present = acted @ self.states.counts[owners]
        return acted @ replaced / np.where(present > _TOO_RARE * met.sum(), present, np.inf)

    def mean_replaced(self) -> np.ndarray:
        """As `met`, with NaN where such an opportunity almost never comes."""
        return self.replaced / np.where(self.met > _TOO_RARE * self.met.sum(0), self.met, np.nan)
