"""Fit the rates and prices to the log, then score each policy exactly on that model.

It gives no answer where the log does not show a cost that the policy pays. For one component the
interval is the delta method's, over the rates. A system gets none, since each of its rates would
take another exact score of every policy.
"""

import dataclasses
import math
from typing import Any

import numpy as np

from cbm_agents.estimators.intervals import NO_ANSWER, with_interval
from cbm_agents.offline.fitted_model import Fit, fit_model
from cbm_agents.offline.log import ROUNDING, Log
from cbm_gym import Model, Task, score

# The relative change in a rate, for a finite difference.
STEP = 1e-3


def with_each_rate_raised(model: Model) -> list[Model]:
    rates = np.array([*model.wear_rates, model.unscheduled_rate])
    return [
        dataclasses.replace(model, wear_rates=row[:-1].tolist(), unscheduled_rate=row[-1])
        for row in rates * (1 + STEP * np.eye(len(rates)))
    ]


def estimate(log: Log, fit: Fit, policy: Any) -> tuple[float, float, float]:
    if not fit.saw_failures or not log.is_priced(log.next_decisions(policy)):
        return NO_ANSWER
    result = score(policy, fit.model)
    availability = result.availability or {}
    if any(availability[part] < 1 - ROUNDING for part in fit.unseen_downtime):
        return NO_ANSWER
    if not isinstance(fit.model, Model) or fit.events is None:
        return result.cost, math.nan, math.nan
    costs = np.array([score(result.policy, each).cost for each in with_each_rate_raised(fit.model)])
    slopes = (costs - result.cost) / STEP
    return with_interval(result.cost, slopes / np.sqrt(np.maximum(fit.events, 1)))


def agent(task: Task) -> np.ndarray:
    log = Log(task)
    fit = fit_model(log)
    return np.array([estimate(log, fit, policy) for policy in task.policies or ()])


agent.track = "off-policy-evaluation"  # type: ignore[attr-defined]
