"""Behaviour cloning: replace a component where the log more often did than not.

The frequency in each state and bin of time is shrunk towards that of the state, and that in turn
towards the frequency for the component's own condition. Costs are not read.
"""

import numpy as np

from cbm_agents.offline.log import FEWEST_BINS, Grid
from cbm_agents.offline.policy import TablePolicy
from cbm_gym import Task

# The coarser frequency counts as this many decisions.
PRIOR_DECISIONS = 5


def agent(task: Task) -> TablePolicy:
    data = task.data
    grid = Grid(task, FEWEST_BINS)
    logged = grid.locate(data.observations)
    actions = data.actions.reshape(len(logged), -1)
    slots, states = np.indices(grid.shape).reshape(2, -1)
    kinds = grid.kinds[slots]
    columns = []
    for conditions, replaced in zip(grid.conditions.T, actions.T, strict=True):
        frequency = np.zeros(len(slots))
        for group in (2 * conditions[states] + kinds, 2 * states + kinds, np.arange(len(slots))):
            visits = np.bincount(group[logged], minlength=group.max() + 1)[group]
            replacements = np.bincount(group[logged], replaced, group.max() + 1)[group]
            frequency = (replacements + PRIOR_DECISIONS * frequency) / (visits + PRIOR_DECISIONS)
        columns.append(frequency > 0.5)
    return TablePolicy(grid, np.column_stack(columns))


agent.track = "offline"  # type: ignore[attr-defined]
