"""Fitted Q evaluation with linear features, whose fixed point is differential LSTD.

It solves for the cost rate together with the values, and needs no logged probabilities. The
interval is the sandwich estimate, which takes the features to be rich enough. It gives no answer
for a policy that pays a price which the log does not determine. Values it does extrapolate.
"""

from typing import Any

import numpy as np

from cbm_agents.estimators.intervals import NO_ANSWER, with_interval
from cbm_agents.offline.linear import Evaluation, Features, lstd
from cbm_agents.offline.log import Log
from cbm_gym import Task


def evaluate(log: Log, features: Features, policy: Any) -> Evaluation | None:
    decisions = log.next_decisions(policy)
    if not log.is_priced(decisions):
        return None
    return lstd(log, features, log.price(decisions), decisions.afterstates)


def estimate(log: Log, features: Features, policy: Any) -> tuple[float, float, float]:
    fitted = evaluate(log, features, policy)
    if fitted is None:
        return NO_ANSWER
    return with_interval(fitted.cost, fitted.influence * fitted.errors)


def agent(task: Task) -> np.ndarray:
    log = Log(task)
    features = Features(log)
    return np.array([estimate(log, features, policy) for policy in task.policies or ()])


agent.track = "off-policy-evaluation"  # type: ignore[attr-defined]
