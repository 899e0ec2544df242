"""A policy's exact values, on the observations and the reward of the id that was given."""

import pickle
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cbm_gym.core.agent import AnyAgent
from cbm_gym.core.evaluator import NoExactScore
from cbm_gym.core.problem import Problem, action_shape, why_no_table
from cbm_gym.core.table import Table
from cbm_gym.core.values import without_column_axis
from cbm_gym.io.checks import InputError, number, whole
from cbm_gym.io.progress import waiting
from cbm_gym.io.result import Result
from cbm_gym.model.prior import Prior
from cbm_gym.model.scenarios import Scenario
from cbm_gym.problems import problem_and_environment
from cbm_gym.scoring.adapters.base import GREEDY
from cbm_gym.scoring.adapters.layers import Layer, is_normaliser, layers_of, name_of
from cbm_gym.scoring.adapters.wrapped import as_agent
from cbm_gym.scoring.tabulate import checked_table
from cbm_gym.scoring.values.comparison import Comparison, compare
from cbm_gym.scoring.values.critics import Critic, warn_of_other_target
from cbm_gym.scoring.values.observations import (
    PlainObservations,
    ReadyObservations,
    checked_actions,
)
from cbm_gym.scoring.values.reward import reward_of, scaling_of

MAX_SAMPLES = 100_000_000
# Small enough that the intermediate arrays stay in the processor's cache.
_ROWS_AT_ONCE = 2**14


class Values(Result):
    """The exact value functions of one policy, and its stationary distribution.

    Observations and actions are those of the id, beneath any wrappers of your own. Each method
    takes a batch of n observations and returns the shape (n,), or takes one and returns a number.

    Attributes:
        gamma: The discount for each decision. At 1, the values are differential.
    """

    _lost_env = False

    def __init__(self, problem: Problem, env: Layer, table: Table, gamma: float, greedy: bool):
        self.gamma = gamma
        self._problem = problem
        self._env = env
        self._table = table
        self._greedy = greedy
        names = [] if env is None else map(name_of, layers_of(env))
        kind = ReadyObservations if "ConditionObservation" in names else PlainObservations
        self._observations = kind(problem)
        self._functions = problem.evaluator().values(table, reward_of(env, problem), gamma)

    def __getstate__(self) -> dict[str, Any]:
        """Only `compare` needs the environment, so one that cannot be pickled is left out."""
        if _survives_pickling(self._env):
            return vars(self)
        return vars(self) | {"_env": None, "_lost_env": True}

    def _statistics(self) -> dict[str, str]:
        return {"gamma": f"{self.gamma:.10g}"}

    def v(self, observations: ArrayLike) -> np.ndarray:
        """The expected sum of rewards from each observation on."""
        return self._apply(self._functions.v, self._observations.as_array(observations))

    def q(self, observations: ArrayLike, actions: ArrayLike) -> np.ndarray:
        """The same if the given action is taken first. Actions broadcast against observations.

        A column of actions, as in a replay buffer, holds one for each observation of a batch.
        """
        rows = self._observations.as_array(observations)
        chosen = checked_actions(self._problem, actions)
        each = action_shape(self._problem)
        if not each:
            chosen = without_column_axis(chosen, rows.shape[:-1])
        try:
            shape = np.broadcast_shapes(rows.shape[:-1], chosen.shape[: chosen.ndim - len(each)])
        except ValueError:
            raise InputError(
                f"Give one action for each observation. Their shapes are {chosen.shape} and "
                f"{rows.shape}."
            ) from None
        rows = np.broadcast_to(rows, (*shape, rows.shape[-1]))
        chosen = np.broadcast_to(chosen, shape + each).reshape(-1, *each)
        return self._apply(self._functions.q, rows, chosen)

    def density(self, observations: ArrayLike) -> np.ndarray:
        """That of the stationary distribution over decisions.

        It is a probability at a scheduled opportunity, or with no schedule. Otherwise it is a
        density in the residual time over the period, which runs from 0 to 1.
        """
        return self._apply(self._functions.density, self._observations.as_array(observations))

    def sample(self, count: int, seed: int | None = None) -> np.ndarray:
        """Independent observations from the stationary distribution."""
        count = whole("count", count, 1, MAX_SAMPLES)
        rng = np.random.default_rng(None if seed is None else whole("seed", seed, 0))
        return self._observations.of_plain(self._functions.sample(count, rng))

    def compare(self, critic: Any) -> Comparison:
        """How far a critic is from these values, weighted by the stationary distribution.

        Args:
            critic: A Stable-Baselines3 model, live or loaded; a torch module, or one with
                `get_value` as in CleanRL; or a function of a NumPy batch. It gives V, or Q of each
                action. It is queried through the environment's wrappers, and any scaling of the
                reward by them is undone. If sub-environments normalise their rewards separately,
                that scaling is the mean of theirs.
        """
        if self._lost_env:
            raise InputError(
                "These values were pickled or copied without their environment, which cannot be "
                "pickled whole. To compare a critic, call cbm_gym.values on it again."
            )
        state = self._functions.sample(1, np.random.default_rng(0))[0]
        queried = Critic(critic, self._problem, self._env, self._table, state)
        warn_of_other_target(critic, self.gamma, self._greedy)
        with waiting("Comparing"):
            return compare(queried, self._functions, self._problem, self.gamma)

    def _apply(
        self, function: Callable[..., np.ndarray], observations: np.ndarray, *actions: np.ndarray
    ) -> np.ndarray:
        rows = observations.reshape(-1, observations.shape[-1])
        results = np.empty(len(rows))
        for first in range(0, len(rows), _ROWS_AT_ONCE):
            batch = slice(first, first + _ROWS_AT_ONCE)
            plain = self._observations.plain(rows[batch])
            results[batch] = function(plain, *(each[batch] for each in actions))
        return results.reshape(observations.shape[:-1])[()]


def values(
    agent: AnyAgent, env: Scenario, gamma: float = 1.0, *, deterministic: bool = True
) -> Values:
    """The exact V, Q and stationary distribution of any policy that `score` takes.

    Args:
        env: An environment or its id, whose reward is the one that is summed. A scenario stands
            for its plain id, whose reward is minus the cost. Your wrappers may scale the reward,
            and the values are then still in the id's units.
        gamma: Below 1, rewards are discounted by this for each decision, with no time limit. At 1,
            the values are differential: the expected sum of reward - ρ · duration, where ρ is the
            policy's own reward per unit of time. Their stationary mean is then 0.
        deterministic: False gives the values of the actions that a network samples, which are the
            ones that the critic of PPO or A2C is trained on.
    """
    gamma = number("gamma", gamma)
    if not 0 < gamma <= 1:
        raise InputError(f"gamma must be above 0 and at most 1, such as 0.99, not {gamma:g}.")
    problem, given = problem_and_environment(env)
    _require_observed_state(problem)
    wrapped = as_agent(agent, problem, given, deterministic)
    with waiting("Finding the values") as progress:
        table = wrapped.table or checked_table(wrapped, progress)[0]
        if given is not None:
            scaling_of(given, problem, table)
        return Values(problem, given, table, gamma, wrapped.adapter.mode == GREEDY)


def _survives_pickling(env: Layer) -> bool:
    try:
        pickle.dumps(env)
    except Exception:  # A user's wrapper can raise anything.
        return False
    # VecNormalize pickles without the environment that it wraps.
    return env is None or not any(map(is_normaliser, layers_of(env)))


def _require_observed_state(problem: Problem) -> None:
    if isinstance(problem.model, Prior):
        raise InputError(
            "With unknown rates the observation is not the state, so it has no exact values. Give "
            "a scenario whose rates are known."
        )
    if problem.model.sensor:
        raise InputError(
            "With a sensor the observation is not the state, so it has no exact values. Give the "
            "scenario with sensor=None."
        )
    if reason := why_no_table(problem):
        raise NoExactScore(reason)
