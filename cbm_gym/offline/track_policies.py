"""The policies of the offline tracks: those that make the logs, and those to be evaluated."""

import functools
from typing import Any

import numpy as np

from cbm_gym.core.agent import Query
from cbm_gym.core.table import Table
from cbm_gym.model.system import AnyModel, System
from cbm_gym.offline.target_policy import TargetPolicy
from cbm_gym.problems import problem_of
from cbm_gym.problems.component.solver.simple import best_simple_rule
from cbm_gym.scoring.score import score
from cbm_gym.scoring.solve import simple_rule, solve

# By the name of each logging policy that follows the best simple rule, its ε.
EPSILONS = {"epsilon-greedy": 0.1, "simple": 0.0}
RANDOM = "random"
# In periods: how far two of the targets misjudge the time left.
_CLOCK_ERROR = 0.25


def logging_policy(model: AnyModel, name: str) -> tuple[Table, float]:
    """The agent and the `epsilon` that `collect` is given."""
    if name == RANDOM:
        return _uniform(model), 0.0
    return _simple(model), EPSILONS[name]


@functools.cache
def logging_cost(model: AnyModel, name: str) -> float:
    """The exact cost of a logging policy, with its exploration."""
    policy, epsilon = logging_policy(model, name)
    if isinstance(model, System):
        # A uniform draw flips a component's action half of the time.
        epsilon *= 2 / model.components
    return score(mixed(model, policy, _uniform(model), epsilon), model).cost


@functools.cache
def target_policies(model: AnyModel) -> tuple[TargetPolicy, ...]:
    """Five deterministic policies and five mixtures, from optimal to poor."""
    optimal: Any = solve(model).policy
    simple = _simple(model)
    always = _table_of(simple_rule(model, 1, 1), model)
    idle = _table_of(simple_rule(model), model)
    tables = (
        optimal,
        _with_wrong_clock(model, optimal, _CLOCK_ERROR),
        _with_wrong_clock(model, optimal, -_CLOCK_ERROR),
        simple,
        always,
        mixed(model, optimal, simple, 1 / 2),
        mixed(model, optimal, always, 1 / 2),
        mixed(model, optimal, idle, 1 / 4),
        mixed(model, simple, idle, 1 / 2),
        mixed(model, optimal, _uniform(model), 1 / 32),
    )
    return tuple(TargetPolicy(table, isinstance(model, System)) for table in tables)


@functools.cache
def target_costs(model: AnyModel) -> tuple[float, ...]:
    return tuple(score(policy, model).cost for policy in target_policies(model))


@functools.cache
def _simple(model: AnyModel) -> Table:
    if isinstance(model, System):
        limits: dict[str, Any] = solve(model).simple_limits
        return _table_of(simple_rule(model, **limits), model)
    return best_simple_rule(model)[0]


@functools.cache
def _uniform(model: AnyModel) -> Table:
    if isinstance(model, System):
        row = np.full(model.components, 1 / 2)
    else:
        row = np.full(model.actions, 1 / model.actions)
    return _tabulated(lambda observations: np.tile(row, (len(observations), 1)), model)


def mixed(model: AnyModel, first: Table, second: Table, share: float) -> Table:
    """`share` is the second's. In a system, each component has a draw of its own."""

    def query(observations: np.ndarray) -> np.ndarray:
        own = first.probabilities(observations)
        return own + share * (second.probabilities(observations) - own)

    return _tabulated(query, model)


def _with_wrong_clock(model: AnyModel, policy: Table, error: float) -> Table:
    """The policy, acting at unscheduled opportunities as if `error` more periods were left."""

    def query(observations: np.ndarray) -> np.ndarray:
        misjudged = np.array(observations)
        misjudged[:, -1] = np.clip(misjudged[:, -1] + error * misjudged[:, -2], 0, 1)
        return policy.probabilities(misjudged)

    return _tabulated(query, model)


def _table_of(rule: Any, model: AnyModel) -> Table:
    """A system's simple rule holds the model, which a task must not lead to. Its table does not."""
    return score(rule, model).policy


def _tabulated(query: Query, model: AnyModel) -> Table:
    evaluator = problem_of(model).evaluator()
    return evaluator.tabulate(query, evaluator.resolutions()[0], lambda *_: None)
