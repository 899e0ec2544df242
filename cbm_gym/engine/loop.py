"""The plain loop of reset, act and step. What an agent does in it is the truth about the agent."""

import contextlib
import itertools
import random
import sys
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from gymnasium import Env

from cbm_gym.core.problem import Problem
from cbm_gym.engine.seeds import distinct_seeds
from cbm_gym.scoring.adapters.actions import actions_in
from cbm_gym.scoring.adapters.batches import Batch, copied, select
from cbm_gym.scoring.adapters.environment import BatchEnvironment
from cbm_gym.scoring.adapters.sandbox import Sandbox, sandbox
from cbm_gym.scoring.adapters.source import Source
from cbm_gym.scoring.adapters.wrapped import WrappedAgent


@contextlib.contextmanager
def session(agent: WrappedAgent, seed: int | None) -> Iterator[Sandbox | None]:
    """Seeds the global generators that an agent may draw from, and restores them afterwards."""
    with contextlib.ExitStack() as restore:
        [word] = np.random.SeedSequence(seed).generate_state(1).tolist()
        restore.callback(random.setstate, random.getstate())
        restore.callback(np.random.set_state, np.random.get_state())
        random.seed(word)
        np.random.seed(word)
        if torch := sys.modules.get("torch"):
            restore.callback(torch.set_rng_state, torch.get_rng_state())
            torch.default_generator.manual_seed(word)
        # A random baseline draws from the action space of the environment.
        spaces = [env.action_space for env in agent.stack.layers if isinstance(env, Env)]
        for holder in [*agent.adapter.random_state_holders(), *spaces]:
            restore.callback(vars(holder).update, vars(holder).copy())
        for space in spaces:
            space.seed(word)
        shared_with = None if agent.adapter.is_stock else agent.adapter.agent
        yield restore.enter_context(sandbox(agent.stack, shared_with))


def fixed_runs(agent: WrappedAgent, box: Sandbox | None) -> int | None:
    """How many runs the agent must play at once; None for any number."""
    if agent.vectorised:
        return None
    return box.size if box and agent.adapter.batched else 1


class Decision(NamedTuple):
    """One step, as the agent met it. `shown` is what came out of the view or the stepped layers."""

    shown: Batch
    masks: np.ndarray | None
    outputs: Any
    actions: Batch


class Loop:
    """A run for each seed.

    A vector of wrappers may be wider than that. Its other sub-environments then repeat the first
    one's actions, and are not counted.

    Attributes:
        box: The user's wrappers, if they are stepped around the real simulator.
    """

    def __init__(
        self,
        agent: WrappedAgent,
        box: Sandbox | None,
        seeds: list[int],
        problem: Problem | None = None,
    ):
        self.runs = len(seeds)
        self._encode = agent.stack.encode
        self.box = None if agent.vectorised else box
        self._env = self.box or BatchEnvironment(agent.stack, box)
        sizes = self.box.sizes if self.box else [self.runs]
        self._extra = sum(sizes) - self.runs
        every = iter(seeds + distinct_seeds(seeds[0], self._extra) if self._extra else seeds)
        problem = problem or agent.problem
        self.sources = [Source(problem, list(itertools.islice(every, size))) for size in sizes]
        self._rng = np.random.default_rng(seeds)
        self._actions = actions_in(agent.stack.action_space)
        # The wrappers draw from a generator of their own, so they do not move the agent's draws.
        self._env.start(self.sources, np.random.default_rng([*seeds, 1]))
        memoryless = agent.vectorised and not agent.adapter.has_memory
        self._act = agent.adapter.query if memoryless else agent.adapter.start()

    @property
    def finished(self) -> bool:
        return all(source.finished for source in self.sources)

    def step(self) -> Decision:
        shown, masks = self._env.observe()
        if self._extra:
            shown = select(shown, slice(1))
            masks = None if masks is None else masks[:1]
        outputs = self._act(self._encode(copied(shown)), masks, self._env.info)
        actions = self._actions.sample(outputs, self.runs, self._rng)
        every = select(actions, np.zeros(1 + self._extra, int)) if self._extra else copied(actions)
        self._env.step(every)
        return Decision(shown, masks, outputs, actions)
