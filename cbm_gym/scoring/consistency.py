"""Checking, in the plain loop, that an agent and its wrappers are functions of the observation.

A probe rollout plays the agent's own actions, half on the model and half with accelerated wear, so
that it meets every condition. Its steps are then queried again in a shuffled order. Hidden state,
random draws, and outputs that depend on the batch all show as a difference.
"""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from cbm_gym.core.evaluator import NoExactScore
from cbm_gym.engine.recording import Transitions
from cbm_gym.engine.seeds import distinct_seeds
from cbm_gym.scoring.adapters.actions import actions_in
from cbm_gym.scoring.adapters.actor import Decision
from cbm_gym.scoring.adapters.base import SAMPLED
from cbm_gym.scoring.adapters.batches import Batch, differing, joined, select
from cbm_gym.scoring.adapters.layers import COSTS
from cbm_gym.scoring.adapters.session import Session
from cbm_gym.scoring.adapters.stack import Stack
from cbm_gym.scoring.adapters.wrapped import CHECK_SEED, WrappedAgent

DECISIONS = 2048
BUILT_IN_DECISIONS = 16
TOLERANCE = 1e-3
_LEAST_STEPS = 8
_LONGEST_EPISODE = 10_000
_PAIRS = 256


@dataclass(frozen=True)
class Probe:
    """A probe rollout, with a row for each decision that reached the simulator.

    Attributes:
        states, received: The plain observation, and the action that the simulator received.
        observations, masks, outputs, actions: The agent's. Its outputs are distributions.
        in_step: Whether no decision took more than one step.
        state_changed: Whether a number or an array that the agent or a wrapper keeps has changed.
    """

    states: np.ndarray
    received: np.ndarray
    observations: Batch
    masks: np.ndarray | None
    outputs: Batch
    actions: Batch
    in_step: bool
    state_changed: bool

    def rows(self, chosen: np.ndarray) -> "Probe":
        names = "states", "received", "observations", "masks", "outputs", "actions"
        columns = {n: select(v, chosen) for n in names if (v := getattr(self, n)) is not None}
        return dataclasses.replace(self, **columns)

    def shuffled(self) -> "Probe":
        return self.rows(np.random.default_rng(0).permutation(len(self.states)))


def probe(playing: Session, decisions: int = DECISIONS) -> Probe:
    if playing.adapter.built_in:
        decisions = decisions // 2 if playing.copy else min(decisions, BUILT_IN_DECISIONS)
    runs = playing.runs
    episode = _episode_to_cover(playing.stack)
    played: list[Decision] = []
    at_simulator: list[list[np.ndarray]] = []
    states = []
    for problem in (playing.problem, playing.problem.accelerated()):
        steps = max(len(played) + max(decisions // (2 * runs), _LEAST_STEPS), episode + 1)
        while (first := len(played)) < steps:
            seeds = distinct_seeds(CHECK_SEED + len(at_simulator), runs)
            loop = playing.loop(seeds, problem, decisions=played)
            blocks = list(loop.transitions(steps - first))
            at_simulator.append(_aligned(blocks, played[first:]))
        states.append(playing.state())
    counts, plain, received = (np.concatenate(column) for column in zip(*at_simulator, strict=True))
    observations, masks, outputs, actions, _ = zip(*played, strict=True)
    whole = Probe(
        states=plain,
        received=received,
        observations=joined(observations),
        masks=None if masks[0] is None else joined(masks),
        outputs=distributions(playing, list(outputs), runs),
        actions=joined(actions),
        in_step=bool(counts.max() <= 1),
        state_changed=states[0] != states[1],
    )
    return whole.rows(counts == 1)


def _episode_to_cover(stack: Stack) -> int:
    """Its steps, or 0. A wrapper may charge a fee, or run out of something, late in an episode."""
    steps = stack.episode_steps or 0
    return steps if stack.may_change(COSTS) and steps <= _LONGEST_EPISODE else 0


def _aligned(blocks: list[list[Transitions]], played: list[Decision]) -> list[np.ndarray]:
    """By decision and run: how many steps it took, and the state and the action of the first."""
    starts = np.array([decision.steps_taken for decision in played])
    by_run: list[tuple[np.ndarray, ...]] = []
    for own in zip(*blocks, strict=True):
        states = np.concatenate([transitions.observations for transitions in own])
        received = np.concatenate([transitions.actions for transitions in own])
        by_run += zip(states.swapaxes(0, 1), received.swapaxes(0, 1), strict=True)
    columns = []
    for own_starts, (states, received) in zip(starts.T, by_run, strict=False):
        rows = np.minimum(own_starts, len(states) - 1)
        columns.append((np.diff(own_starts, append=len(states)), states[rows], received[rows]))
    return [np.concatenate(np.stack(column, 1)) for column in zip(*columns, strict=True)]


def distributions(playing: Session, outputs: list[Any], size: int) -> Batch:
    """Those of several batches of outputs, each of this size."""
    actions = actions_in(playing.stack.action_space)
    if all(isinstance(batch, list) and len(batch) == size for batch in outputs):
        every = [row for batch in outputs for row in batch]
        return actions.distribution(every, len(every))
    return joined([actions.distribution(batch, size) for batch in outputs])


def wrappers_are_memoryless(playing: Session, rollout: Probe) -> bool:
    """Whether each step went through the wrappers just as it does in any other order."""
    if not (playing.copy or playing.stack.history):
        return True
    if not rollout.in_step:
        return False
    try:
        observations, masks = playing.observations_at(rollout.states)
        received = playing.actions_received(rollout.states, rollout.actions)
    except NoExactScore:
        return False
    pairs = [(observations, rollout.observations), (np.asarray(received), rollout.received)]
    if rollout.masks is not None:
        pairs.append((masks, rollout.masks))
    return not any(differing(*pair, 1e-6, 0).any() for pair in pairs)


def for_simulation(agent: WrappedAgent, decisions: int = DECISIONS) -> WrappedAgent:
    """Decides whether the agent may play many runs at once. If not, it plays the plain loop."""
    adapter = agent.adapter
    if agent.vectorised is not None:
        return agent
    if agent.stack.played or adapter.has_memory:
        return dataclasses.replace(agent, vectorised=adapter.batched and not agent.stack.played)
    if adapter.mode == SAMPLED and (adapter.draws_samples or not adapter.built_in):
        adapter = adapter.greedy()  # Draws would differ in any case.
    with dataclasses.replace(agent, adapter=adapter).session() as playing:
        rollout = probe(playing, min(max(decisions, DECISIONS // 4), DECISIONS))
        # A counter may take effect long after the probe.
        passes = not rollout.state_changed and _agrees_in_batches(playing, rollout)
    return dataclasses.replace(agent, vectorised=passes)


def _agrees_in_batches(playing: Session, rollout: Probe) -> bool:
    """One large batch has one mean, which may happen to change no action. So this also tries pairs,
    and successive steps, which are alike as runs that start together are.
    """
    order = np.random.default_rng(0).permutation(len(rollout.states))
    trials = (order, len(order)), (order[: 2 * _PAIRS], 2), (np.sort(order), _LEAST_STEPS)
    for rows, size in trials:
        batches = rows[: len(rows) // size * size].reshape(-1, size)
        inputs = (playing.stack.encode(select(rollout.observations, each)) for each in batches)
        outputs = distributions(playing, [playing.adapter.query(i, None) for i in inputs], size)
        if differing(outputs, select(rollout.outputs, batches.ravel()), 0, TOLERANCE).any():
            return False
    return True
