"""`from_team`: the policies of a PettingZoo team, as one policy of the system."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from cbm_gym.core.agent import AnyAgent
from cbm_gym.core.problem import Problem
from cbm_gym.io.checks import InputError, shown
from cbm_gym.model.system import System
from cbm_gym.scoring.adapters.actions import Categorical
from cbm_gym.scoring.adapters.base import AS_GIVEN, Adapter, OnlineAdapter
from cbm_gym.scoring.adapters.layers import Encode
from cbm_gym.scoring.adapters.saved import normaliser_of
from cbm_gym.scoring.adapters.session import sample_states

_CHOICE = spaces.Discrete(2)


class Team:
    """What `from_team` returns."""

    def __init__(self, policy: AnyAgent | Mapping[str, AnyAgent]):
        self.policy = policy


def from_team(policy: AnyAgent | Mapping[str, AnyAgent]) -> Team:
    """A policy of a system, for `score` and `simulate`, from the agents of `parallel_env`.

    Args:
        policy: One policy that all the agents share, or a mapping from each agent's name to its
            own. Each takes that agent's observation, and chooses 0 or 1. It may be a function of
            one observation, an object with a batched `predict`, or the result of `from_torch`.
    """
    return Team(policy)


class _Group(NamedTuple):
    """The agents that share one policy."""

    adapter: Adapter
    columns: np.ndarray
    normalise: Encode | None


class TeamAdapter(Adapter):
    def __init__(self, team: Team, problem: Problem, adapt: Callable[[Any, spaces.Space], Adapter]):
        super().__init__(team)
        if not isinstance(problem.model, System):
            raise InputError("from_team is for a system, and the scenario is one component.")
        policies = _policies(team, problem)
        columns = dict[int, list[int]]()
        for column, policy in enumerate(policies):
            columns.setdefault(id(policy), []).append(column)
        self._groups = [
            _group(adapt(policies[own[0]], _CHOICE), np.array(own), problem)
            for own in columns.values()
        ]
        adapters = [group.adapter for group in self._groups]
        self.mode = next((a.mode for a in adapters if a.mode != AS_GIVEN), AS_GIVEN)
        self.built_in = all(adapter.built_in for adapter in adapters)
        self.has_memory = any(adapter.has_memory for adapter in adapters)
        self.draws_samples = any(adapter.draws_samples for adapter in adapters)
        self.own_code = [holder for a in adapters if not a.built_in for holder in a.own_code]

    def reset(self) -> None:
        for group in self._groups:
            group.adapter.reset()

    def act(self, observations: np.ndarray, masks: np.ndarray | None, starts: Any = False) -> Any:
        return self._outputs(observations, False)

    def query(self, observations: np.ndarray, masks: np.ndarray | None) -> Any:
        return self._outputs(observations, True)

    def _outputs(self, observations: np.ndarray, merge: bool) -> np.ndarray:
        """With `merge`, neighbours that share a policy and a condition are queried once."""
        probabilities = np.empty((len(observations), observations.shape[1] - 2), np.float32)
        for group in self._groups:
            act = group.adapter.query if merge else group.adapter.act
            conditions = observations[:, group.columns]
            distinct = np.ones(conditions.shape, bool)
            if merge and not group.adapter.draws_samples:
                distinct[:, 1:] = conditions[:, 1:] != conditions[:, :-1]
            seen = np.column_stack([conditions[distinct], observations[np.nonzero(distinct)[0]]])
            outputs = act(group.normalise(seen) if group.normalise else seen, None)
            replacing = Categorical(_CHOICE).distribution(outputs, len(seen))[:, 1]
            queried_as = (distinct.cumsum() - 1).reshape(distinct.shape)
            probabilities[:, group.columns] = replacing[queried_as]
        return probabilities


def _policies(team: Team, problem: Problem) -> list[AnyAgent]:
    names = [f"{part.name}_{place}" for part in problem.model.parts for place in range(part.count)]
    if not isinstance(team.policy, Mapping):
        return [team.policy] * len(names)
    if team.policy.keys() != set(names):
        raise InputError(
            f"from_team needs a policy for each of the agents {shown(names)}, and has them for "
            f"{shown(list(team.policy))}."
        )
    return [team.policy[name] for name in names]


def _group(adapter: Adapter, columns: np.ndarray, problem: Problem) -> _Group:
    if isinstance(adapter, OnlineAdapter):
        raise InputError(
            "from_team takes no agent with reset and act. Give simulate one such agent that acts "
            "for the whole system."
        )
    if adapter.plain and not adapter.built_in:  # Its probabilities have not been checked.
        adapter = adapter.plain
    space = getattr(adapter.agent, "observation_space", None)
    width = problem.observation_space.shape[0] + 1
    if space is None:
        return _Group(adapter, columns, None)
    if space.shape != (width,):
        raise InputError(
            f"An agent of this team observes {width} numbers, and the model takes {space}. If it "
            "was trained behind a wrapper, give from_team a function that applies it."
        )

    def sample() -> np.ndarray:
        observations = sample_states(problem)
        return np.column_stack([observations[:, columns[0]], observations])

    return _Group(adapter, columns, normaliser_of(adapter.agent, sample, False))
