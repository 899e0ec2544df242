"""Sweeps under a stochastic plan, as those of doing nothing plus a mixture of outcomes.

Each stage of a Runge-Kutta step takes the plan's probabilities at its own time. That is too coarse
where they jump or bend within the step. There the plan is taken as many small switches, with the
weights that `sweeps` gives to any switch, and the difference is kept as a sparse correction.
"""

import numpy as np
from scipy.sparse import csr_array

from cbm_gym.problems.system.policy import TICKS, SystemPlan
from cbm_gym.problems.system.solver.outcomes import (
    batches,
    outcomes_of,
    reachable,
    weights_and_costs,
)
from cbm_gym.problems.system.solver.process import Process
from cbm_gym.problems.system.solver.sweeps import NO_RECORD, STAGE_NODES, Sweeps, stage_weights
from cbm_gym.problems.system.stochastic_policy import AnySystemPlan, StochasticSystemPlan

# A step is rough if a probability is this far from the parabola through its ends and middle.
_ROUGH = 3e-5
_WEIGHTS_AT_ONCE = 2**18


def sweeps_of(process: Process, plan: AnySystemPlan, steps: int) -> Sweeps:
    if isinstance(plan, SystemPlan):
        return Sweeps(process, plan, steps)
    return StochasticSweeps(process, plan, steps)


class StochasticSweeps(Sweeps):
    def __init__(self, process: Process, plan: StochasticSystemPlan, steps: int):
        size = process.states.size
        every = np.arange(size)
        super().__init__(process, SystemPlan.timeless(plan.shape, every, every), steps)
        self._scheduled = outcomes_of(process, plan, every, False, 0.0)
        firsts, targets = reachable(plan.shape)
        nodes = np.linspace(0, 1, 2 * steps + 1)
        weights = np.empty((len(nodes), len(targets)), np.float32)
        costs = np.empty((3, len(nodes), size))
        together = max(_WEIGHTS_AT_ONCE // len(targets), 1)
        for first in range(0, len(nodes), together):
            some = slice(first, first + together)
            states = np.tile(every, len(nodes[some]))
            probabilities = plan.probabilities_at(states, True, nodes[some].repeat(size))
            found, paid = weights_and_costs(process, states, probabilities, True)
            weights[some] = found.reshape(-1, len(targets))
            costs[:, some] = paid.reshape(3, -1, size)
        # By kind, and then by step, stage and state as one axis.
        self._costs = costs[:, 2 * np.arange(steps)[:, None] + STAGE_NODES].reshape(3, -1)
        rows, ends, changes = self._corrections(process, plan)
        stages, owners = np.divmod(rows, size)
        bounds = np.searchsorted(stages, np.arange(4 * steps + 1))
        corrections = bounds, owners.astype(np.uint32), ends.astype(np.uint32), changes
        self._mixture = firsts, targets, weights, self._costs.sum(0).reshape(-1, size), corrections

    def forward(
        self,
        probabilities: np.ndarray,
        record: np.ndarray = NO_RECORD,
        stages: np.ndarray | None = None,
    ) -> np.ndarray:
        self._arrivals = np.empty((self.steps, 4, len(probabilities)))
        found = super().forward(probabilities, record, self._arrivals)
        if stages is not None:
            stages[:] = self._arrivals[:, : stages.shape[1]]
        return found

    def unscheduled_costs(self) -> np.ndarray:
        simpson = np.array([[1], [2], [2], [1]]) / (6 * self.steps)
        return self._costs @ (self._arrivals[:, ::-1] * simpson).ravel()

    def _corrections(
        self, process: Process, plan: StochasticSystemPlan
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Corrects `_costs`, and returns the changes of probability, in order of their rows.

        A row is a step, a stage and a state as one number. Each change has a row and a target.
        """
        size = process.states.size
        pairs, inside = _rough_points(plan, self.steps)
        steps, states = np.divmod(pairs, size)
        # Each switch lies midway between two points, so a point counts from one to the next.
        is_last = inside == 1
        made = stage_weights(np.where(is_last, 1, (inside + np.roll(inside, -1)) / 2))
        made[is_last] = 0
        coefficients = np.where(inside[:, None] == 0, 1, np.roll(made, 1, axis=0)) - made
        coefficients -= 2 * inside[:, None] == STAGE_NODES
        rows = (4 * steps[:, None] + np.arange(4)) * size + states[:, None]
        distinct, places = np.unique(rows.ravel(), return_inverse=True)
        points = np.arange(len(pairs)).repeat(4)
        sums = csr_array((coefficients.ravel(), (points, places)), (len(pairs), len(distinct)))
        changes = csr_array((len(distinct), size))
        for some in batches(plan, len(pairs)):
            fractions = (steps[some] + inside[some]) / self.steps
            moves, costs = outcomes_of(process, plan, states[some], True, fractions)
            changes += sums[some].T.tocsr() @ moves
            self._costs[:, distinct] += costs @ sums[some]
        return distinct.repeat(np.diff(changes.indptr)), changes.indices, changes.data


def _rough_points(plan: StochasticSystemPlan, steps: int) -> tuple[np.ndarray, np.ndarray]:
    """The knots, ends and middle of each step in which a state's probabilities are rough.

    Returns each point's step · states + state, and the fraction of the step, in that order.
    """
    size = len(plan.scheduled)
    states, ticks = np.divmod(plan.keys, TICKS)
    step, inside = np.divmod((ticks + 0.5) * steps / TICKS, 1)
    pairs = step.astype(np.int64) * size + states
    is_rough = np.zeros(steps * size, bool)
    for some in batches(plan, len(pairs)):
        first, middle, last = (
            plan.probabilities_at(states[some], True, (step[some] + s) / steps) for s in (0, 0.5, 1)
        )
        s = inside[some, None].astype(np.float32)
        parabola = first + s * (last - first) + 2 * s * (1 - s) * (2 * middle - first - last)
        is_rough[pairs[some][(np.abs(parabola - plan.unscheduled[some]) > _ROUGH).any(1)]] = True
    rough = np.flatnonzero(is_rough)
    kept = is_rough[pairs] & (2 * inside % 1 > 0)
    pairs = np.append(pairs[kept], rough.repeat(3))
    inside = np.append(inside[kept], np.tile([0, 0.5, 1], len(rough)))
    order = np.lexsort((inside, pairs))
    return pairs[order], inside[order]
