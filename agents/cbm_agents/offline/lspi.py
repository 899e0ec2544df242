"""Least-squares policy iteration on a fixed log (Lagoudakis and Parr, 2003).

LSTD evaluates the policy, the policy turns greedy, and so on. Nothing holds it to the data: an
action that the log never shows has whatever price and value least squares extrapolates.
"""

import numpy as np

from cbm_agents.offline.linear import Features, lstd
from cbm_agents.offline.log import Log
from cbm_agents.offline.policy import TablePolicy, greedy, outcomes
from cbm_gym import Task

ITERATIONS = 8


def agent(task: Task) -> TablePolicy:
    log = Log(task)
    features = Features(log)
    choices = greedy(log.grid, log.price_table, np.zeros(log.grid.shape))
    for _ in range(ITERATIONS):
        prices, afterstates = outcomes(log.grid, log.price_table, choices)
        values = lstd(log, features, prices[log.next_states], afterstates[log.next_states]).values
        before = choices
        choices = greedy(log.grid, log.price_table, values.reshape(log.grid.shape))
        if (choices == before).all():
            break
    return TablePolicy.of_choices(log.grid, choices)


agent.track = "offline"  # type: ignore[attr-defined]
