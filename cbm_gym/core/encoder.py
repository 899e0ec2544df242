"""What a learner sees in place of the observation, and the online agent that acts on it."""

from collections.abc import Callable, Mapping
from typing import Any, Protocol

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

Info = Mapping[str, np.ndarray]

_INFO_KEYS = ("duration", "failures", "time", "time_since_failure")


class Encoder(Protocol):
    """A function of the observation alone."""

    @property
    def space(self) -> spaces.Box: ...

    def encode(self, observations: ArrayLike) -> np.ndarray:
        """For one observation or a batch."""

    def __call__(self, observations: ArrayLike) -> np.ndarray:
        """The same."""


class HistoryEncoder(Protocol):
    """A batched filter, with no state of its own.

    It maps its last output, the actions taken, and the new observations and info to its next
    output. `info["time"] == 0` marks a new episode.
    """

    space: spaces.Box
    conditions: int

    def __call__(
        self, last: np.ndarray, actions: np.ndarray, observations: np.ndarray, info: Info
    ) -> np.ndarray: ...


class EncoderState:
    """A history encoder, with its last output."""

    def __init__(self, encoder: HistoryEncoder):
        self.encoder = encoder
        self.last: np.ndarray | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        """In a pickle of version 0.2.0, the encoder is named `view`."""
        self.encoder = state.get("encoder") or state["view"]
        self.last = state["last"]

    def encode(self, actions: Any, observations: np.ndarray, info: Mapping[str, Any]) -> np.ndarray:
        """For a batch, or for one observation. `actions` is None at the start."""
        rows = np.atleast_2d(observations)
        if observations.ndim == 1:
            info = {key: np.atleast_1d(info[key]) for key in _INFO_KEYS if key in info}
        if actions is None or self.last is None:
            actions = np.zeros(len(rows), int)
            self.last = np.zeros((len(rows), *self.encoder.space.shape))
        self.last = self.encoder(self.last, np.asarray(actions, int).reshape(-1), rows, info)
        return self.last

    def encode_first(self, observations: np.ndarray) -> np.ndarray:
        """For a batch of observations that each start an episode."""
        info = dict.fromkeys(_INFO_KEYS, np.zeros(len(observations)))
        return self.encode(None, observations, info)


class EncodedAgent:
    """An online agent whose memory is a history encoder. It takes one observation or a batch.

    `choose` maps the encoder's rows to actions; if it has a `reset`, that is called too.
    """

    batched = True

    def __init__(self, encoder: HistoryEncoder, choose: Callable[[np.ndarray], np.ndarray]):
        self.encoder = encoder
        self.choose = choose
        self.reset()

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle of version 0.2.0 has other names for two attributes."""
        names = {"view": "encoder", "_viewer": "_state"}
        vars(self).update({names.get(name, name): value for name, value in state.items()})

    @property
    def conditions(self) -> int:
        return self.encoder.conditions

    def reset(self) -> None:
        self._state = EncoderState(self.encoder)
        self._actions: np.ndarray | None = None
        if hasattr(self.choose, "reset"):
            self.choose.reset()

    def act(self, observation: Any, info: Mapping[str, Any]) -> Any:
        observation = np.asarray(observation)
        actions = self.choose(self._state.encode(self._actions, observation, info))
        self._actions = actions.copy()
        return actions if observation.ndim > 1 else int(actions[0])
