"""The policies of the offline tracks: those that make the logs, and those to be evaluated."""

import functools

import numpy as np

from cbm_gym.core.agent import Policy, Query
from cbm_gym.core.table import Table
from cbm_gym.model.system import AnyModel, System
from cbm_gym.offline.mixture import Mixture, Uniform
from cbm_gym.problems import problem_of
from cbm_gym.problems.component.solver.simple import best_simple_rule
from cbm_gym.scoring.score import score

# By the name of each logging policy that follows the best simple rule, its ε.
EPSILONS = {"epsilon-greedy": 0.1, "simple": 0.0}
RANDOM = "random"
# In periods: how far two of the targets misjudge the time left.
_CLOCK_ERROR = 0.25


def logging_policy(model: AnyModel, name: str) -> tuple[Policy, float]:
    """The agent and the `epsilon` that `collect` is given."""
    if name == RANDOM:
        uniform = Uniform(problem_of(model).action_space)
        # A table is logged in compiled code.
        is_system = isinstance(model, System)
        return uniform if is_system else _tabulated(model, uniform.probabilities), 0.0
    return _simple_table(model), EPSILONS[name]


@functools.cache
def logging_cost(model: AnyModel, name: str) -> float:
    """The exact cost of a logging policy, with its exploration."""
    return score(explored(model, name), model).cost


def explored(model: AnyModel, name: str) -> Mixture:
    """A logging policy together with its exploration."""
    space = problem_of(model).action_space
    policy, epsilon = logging_policy(model, name)
    if isinstance(model, System):
        # A uniform draw flips a component's action half of the time.
        epsilon *= 2 / model.components
    return Mixture(space, [(1 - epsilon, policy), (epsilon, Uniform(space))])


@functools.cache
def target_policies(model: AnyModel) -> tuple[Mixture, ...]:
    """Five deterministic policies and five stochastic ones, from optimal to poor."""
    problem = problem_of(model)
    optimal = problem.solver.solve().policy
    simple = _simple_table(model)
    always = _table(model, problem.solver.simple_rule(1, 1, 0))
    idle = _table(model, problem.solver.simple_rule(0, 0, 0))
    uniform = Uniform(problem.action_space)
    recipes: list[list[tuple[float, Policy]]] = [
        [(1.0, optimal)],
        [(1.0, _with_wrong_clock(model, optimal, _CLOCK_ERROR))],
        [(1.0, _with_wrong_clock(model, optimal, -_CLOCK_ERROR))],
        [(1.0, simple)],
        [(1.0, always)],
        [(0.5, optimal), (0.5, simple)],
        [(0.5, optimal), (0.5, always)],
        [(0.75, optimal), (0.25, idle)],
        [(0.5, simple), (0.5, idle)],
        [(0.96875, optimal), (0.03125, uniform)],
    ]
    return tuple(Mixture(problem.action_space, recipe) for recipe in recipes)


@functools.cache
def target_costs(model: AnyModel) -> tuple[float, ...]:
    return tuple(score(policy, model).cost for policy in target_policies(model))


@functools.cache
def _simple_table(model: AnyModel) -> Table:
    if isinstance(model, System):
        return _table(model, problem_of(model).solver.good_simple_rule())
    return best_simple_rule(model)[0]


def _with_wrong_clock(model: AnyModel, policy: Policy, error: float) -> Table:
    """The policy, acting at unscheduled opportunities as if `error` more periods were left."""

    def query(observations: np.ndarray) -> np.ndarray:
        misjudged = np.array(observations)
        misjudged[..., -1] = np.clip(misjudged[..., -1] + error * misjudged[..., -2], 0, 1)
        return policy.probabilities(misjudged)

    return _tabulated(model, query)


def _table(model: AnyModel, rule: object) -> Table:
    """A system's simple rule holds the model, which a task must not lead to. Its table does not."""
    return score(rule, model).policy  # type: ignore[arg-type]


def _tabulated(model: AnyModel, query: Query) -> Table:
    evaluator = problem_of(model).evaluator()
    return evaluator.tabulate(query, evaluator.resolutions()[0], lambda *_: None)
