"""Mixtures of policies, from which the offline tracks make their logs and their targets."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from cbm_gym.core.agent import Policy, sample
from cbm_gym.io.checks import InputError

ActionSpace = spaces.Discrete | spaces.MultiDiscrete


@dataclass(frozen=True)
class Uniform:
    """Every action is as likely as any other."""

    action_space: ActionSpace

    def probabilities(self, observations: np.ndarray) -> np.ndarray:
        batch = np.shape(observations)[:-1]
        if isinstance(self.action_space, spaces.MultiDiscrete):
            return np.full((*batch, len(self.action_space.nvec)), 0.5)
        count = int(self.action_space.n)
        return np.full((*batch, count), 1 / count)


class Mixture:
    """A weighted mean of policies. In a system, each component's action is drawn independently.

    It holds tables alone, and no model.
    """

    def __init__(self, action_space: ActionSpace, weighted: Sequence[tuple[float, Policy]]):
        self._action_space = action_space
        self._weighted = tuple(weighted)
        self._is_system = isinstance(action_space, spaces.MultiDiscrete)

    def probabilities(self, observations: ArrayLike) -> np.ndarray:
        """The probability of each action; in a system, that of replacing each component."""
        rows = np.asarray(observations)
        terms = [weight * policy.probabilities(rows) for weight, policy in self._weighted]
        return np.minimum(np.sum(terms, axis=0), 1.0)

    def probability(self, observations: ArrayLike, actions: ArrayLike) -> np.ndarray:
        """That of the given action at each observation; in a system, of the whole vector."""
        probabilities = self.probabilities(observations)
        taken = np.asarray(actions)
        shape = probabilities.shape if self._is_system else probabilities.shape[:-1]
        count = 2 if self._is_system else probabilities.shape[-1]
        if taken.shape != shape:
            raise InputError(
                f"These observations need actions of shape {shape}, not {taken.shape}."
            )
        if not np.isin(taken, range(count)).all():
            raise InputError(f"actions must be whole numbers from 0 to {count - 1}.")
        if self._is_system:
            return np.where(taken == 1, probabilities, 1 - probabilities).prod(-1)
        return np.take_along_axis(probabilities, taken.astype(int)[..., None], -1)[..., 0]

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
    ) -> tuple[np.ndarray, None]:
        """Like a `Plan`, it always samples, from NumPy's global generator."""
        probabilities = self.probabilities(observation)
        if self._is_system:
            return (np.random.random(probabilities.shape) < probabilities).astype(np.int64), None
        return sample(probabilities, np.random.random(probabilities.shape[:-1])), None
