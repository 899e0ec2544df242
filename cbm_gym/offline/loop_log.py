"""Logging any agent, in the loop that `simulate` plays."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any, cast

import numpy as np

from cbm_gym.engine.layout import COST
from cbm_gym.engine.loop import Loop
from cbm_gym.io.checks import InputError
from cbm_gym.offline.dataset import Dataset
from cbm_gym.offline.exploration import Explorer
from cbm_gym.offline.outputs import ComputedOutputs, ObservedOutputs, Steps
from cbm_gym.offline.probabilities import Decisions, confirmed, needs_confirming
from cbm_gym.offline.records import Records
from cbm_gym.scoring.adapters.actor import Decision
from cbm_gym.scoring.adapters.batches import Batch, joined, select
from cbm_gym.scoring.adapters.environment import EnvironmentCopy
from cbm_gym.scoring.adapters.wrapped import WrappedAgent

_BLOCK = 2048


def loop_log(
    agent: WrappedAgent,
    computed: ComputedOutputs | None,
    decisions: int,
    epsilon: float,
    seed: int,
    progress: Callable[[float], None],
) -> Dataset:
    """If the outputs are not `computed`, they are those of the agent's copy of its environment."""
    horizon = agent.problem.scales.horizon
    records = Records(decisions, unbroken=bool(computed) and horizon == math.inf)
    made: list[Decision] = []
    to_confirm: list[Decisions] = []
    with agent.session(seed) as playing:
        explorer = Explorer(playing, epsilon, seed)
        outputs = computed or ObservedOutputs(cast(EnvironmentCopy, playing.copy)._env)
        for episode_seed in _episode_seeds(seed):
            loop = playing.loop([episode_seed], decisions=made, sampler=explorer)
            if computed:
                computed.start_episode()
            while records.missing and not loop.finished:
                steps, firsts = _play(loop, made, min(_BLOCK, records.missing))
                block = _decisions(steps, firsts, made, explorer)
                if isinstance(outputs, ComputedOutputs):
                    columns = _computed_columns(outputs, steps, firsts, horizon)
                else:
                    columns, block = _observed_columns(outputs.take(), steps, firsts, block)
                actions = block.received.astype(np.int8 if block.received.ndim > 1 else np.int64)
                records.add(actions=actions, probabilities=block.probabilities, **columns)
                if needs_confirming(playing):
                    to_confirm.append(block)
                progress(1 - records.missing / decisions)
            if not records.missing:
                break
        if to_confirm:
            return records.dataset(probabilities=confirmed(playing, explorer, to_confirm))
    return records.dataset()


def _episode_seeds(seed: int) -> Iterator[int]:
    """Only a prior with `periods` has more than one episode."""
    yield seed
    for episode in itertools.count(1):
        yield np.random.SeedSequence(seed, spawn_key=[episode]).generate_state(1, np.uint64).item()


def _play(loop: Loop, made: list[Decision], decisions: int) -> tuple[Steps, np.ndarray]:
    """The first run's steps at the simulator, and the number of each decision's first step."""
    made.clear()
    blocks = [block[0] for block in loop.transitions(decisions)]
    recording = loop.env.simulators[0]
    observations = [block.observations[:, 0] for block in blocks]
    outcomes = np.concatenate([block.outcomes[COST:, :, 0] for block in blocks], axis=1)
    steps = Steps(
        observations=np.concatenate([*observations, recording.simulator.observe()[:1]]),
        actions=np.concatenate([block.actions[:, 0] for block in blocks]),
        info=dict(zip(recording.info_keys, outcomes, strict=True)),
    )
    earlier = recording.steps - len(steps.actions)
    return steps, np.array([decision.steps_taken[0] for decision in made]) - earlier


def _decisions(
    steps: Steps, firsts: np.ndarray, made: list[Decision], explorer: Explorer
) -> Decisions:
    rows = np.minimum(firsts, len(steps.actions) - 1)
    distributions, probabilities = explorer.take()
    return Decisions(
        states=steps.observations[rows],
        received=steps.actions[rows],
        observations=joined([decision.observations for decision in made]),
        masks=None if made[0].masks is None else joined([decision.masks for decision in made]),
        distributions=distributions,
        actions=joined([decision.actions for decision in made]),
        probabilities=probabilities,
    )


def _computed_columns(
    computed: ComputedOutputs, steps: Steps, firsts: np.ndarray, horizon: float
) -> dict[str, Batch]:
    if not np.array_equal(firsts, np.arange(len(steps.actions))):
        raise InputError(
            "The agent's own wrappers do not take one step for each decision, so it cannot be "
            "logged on this scenario. Give the environment that it was trained on."
        )
    return computed(steps) | {"terminations": steps.info["time"] >= horizon}


def _observed_columns(
    columns: dict[str, Batch], steps: Steps, firsts: np.ndarray, block: Decisions
) -> tuple[dict[str, Batch], Decisions]:
    """Without the decisions that did not reach the simulator."""
    counts = np.diff(firsts, append=len(steps.actions))
    kept = columns.pop("is_decision") & (counts > 0)
    for name, key in (("costs", "cost"), ("durations", "duration")):
        # A wrapper may drop the info, or take several steps and pass on that of the last.
        values = np.append(steps.info[key], 0.0)
        totals = np.add.reduceat(values, firsts)
        last = values[firsts + counts - 1]
        is_passed_on = np.isnan(columns[name]) | (columns[name] == last)
        columns[name] = np.where(is_passed_on, totals, columns[name])
    fields: list[Any] = [None if field is None else select(field, kept) for field in block]
    return select(columns, kept), Decisions(*fields)
