"""Checking, in the plain loop, that an agent and its wrappers are functions of the observation.

A probe rollout plays the agent's own actions, half on the model and half with accelerated wear, so
that it meets every condition. Its steps are then queried again in a shuffled order. Hidden state,
random draws, and outputs that depend on the batch all show as a difference.
"""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from cbm_gym.core.evaluator import NoExactScore
from cbm_gym.engine.loop import Decision, Loop, fixed_runs, session
from cbm_gym.engine.seeds import distinct_seeds
from cbm_gym.scoring.adapters.actions import actions_in
from cbm_gym.scoring.adapters.base import Adapter
from cbm_gym.scoring.adapters.batches import Batch, copied, differing, joined, select
from cbm_gym.scoring.adapters.environment import show
from cbm_gym.scoring.adapters.sandbox import Sandbox
from cbm_gym.scoring.adapters.shared import numbers_in
from cbm_gym.scoring.adapters.source import Transition
from cbm_gym.scoring.adapters.wrapped import WrappedAgent
from cbm_gym.scoring.reported import reported_costs

DECISIONS = 2048
STOCK_DECISIONS = 16
_LEAST_STEPS = 8
_PAIRS = 256
# Not a seed that users pick, so the probe is independent of their simulations.
SEED = 2**63 + 2
TOLERANCE = 1e-3


@dataclass(frozen=True)
class Probe:
    """A probe rollout, with a row for each decision.

    Attributes:
        played: What the agent saw and did. Its outputs are distributions.
        observations, arrived: At the simulator. None if a wrapper skips or repeats steps.
        costs_changed: As `ReportedCosts.changed`.
    """

    played: Decision
    observations: np.ndarray | None
    arrived: np.ndarray | None
    costs_changed: int | None
    order: np.ndarray


def probe(agent: WrappedAgent, box: Sandbox | None, decisions: int = DECISIONS) -> Probe:
    if agent.adapter.is_stock:
        decisions = decisions // 2 if box else min(decisions, STOCK_DECISIONS)
    agent = dataclasses.replace(agent, vectorised=False)
    runs = fixed_runs(agent, box) or 1
    played = list[Decision]()
    in_step = True
    transitions: list[list[Transition]] = [[] for _ in (box.sizes if box else [1])]
    costs = reported_costs(agent, box)
    for k, problem in enumerate((agent.problem, agent.problem.accelerated())):
        steps = len(played) + max(decisions // (2 * runs), _LEAST_STEPS)
        episode = 0
        while len(played) < steps:
            loop = Loop(agent, box, distinct_seeds(SEED + 2 * episode + k, runs), problem)
            for source, own in zip(loop.sources, transitions, strict=True):
                source.observer = own.append
            while len(played) < steps and not loop.finished:
                played.append(loop.step())
                in_step &= all(len(own) == len(played) for own in transitions)
                if costs:
                    costs.add()
            episode += 1
    size = len(played) * runs
    observations, arrived = _at_simulator(transitions, runs) if in_step else (None, None)
    order = np.random.default_rng(0).permutation(size)
    costs_changed = costs.changed if costs else None
    return Probe(_as_one(agent, played, runs), observations, arrived, costs_changed, order)


def _at_simulator(transitions: list[list[Transition]], runs: int) -> tuple[np.ndarray, np.ndarray]:
    def column(name: str) -> np.ndarray:
        by_step = np.concatenate([[getattr(t, name) for t in own] for own in transitions], 1)
        return by_step[:, :runs].reshape(-1, *by_step.shape[2:])

    return column("observations"), column("actions")


def _as_one(agent: WrappedAgent, played: list[Decision], runs: int) -> Decision:
    shown, masks, outputs, actions = zip(*played, strict=True)
    distributions = _distributions(agent, list(outputs), runs)
    return Decision(
        joined(shown), None if masks[0] is None else joined(masks), distributions, joined(actions)
    )


def _distributions(agent: WrappedAgent, outputs: list[Any], size: int) -> Batch:
    """Those of several batches of outputs, each of this size."""
    actions = actions_in(agent.stack.action_space)
    if all(isinstance(batch, list) and len(batch) == size for batch in outputs):
        every = [row for batch in outputs for row in batch]
        return actions.distribution(every, len(every))
    return joined([actions.distribution(batch, size) for batch in outputs])


def wrappers_are_memoryless(agent: WrappedAgent, box: Sandbox | None, rollout: Probe) -> bool:
    """Whether each step went through the wrappers just as it does in any other order."""
    stack = agent.stack
    order = rollout.order
    if rollout.observations is None or rollout.arrived is None:
        return False
    if not (box or stack.view):
        return True
    observations = rollout.observations[order]
    played = rollout.played
    try:
        shown, masks = show(stack, box, observations)
        actions = select(played.actions, order)
        arrived = box.arriving(observations[:, : stack.width], actions) if box else actions
    except NoExactScore:
        return False
    base = actions_in(agent.problem.action_space)
    again, in_play = (base.distribution(a, len(order)) for a in (arrived, rollout.arrived[order]))
    pairs = [(shown, select(played.shown, order)), (again, in_play)]
    if played.masks is not None:
        pairs.append((masks, played.masks[order]))
    return not any(differing(*pair, 1e-6, 0).any() for pair in pairs)


Show = Callable[[np.ndarray], tuple[Batch, np.ndarray | None]]


def outputs_of(
    agent: WrappedAgent, adapter: Adapter, show_rows: Show, batches: np.ndarray
) -> Batch:
    """The distributions that the agent outputs, with one query for each batch of rows."""
    outputs = []
    for rows in batches:
        shown, masks = show_rows(rows)
        outputs.append(adapter.query(agent.stack.encode(copied(shown)), masks))
    return _distributions(agent, outputs, batches.shape[1])


def for_simulation(agent: WrappedAgent, decisions: int = DECISIONS) -> WrappedAgent:
    """Decides whether the agent may play many runs at once. If not, it plays the plain loop."""
    if agent.vectorised is not None:
        return agent
    adapter = agent.adapter
    stack = agent.stack
    if adapter.has_memory:
        return dataclasses.replace(agent, vectorised=adapter.batched and not stack.stepped)
    with session(agent, SEED) as box:
        before = _numbers_held(agent)
        rollout = probe(agent, box, min(max(decisions, DECISIONS // 4), DECISIONS))
        passes = (
            rollout.costs_changed is None
            and _numbers_held(agent) == before  # A counter may take effect long after the probe.
            and (not box or wrappers_are_memoryless(agent, box, rollout))
            and _agrees_in_a_batch(agent, rollout)
        )
    return dataclasses.replace(agent, vectorised=passes, costs_changed=rollout.costs_changed)


def _numbers_held(agent: WrappedAgent) -> list[set[object]]:
    stack = agent.stack
    holders: list[object] = [vars(layer) for layer in stack.active if stack.is_stepped(layer)]
    holders += [] if agent.adapter.is_stock else [agent.adapter.agent]
    return [numbers_in(holder, map(id, stack.layers)) for holder in holders]


def _agrees_in_a_batch(agent: WrappedAgent, rollout: Probe) -> bool:
    """An agent that draws its own samples is judged by its greedy actions."""
    played = rollout.played
    order = rollout.order
    adapter = agent.adapter

    def recorded(rows: np.ndarray) -> tuple[Batch, np.ndarray | None]:
        return select(played.shown, rows), None if played.masks is None else played.masks[rows]

    in_play = played.outputs
    if greedy := adapter.greedy:
        adapter = greedy
        act = greedy.start()
        steps = (recorded(np.array([row])) for row in range(len(order)))
        in_play = _distributions(agent, [act(agent.stack.encode(o), m, None) for o, m in steps], 1)

    def agrees(rows: np.ndarray, size: int) -> bool:
        batches = rows[: len(rows) // size * size].reshape(-1, size)
        in_batches = outputs_of(agent, adapter, recorded, batches)
        return not differing(in_batches, select(in_play, batches.ravel()), 0, TOLERANCE).any()

    # One large batch has one mean, which may happen to change no action. So we also try pairs, and
    # successive steps, which are alike as runs that start together are.
    small = [(order[: 2 * _PAIRS], 2), (np.arange(len(order)), _LEAST_STEPS)]
    return all(agrees(*batches) for batches in [(order, len(order)), *small])
