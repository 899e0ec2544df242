"""The log's own cost per unit of time, for every policy: the floor that an estimator must beat.

It gives no interval, since the only sound one is for the logging policy.
"""

import numpy as np

from cbm_gym import Task


def agent(task: Task) -> np.ndarray:
    return np.full(len(task.policies or ()), task.data.costs.sum() / task.data.durations.sum())


agent.track = "off-policy-evaluation"  # type: ignore[attr-defined]
