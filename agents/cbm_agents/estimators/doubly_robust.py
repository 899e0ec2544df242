"""The doubly robust estimator of an average cost (Tang, Feng, Li, Zhou and Liu, 2020).

It corrects fitted Q evaluation by that method's own Bellman residuals, weighted as in marginalised
importance sampling. It is consistent if either the values or the weights are right. The interval
treats the residuals as uncorrelated, which they are if the values are right.
"""

from typing import Any

import numpy as np

from cbm_agents.estimators import fqe, marginalised_is
from cbm_agents.estimators.intervals import NO_ANSWER, with_interval
from cbm_agents.offline.linear import Features
from cbm_agents.offline.log import Log
from cbm_gym import Task


def estimate(
    log: Log, features: Features, states: np.ndarray, policy: Any
) -> tuple[float, float, float]:
    chain = marginalised_is.chain_of(log.data, states, policy)
    if chain is None:
        return NO_ANSWER
    fitted = fqe.evaluate(log, features, policy)
    if fitted is None:
        return NO_ANSWER
    corrections = chain.weights * fitted.errors / (chain.weights @ log.data.durations)
    return with_interval(fitted.cost + corrections.sum(), corrections)


def agent(task: Task) -> np.ndarray:
    log = Log(task)
    features = Features(log)
    states = marginalised_is.logged_states(task)
    return np.array([estimate(log, features, states, policy) for policy in task.policies or ()])


agent.track = "off-policy-evaluation"  # type: ignore[attr-defined]
