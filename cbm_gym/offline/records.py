"""The arrays of a log while it is being played, and the limit on their size."""

import contextlib
import math
from pathlib import Path

import numpy as np
import psutil

from cbm_gym.core.problem import Problem, action_shape
from cbm_gym.io.checks import InputError
from cbm_gym.offline.dataset import Dataset
from cbm_gym.scoring.adapters.batches import Batch, leaves, mapped, select

# A container is stopped at this limit, however much memory the machine has.
_CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")


class Records:
    """Room for so many decisions, of which `first` is the first observation, as a batch of one.

    Attributes:
        observations: With a row more than the others, so that they hold the next observations too.
        finals: By decision, the observation that followed it, where a reset came after that.
    """

    def __init__(self, problem: Problem, first: Batch, decisions: int):
        shape = action_shape(problem)
        action_type = np.dtype(np.int8 if shape else np.int64)
        observation_bytes = sum(leaf.nbytes for leaf in leaves(first))
        _require_room(decisions, observation_bytes + math.prod(shape) * action_type.itemsize + 33)
        self.observations = mapped(lambda row: np.repeat(row, decisions + 1, axis=0), first)
        self.actions = np.empty((decisions, *shape), action_type)
        self.probabilities = np.empty(decisions)
        self.rewards = np.empty(decisions)
        self.costs = np.empty(decisions)
        self.durations = np.empty(decisions)
        self.terminations = np.zeros(decisions, bool)
        self.finals: dict[int, Batch] = {}

    def dataset(self) -> Dataset:
        following = select(self.observations, slice(1, None))
        if self.finals:
            following = mapped(np.copy, following)
            for decision, final in self.finals.items():
                put(following, decision, final)
        return Dataset(
            observations=select(self.observations, slice(-1)),
            actions=self.actions,
            probabilities=self.probabilities,
            rewards=self.rewards,
            costs=self.costs,
            durations=self.durations,
            next_observations=following,
            terminations=self.terminations,
        )


def put(batch: Batch, row: int, one: Batch) -> None:
    """Write a batch of one into a row."""
    for target, source in zip(leaves(batch), leaves(one), strict=True):
        target[row] = source[0]


def _require_room(decisions: int, bytes_each: int) -> None:
    """A log may take a third of the free memory, which leaves room to copy it and work with it."""
    free = psutil.virtual_memory().available
    with contextlib.suppress(OSError, ValueError):
        free = min(free, int(_CONTAINER_LIMIT.read_text("ascii")))
    most = free // 3 // bytes_each
    if decisions > most:
        raise InputError(
            f"decisions must be at most {most:,} here: each takes {bytes_each:,} bytes, and a log "
            f"may take a third of the {free / 1e9:.1f} GB of memory that is free. Collect several "
            "logs, with different seeds."
        )
