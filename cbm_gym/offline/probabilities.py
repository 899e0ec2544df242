"""Confirming, once a log has been played, that its probabilities are those of its actions.

Each action was drawn from the distribution that the agent gave. That is the truth only if the agent
gives the same again for the same observation, and if what its wrappers make of an action is known.
"""

from typing import NamedTuple

import numpy as np

from cbm_gym.core.evaluator import NoExactScore
from cbm_gym.io.progress import announce
from cbm_gym.offline.exploration import Explorer
from cbm_gym.scoring.adapters.actions import Categorical
from cbm_gym.scoring.adapters.batches import Batch, differing, select
from cbm_gym.scoring.adapters.layers import ACTIONS
from cbm_gym.scoring.adapters.session import Session
from cbm_gym.scoring.consistency import TOLERANCE, distributions


class Decisions(NamedTuple):
    """A block of a log, with a row for each decision.

    Attributes:
        states, received: The plain observation, and the action that the simulator received.
        observations, masks, distributions, actions: As the agent met and gave them.
        probabilities: Those of `actions`, with the exploration counted.
    """

    states: np.ndarray
    received: np.ndarray
    observations: Batch
    masks: np.ndarray | None
    distributions: Batch
    actions: Batch
    probabilities: np.ndarray


def needs_confirming(playing: Session) -> bool:
    adapter = playing.adapter
    is_trusted = adapter.built_in and not (adapter.has_memory or adapter.draws_samples)
    return not is_trusted or playing.stack.may_change(ACTIONS)


def confirmed(playing: Session, explorer: Explorer, blocks: list[Decisions]) -> np.ndarray:
    """The probability of each action that the simulator received, or NaN for all."""
    try:
        _require_memoryless(playing, blocks)
        return np.concatenate([_at_simulator(playing, explorer, block) for block in blocks])
    except _Unknown as reason:
        announce(f"The probabilities of the actions are unknown, and are logged as NaN. {reason}")
        return np.full(sum(len(block.states) for block in blocks), np.nan)


class _Unknown(Exception):
    pass


def _require_memoryless(playing: Session, blocks: list[Decisions]) -> None:
    adapter = playing.adapter
    if adapter.has_memory:
        raise _Unknown("This agent has memory.")
    if adapter.draws_samples:
        raise _Unknown("This agent draws its actions, and does not give their probabilities.")
    for block in () if adapter.built_in else reversed(blocks):
        order = np.random.default_rng(0).permutation(len(block.states))
        # A network rounds differently in a batch, so a difference there is tried again alone.
        for row in order[_differs(playing, block, order)]:
            if _differs(playing, block, row[None]).any():
                raise _Unknown(
                    "This agent has memory or draws its own random numbers. If it draws them, "
                    "return the probability of each action instead, or use epsilon."
                )


def _differs(playing: Session, block: Decisions, rows: np.ndarray) -> np.ndarray:
    """A mask of the rows in which the agent now gives another distribution than it did."""
    if playing.stack.shared:  # It reads its environment, which must be in each state in turn.
        outputs = [playing.outputs_at(block.states[row[None]]) for row in rows]
        again = distributions(playing, outputs, 1)
    else:
        inputs = playing.stack.encode(select(block.observations, rows))
        masks = None if block.masks is None else block.masks[rows]
        again = distributions(playing, [playing.adapter.query(inputs, masks)], len(rows))
    return differing(again, select(block.distributions, rows), 0, TOLERANCE)


def _at_simulator(playing: Session, explorer: Explorer, block: Decisions) -> np.ndarray:
    """The sum over all the agent's actions that its wrappers turn into the one received."""
    if not playing.stack.may_change(ACTIONS):
        return block.probabilities
    size = len(block.states)

    def received_as(actions: Batch, expected: np.ndarray) -> np.ndarray:
        try:
            received = playing.actions_received(block.states, actions)
        except NoExactScore:
            raise _Unknown("A wrapper does not take one step for each decision.") from None
        return (received == expected).reshape(size, -1).all(1)

    if not received_as(block.actions, block.received).all():
        raise _Unknown("A wrapper changes actions at random or from memory.")
    if (block.probabilities == 1).all():
        return block.probabilities
    # Only actions that the agent could take are tried, since a wrapper may raise at any other.
    mixed = explorer.mixed(block.distributions, block.masks)
    if isinstance(explorer.actions, Categorical):
        total = np.zeros(size)
        for action, chances in enumerate(mixed.T, int(explorer.actions.space.start)):
            trial = np.where(chances > 0, action, block.actions)
            total += chances * received_as(trial, block.received)
        return total
    # A vector of zeros and ones has too many values to try, so it must be seen to pass unchanged.
    is_drawn = (mixed > 0) & (mixed < 1)
    trials = block.actions, block.actions ^ is_drawn, block.actions | is_drawn
    if block.actions.shape == block.received.shape and all(received_as(a, a).all() for a in trials):
        return block.probabilities
    raise _Unknown("A wrapper may turn several of the agent's actions into one.")
