"""The Bayes-optimal policy, as a function of `CBMUnknown-v0`'s observation."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cbm_gym.io.checks import InputError, shown
from cbm_gym.model.component import NOTHING, REPLACE
from cbm_gym.problems.component.policy import observed
from cbm_gym.problems.unknown.solver.optimum import BayesOptimum

_WIDTH = 8


class BayesPolicy:
    """It needs no memory, since the observation holds the posterior and the time.

    It is both a function of one observation and an object with Stable-Baselines3's `predict`.
    """

    def __init__(self, optimum: BayesOptimum):
        self._optimum = optimum

    def __repr__(self) -> str:
        return f"<{type(self).__name__} for {self._optimum.prior.periods} periods>"

    def __call__(self, observation: ArrayLike) -> Any:
        return self.predict(observation)[0].tolist()

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, None]:
        """The action for one observation, or for each of a batch."""
        observations = _checked(observation)
        gains = self._optimum.gains(observations.reshape(-1, _WIDTH))
        return np.where(gains > 0, REPLACE, NOTHING).reshape(observations.shape[:-1]), None

    def probabilities(self, observations: ArrayLike) -> np.ndarray:
        """The probability of each action, for one observation or a batch."""
        return np.asarray(np.eye(2)[self.predict(observations)[0]])


def _checked(observations: ArrayLike) -> np.ndarray:
    try:
        array = np.asarray(observations, float)
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.shape[-1:] != (_WIDTH,) or not ((array >= 0) & (array < np.inf)).all():
        raise InputError(
            f"The Bayes-optimal policy needs the {_WIDTH} entries of CBMUnknown-v0's own "
            f"observation, with no wrapper that changes them, not {shown(observations)}."
        )
    observed(array, 2)
    return array
