"""The model that best explains a log. One component is fitted as `model-based` fits it online."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cbm_agents.model_based import Experience
from cbm_agents.offline.fitted_system import fit_system
from cbm_agents.offline.log import ROUNDING, Log
from cbm_gym import Model, System

EM_SWEEPS = 6


class Fit(NamedTuple):
    """A model, in which any cost that the log does not show is taken to be high.

    Attributes:
        saw_failures: Whether the log shows what each kind of failure costs.
        unseen_downtime: The names of the parts whose cost of downtime it does not show.
        events: For one component, how many events each wear rate rests on, and then the rate of
            unscheduled opportunities. The variance of a rate's logarithm is about 1 over that.
    """

    model: Model | System
    saw_failures: bool
    unseen_downtime: Sequence[str] = ()
    events: np.ndarray | None = None


def fit_model(log: Log) -> Fit:
    if log.grid.is_system:
        return Fit(*fit_system(log))
    data = log.data
    # A log does not count failures, but each adds the same cost to the price of the action.
    failed = log.running_costs > ROUNDING * data.costs.max()
    failures = np.rint(log.running_costs / log.running_costs[failed].min(initial=np.inf))
    experience = Experience(log.grid.new[0], 2)
    outcome = data.next_observations, data.costs, data.durations, failures.clip(0)
    experience.add([(data.observations, data.actions, *outcome)])
    for _ in range(EM_SWEEPS):
        experience.wear.improve()
    model = experience.fit()
    events = np.append(experience.wear.departures, experience.arrivals)
    return Fit(model, failed.any(), events=events)
