"""A batch of real environments behind wrappers that can be applied to a whole batch."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cbm_gym.core.encoder import EncoderState
from cbm_gym.core.problem import Problem, action_shape
from cbm_gym.engine.layout import COST
from cbm_gym.scoring.adapters.actions import actions_in
from cbm_gym.scoring.adapters.batches import Batch
from cbm_gym.scoring.adapters.sandbox import Sandbox
from cbm_gym.scoring.adapters.source import Source
from cbm_gym.scoring.adapters.stack import Stack

_SAMPLE_RUNS = 16
_SAMPLE_STEPS = 64


class BatchEnvironment:
    """It plays as a `Sandbox` does. Given one, it queries that, as wrappers without memory."""

    def __init__(self, stack: Stack, box: Sandbox | None):
        self._stack = stack
        self._box = box
        self._base_actions = actions_in(stack.problem.action_space)

    def start(self, sources: list[Source], rng: np.random.Generator) -> None:
        [self._source] = sources
        self._rng = rng
        self._width = self._stack.width
        self._viewer = self._stack.view and EncoderState(self._stack.view)
        self._actions: np.ndarray | None = None

    def observe(self) -> tuple[Batch, np.ndarray | None]:
        observations = self._source.observations[:, : self._width].copy()
        if self._viewer:
            shown = self._viewer.encode(self._actions, observations, self.info(True))
            return shown.astype(np.float32), None
        return self._box.show(observations) if self._box else (observations, None)

    def step(self, actions: Batch) -> None:
        source = self._source
        if self._box:
            arrived = self._box.arriving(source.observations[:, : self._width], actions)
            actions = self._base_actions.sample(arrived, source.size, self._rng)
        self._actions = np.ascontiguousarray(actions, np.int64)
        source.step(self._actions)

    def info(self, batched: bool) -> Mapping[str, Any]:
        outcomes = self._source.outcomes[COST:]
        values = outcomes.copy() if batched else outcomes[:, 0].tolist()
        return dict(zip(self._source.simulator.info_keys, values, strict=True))


def show(
    stack: Stack, box: Sandbox | None, observations: np.ndarray
) -> tuple[Batch, np.ndarray | None]:
    """What the view or the stepped layers make of each observation, as the first of a run."""
    observations = observations[:, : stack.width].copy()
    if stack.view:
        return EncoderState(stack.view).encode_first(observations).astype(np.float32), None
    return box.show(observations) if box else (observations, None)


def sample_observations(problem: Problem) -> np.ndarray:
    """Those of some short runs to failure."""
    source = Source(problem.accelerated(), list(range(_SAMPLE_RUNS)))
    nothing = np.zeros((source.size, *action_shape(problem)), np.int64)
    found = []
    for _ in range(_SAMPLE_STEPS):
        found.append(source.observations)
        source.step(nothing)
    return np.concatenate(found)
