"""A policy's exact values, on the observations and the reward of the id that was given."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from cbm_gym.core.agent import AnyAgent
from cbm_gym.core.evaluator import NoExactScore
from cbm_gym.core.problem import Problem, action_shape, why_no_table
from cbm_gym.core.values import Reward, ValueFunctions
from cbm_gym.io.checks import InputError, number, shown, whole
from cbm_gym.io.progress import waiting
from cbm_gym.io.result import Result
from cbm_gym.model.prior import Prior
from cbm_gym.model.scenarios import Scenario
from cbm_gym.problems import problem_and_environment
from cbm_gym.scoring.adapters.layers import layers_of
from cbm_gym.scoring.adapters.wrapped import as_agent
from cbm_gym.scoring.tabulate import checked_table
from cbm_gym.scoring.values.batches import as_rows, can_occur, checked_actions, plain_meaning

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

    def __init__(self, problem: Problem, functions: ValueFunctions, gamma: float):
        self.gamma = gamma
        self._problem = problem
        self._functions = functions

    def _statistics(self) -> dict[str, str]:
        return {"gamma": f"{self.gamma:.10g}"}

    def v(self, observations: ArrayLike) -> np.ndarray:
        """The expected sum of rewards from each observation on."""
        return self._apply(self._functions.v, self._rows(observations))

    def q(self, observations: ArrayLike, actions: ArrayLike) -> np.ndarray:
        """The same if the given action is taken first. Actions broadcast against observations."""
        rows = self._rows(observations)
        chosen = checked_actions(self._problem, actions)
        each = action_shape(self._problem)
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
        return self._apply(self._functions.density, self._rows(observations))

    def sample(self, count: int, seed: int | None = None) -> np.ndarray:
        """Independent observations from the stationary distribution."""
        count = whole("count", count, 1, MAX_SAMPLES)
        rng = np.random.default_rng(None if seed is None else whole("seed", seed, 0))
        return self._functions.sample(count, rng)

    def _rows(self, observations: ArrayLike) -> np.ndarray:
        shape = self._problem.observation_space.shape
        return as_rows("observations", observations, shape, plain_meaning(self._problem))

    def _plain(self, rows: np.ndarray) -> np.ndarray:
        valid = can_occur(self._problem, rows)
        if not valid.all():
            raise InputError(
                f"An observation is {plain_meaning(self._problem)}. It is not "
                f"{shown(rows[valid.argmin()].tolist())}."
            )
        return rows

    def _apply(
        self, function: Callable[..., np.ndarray], observations: np.ndarray, *actions: np.ndarray
    ) -> np.ndarray:
        rows = observations.reshape(-1, observations.shape[-1])
        results = np.empty(len(rows))
        for first in range(0, len(rows), _ROWS_AT_ONCE):
            batch = slice(first, first + _ROWS_AT_ONCE)
            results[batch] = function(self._plain(rows[batch]), *(a[batch] for a in actions))
        return results.reshape(observations.shape[:-1])[()]


def values(
    policy: AnyAgent, env: Scenario, gamma: float = 1.0, *, deterministic: bool = True
) -> Values:
    """The exact V, Q and stationary distribution of any policy that `score` takes.

    Args:
        env: An environment or its id, whose reward is the one that is summed. A scenario stands
            for its plain id, whose reward is minus the cost.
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
    if given is not None and any("Reward" in type(x).__name__ for x in layers_of(given)):
        raise InputError("values takes a plain id or a scenario.")
    agent = as_agent(policy, problem, given, deterministic)
    with waiting("Finding the values") as progress:
        table = agent.table or checked_table(agent, progress)[0]
        functions = problem.evaluator().values(table, Reward(), gamma)
    return Values(problem, functions, gamma)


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
