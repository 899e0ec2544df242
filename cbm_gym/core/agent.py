"""The kinds of agent that the library takes and returns."""

from collections.abc import Callable, Mapping
from typing import Any, Protocol, TypeAlias

import numpy as np


class Policy(Protocol):
    """It has no memory, so it is scored exactly."""

    def probabilities(self, observations: np.ndarray) -> np.ndarray:
        """The probability of each action, for a batch; in a system, of replacing each component."""


class OnlineAgent(Protocol):
    """It has memory, so it is simulated. If it is `batched`, it plays many runs, a row each."""

    batched: bool

    def reset(self) -> None: ...

    def act(self, observation: np.ndarray, info: Mapping[str, Any]) -> Any:
        """An action, or the probability of each."""


class Predictor(Protocol):
    def predict(self, observations: np.ndarray, /) -> Any: ...


class Remembering(Protocol):
    def reset(self) -> None: ...

    def act(self, observation: Any, info: Any, /) -> Any: ...


# A memoryless policy's `probabilities`.
Query: TypeAlias = Callable[[np.ndarray], np.ndarray]
AnyAgent: TypeAlias = Policy | Predictor | Remembering | Callable[[np.ndarray], Any]

STOCHASTIC = (
    "The policy is stochastic, and a wrapper changes its actions. In a system, such a policy has "
    "an exact score only if it gives each component's probability directly. Use cbm_gym.simulate."
)


def sample(probabilities: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    return np.asarray((probabilities.cumsum(-1)[..., :-1] <= uniform[..., None]).sum(-1))
