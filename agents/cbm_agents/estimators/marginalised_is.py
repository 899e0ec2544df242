"""Marginalised importance sampling (Liu, Li, Tang and Zhou, 2018).

A step's weight is w(state) · π(action) / μ(action), where w is the ratio of the two policies'
stationary densities. The estimate is the weighted cost over the weighted duration.

Here w is a table over the conditions and bins of residual time, which get finer as the log grows.
The logged steps, weighted by their action ratios, make a Markov chain on that table, and w is its
stationary distribution over the log's. The interval is the delta method's, for that chain.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from cbm_agents.estimators.action_ratios import action_ratios
from cbm_agents.estimators.intervals import NO_ANSWER, with_interval
from cbm_agents.offline.log import Grid
from cbm_gym import Task

# The bins of time are this multiple of the cube root of the logged steps for each state.
BINS = 0.25
# In each state, the logging policy's own behaviour counts as this many steps.
PRIOR_STEPS = 1
# There is no answer if the policy is more often than this where the log never took its action.
MOST_UNCOVERED = 0.25


def logged_states(task: Task) -> np.ndarray:
    """Each step's entry in the table of w. Only the entries that were visited are numbered."""
    observations = task.data.observations
    states = Grid(task, 1).shape[1]
    bins = max(1, round(BINS * (len(observations) / states) ** (1 / 3)))
    return np.unique(Grid(task, bins).locate(observations), return_inverse=True)[1]


class Chain:
    """The policy's Markov chain, from the log. The run is closed into a loop, so that it recurs.

    Attributes:
        weights: Of each logged step. They sum to 1.
        covered: Whether the log seldom leaves the policy without a step to follow.
    """

    def __init__(self, states: np.ndarray, ratios: np.ndarray):
        self.states = states
        self.next_states = np.roll(states, -1)
        visits = np.bincount(states)
        matched = np.bincount(states, ratios)
        self.shares = (ratios + PRIOR_STEPS / visits[states]) / (matched + PRIOR_STEPS)[states]
        size = len(visits)
        moves = sparse.csc_array((self.shares, (states, self.next_states)), (size, size))
        # Adding 1 to a column of I - P fixes the free constant of both equations that it solves.
        anchor = np.eye(1, size, int(visits.argmax()))[0]
        border = sparse.csc_array(np.ones((size, 1))) @ sparse.csc_array(anchor[None])
        self.factors = splu(sparse.eye_array(size, format="csc") - moves + border)
        stationary = self.factors.solve(anchor, "T")
        self.weights = stationary[states] * self.shares
        self.covered = stationary[matched == 0].sum() <= MOST_UNCOVERED

    def errors(self, costs: np.ndarray) -> np.ndarray:
        """Each step's temporal-difference error, for costs whose stationary mean is 0."""
        values = self.factors.solve(np.bincount(self.states, self.shares * costs))
        return costs + values[self.next_states] - values[self.states]


def chain_of(data: Any, states: np.ndarray, policy: Any) -> Chain | None:
    """None if the log does not cover the policy."""
    ratios = action_ratios(data, policy)
    if ratios is None:
        return None
    chain = Chain(states, ratios)
    return chain if chain.covered else None


def weighted_cost(data: Any, weights: np.ndarray) -> float:
    return float(weights @ data.costs / (weights @ data.durations))


def estimate(data: Any, states: np.ndarray, policy: Any) -> tuple[float, float, float]:
    chain = chain_of(data, states, policy)
    if chain is None:
        return NO_ANSWER
    cost = weighted_cost(data, chain.weights)
    errors = chain.errors(data.costs - cost * data.durations)
    return with_interval(cost, chain.weights * errors / (chain.weights @ data.durations))


def agent(task: Task) -> np.ndarray:
    states = logged_states(task)
    return np.array([estimate(task.data, states, policy) for policy in task.policies or ()])


agent.track = "off-policy-evaluation"  # type: ignore[attr-defined]
