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
    # The first policy is the logging policy, whose next decisions are the log's own.
    next_prices = np.roll(log.price(log.decisions), -1)
    next_afterstates = np.roll(log.decisions.afterstates, -1)
    for _ in range(ITERATIONS):
        values = lstd(log, features, next_prices, next_afterstates).values
        choices = greedy(log.grid, log.price_table, values.reshape(log.grid.shape))
        prices, afterstates = outcomes(log.grid, log.price_table, choices)
        if (afterstates[log.next_states] == next_afterstates).all():
            break
        next_prices = prices[log.next_states]
        next_afterstates = afterstates[log.next_states]
    return TablePolicy.of_choices(log.grid, choices)


agent.track = "offline"  # type: ignore[attr-defined]
