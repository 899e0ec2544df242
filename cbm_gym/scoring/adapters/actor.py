"""The agent's side of the plain loop."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from cbm_gym.core.encoder import EncoderState
from cbm_gym.scoring.adapters.actions import actions_in
from cbm_gym.scoring.adapters.base import Adapter, OnlineAdapter
from cbm_gym.scoring.adapters.batches import Batch, copied, count, select
from cbm_gym.scoring.adapters.environment import EnvironmentCopy
from cbm_gym.scoring.adapters.stack import Stack


class Decision(NamedTuple):
    """A step as the agent met it, before the stack's `encoders`, and each run's steps so far."""

    observations: Batch
    masks: np.ndarray | None
    outputs: Any
    actions: Batch
    steps_taken: list[int]


class Actor:
    """From an environment's observation and info to the action that it is given."""

    def __init__(
        self,
        adapter: Adapter,
        stack: Stack,
        env: Any,
        seeds: list[int],
        memoryless: bool,
        decisions: list[Decision] | None,
        sampler: Any,
    ):
        self._adapter = adapter
        self._stack = stack
        self._env = env
        self._copy = env if isinstance(env, EnvironmentCopy) else None
        self._runs = len(seeds)
        self._memoryless = memoryless
        self._decisions = decisions
        self._rng = np.random.default_rng(seeds)
        self._space = sampler or actions_in(stack.action_space)
        self._shape = stack.action_space.shape
        self._history = stack.history and EncoderState(stack.history)
        self._episode_steps = stack.episode_steps
        self._actions: Batch = None
        self._adapter.reset()

    def on_one(self, observation: Any, info: Any) -> Any:
        """For a single environment, with nothing between it and an agent that is not batched."""
        output = self._adapter.act_one(observation, info)
        if type(output) is int:
            return output
        is_numpy = isinstance(output, np.integer | np.ndarray)
        if is_numpy and output.dtype.kind == "i" and output.shape == self._shape:
            return output
        return select(self._space.sample([copied(output)], 1, self._rng), 0)

    def __call__(self, observations: Any, info: Any) -> Any:
        copy = self._copy
        simulators = self._env.simulators
        masks = None
        if copy is None:
            limit = self._episode_steps
            starts = bool(limit) and simulators[0].steps % limit == 0
        else:
            observations = copy.as_batch(observations)
            masks = copy.masks()
            starts = copy.starts
        if self._stack.plain_agent:
            observations = np.concatenate([simulator.observe() for simulator in simulators])
        elif self._history:
            observations = self._history.encode(self._actions, observations, info)
            observations = observations.astype(np.float32)
        size = count(observations)
        if size > self._runs:  # The other sub-environments repeat the first one's actions.
            observations = select(observations, slice(1))
            masks = None if masks is None else masks[:1]
        outputs = self._outputs(self._stack.encode(copied(observations)), masks, starts, info)
        self._actions = actions = self._space.sample(outputs, self._runs, self._rng)
        if self._decisions is not None:
            steps = [each.steps for each in simulators for _ in range(each.size)][: self._runs]
            self._decisions.append(Decision(observations, masks, outputs, copied(actions), steps))
        if copy and copy.single:
            return select(actions, 0)
        return select(actions, np.zeros(size, int)) if size > self._runs else actions

    def _outputs(self, inputs: Batch, masks: np.ndarray | None, starts: Any, info: Any) -> Any:
        adapter = self._adapter
        if not isinstance(adapter, OnlineAdapter):
            if self._memoryless:
                return adapter.query(inputs, masks)
            return adapter.act(inputs, masks, starts)
        infos = [info] if self._copy and self._copy.single else info
        if adapter.batched:
            return copied(adapter.act_one(inputs, _by_key(infos)))
        return [copied(adapter.act_one(select(inputs, 0), _first(infos)))]


def _by_key(infos: Any) -> Mapping[str, Any]:
    """From a vector's info, in Gymnasium's form or as a list."""
    if isinstance(infos, Mapping):
        return infos
    return {key: np.array([each.get(key, np.nan) for each in infos]) for key in infos[0]}


def _first(infos: Any) -> Mapping[str, Any]:
    if isinstance(infos, Mapping):
        return {key: select(value, 0) for key, value in infos.items() if key[0] != "_"}
    return infos[0]
