"""An agent and its wrappers, ready to be played in the loop or queried."""

import contextlib
import random
import sys
from collections.abc import Iterator
from typing import Any

import gymnasium as gym
import numpy as np

from cbm_gym.core.problem import Problem
from cbm_gym.engine.loop import BatchEnvironment, Loop
from cbm_gym.scoring.adapters import references
from cbm_gym.scoring.adapters.actor import Actor, Decision
from cbm_gym.scoring.adapters.base import Adapter, OnlineAdapter
from cbm_gym.scoring.adapters.batches import Batch
from cbm_gym.scoring.adapters.copying import copied_together
from cbm_gym.scoring.adapters.environment import EnvironmentCopy
from cbm_gym.scoring.adapters.fees import Verdict, verdicts_for
from cbm_gym.scoring.adapters.layers import ACTIONS, OBSERVATIONS, every_layer, layers_of
from cbm_gym.scoring.adapters.stack import Stack

_SAMPLE_RUNS = 16
_SAMPLE_STEPS = 64


class Session:
    """Where the stack has a layer to play, this holds a copy of it, and the agent of that copy.

    Attributes:
        verdicts: What each wrapper whose costs count has been seen to do to them.
    """

    def __init__(self, adapter: Adapter, stack: Stack, verdicts: dict[int, Verdict] | None = None):
        self.adapter = adapter
        self.stack = stack
        self.problem = stack.problem
        self.copy: EnvironmentCopy | None = None
        self.verdicts = verdicts or {}
        self.layers = []
        if stack.played is None:
            return
        if stack.costs_count and not verdicts:
            self.verdicts = verdicts_for(layers_of(stack.played), self.problem.scales.failure_cost)
        sharing = adapter if stack.shared else None
        env, own = copied_together(stack.played, sharing, isinstance(adapter, OnlineAdapter))
        self.adapter = own or adapter
        self.layers = list(every_layer(env))
        self.copy = EnvironmentCopy(env, self.verdicts)

    @property
    def runs(self) -> int:
        """How many runs the plain loop has."""
        return self.copy.size if self.copy and self.adapter.batched else 1

    def loop(
        self,
        seeds: list[int],
        problem: Problem | None = None,
        memoryless: bool = False,
        decisions: list[Decision] | None = None,
        sampler: Any = None,
    ) -> Loop:
        """A run for each seed. A `memoryless` agent is only queried.

        It adds to `decisions`. A `sampler` then draws the actions, in place of their space.
        """
        env = self.copy or BatchEnvironment(self.stack.width)
        act = Actor(self.adapter, self.stack, env, seeds, memoryless, decisions, sampler)
        directly = self.copy and self.copy.single and not self.adapter.batched
        directly = directly and decisions is None
        directly = directly and not (self.stack.encoders or self.stack.plain_agent)
        return Loop(env, act.on_one if directly else act, problem or self.problem, seeds)

    def observations_at(self, states: np.ndarray) -> tuple[Batch, np.ndarray | None]:
        """What comes before the stack's `encoders` in each state, as the first of a run."""
        stack = self.stack
        states = states[:, : stack.width].copy()
        if self.copy and (stack.shared or stack.may_change(OBSERVATIONS)):
            observations, masks = self.copy.observations_at(states)
            return states if stack.plain_agent else observations, masks
        return stack.encode_played(states), None

    def actions_received(self, states: np.ndarray, actions: Batch) -> Batch:
        """The action that the simulator receives when each of these is taken in its state."""
        if not (self.copy and self.stack.may_change(ACTIONS)):
            return actions
        if self.stack.may_change(OBSERVATIONS) or not isinstance(actions, np.ndarray):
            return self.copy.actions_received(states, actions)
        # An action wrapper sees no observation, so equal actions need one step.
        flat = np.ascontiguousarray(actions).reshape(len(actions), -1)
        keys = flat.view(f"V{flat[0].nbytes}").ravel()
        changes = np.append(True, keys[1:] != keys[:-1])
        _, first, same_as = np.unique(keys[changes], return_index=True, return_inverse=True)
        rows = np.flatnonzero(changes)[first]
        received = self.copy.actions_received(states[rows], actions[rows])
        return received[same_as[changes.cumsum() - 1]]

    def outputs_at(self, states: np.ndarray, adapter: Adapter | None = None) -> Any:
        observations, masks = self.observations_at(states)
        return (adapter or self.adapter).query(self.stack.encode(observations), masks)

    def state(self) -> list[str]:
        """The numbers and arrays that the user's agent and wrappers keep."""
        own = [layer for layer in self.layers if references.is_users(type(layer).__module__)]
        holders = [] if self.adapter.built_in else self.adapter.own_code
        others = [layer for layer in [*self.layers, *self.stack.layers] if layer not in own]
        return references.state_of([*holders, *own], others)


@contextlib.contextmanager
def session(
    adapter: Adapter, stack: Stack, seed: int | None, verdicts: dict[int, Verdict] | None = None
) -> Iterator[Session]:
    """Seeds the generators that an agent may draw from, and restores them afterwards."""
    playing = Session(adapter, stack, verdicts)
    with contextlib.ExitStack() as restore:
        [word] = np.random.SeedSequence(seed).generate_state(1).tolist()
        restore.callback(random.setstate, random.getstate())
        restore.callback(np.random.set_state, np.random.get_state())
        random.seed(word)
        np.random.seed(word)
        if torch := sys.modules.get("torch"):
            restore.callback(torch.set_rng_state, torch.get_rng_state())
            torch.default_generator.manual_seed(word)
        own_code = [] if adapter.built_in else playing.adapter.own_code
        for holder in own_code if adapter.draws_samples else ():  # SBX keeps its random key there.
            restore.callback(vars(holder).update, vars(holder).copy())
        reached = references.graph_of([*own_code, *playing.layers], references.reached_by)
        spaces = [thing for thing, _ in reached.values() if isinstance(thing, gym.Space)]
        for k, space in enumerate(spaces):
            restore.callback(vars(space).update, {"_np_random": space._np_random})
            space.seed(word + k)
        yield playing


def sample_states(problem: Problem) -> np.ndarray:
    """The plain observations of some short runs to failure."""

    def nothing(observations: np.ndarray, info: Any) -> np.ndarray:
        return np.zeros((_SAMPLE_RUNS, *(problem.action_space.shape or ())), np.int64)

    loop = Loop(BatchEnvironment(), nothing, problem.accelerated(), list(range(_SAMPLE_RUNS)))
    steps = np.concatenate([block.observations for [block] in loop.transitions(_SAMPLE_STEPS)])
    return steps.reshape(-1, steps.shape[-1])
