"""The arrays of a log while it is being played, and the limit on their size."""

import contextlib
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from cbm_gym.io.checks import InputError
from cbm_gym.offline.dataset import Dataset
from cbm_gym.scoring.adapters.batches import Batch, leaves, mapped, select

# A container is stopped at this limit, however much memory the machine has.
_CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")


class Records:
    """It is filled a block at a time, and takes its shapes from the first.

    In an `unbroken` run, the observations and the next ones share their memory.
    """

    def __init__(self, decisions: int, unbroken: bool):
        self._decisions = decisions
        self._unbroken = unbroken
        self._filled = 0
        self._columns: dict[str, Batch] = {}

    @property
    def missing(self) -> int:
        return self._decisions - self._filled

    def add(self, **block: Batch) -> None:
        """The arguments are the arrays of a `Dataset`."""
        if not self._columns:
            self._allocate(block)
        rows = slice(self._filled, self._filled + len(block["costs"]))
        for name, batch in block.items():
            for target, source in zip(leaves(self._columns[name]), leaves(batch), strict=True):
                target[rows] = source
        self._filled = rows.stop

    def dataset(self, **replaced: np.ndarray) -> Dataset:
        columns: dict[str, Any] = self._columns | replaced
        return Dataset(**columns)

    def _allocate(self, block: dict[str, Batch]) -> None:
        own = {k: v for k, v in block.items() if not (self._unbroken and k == "next_observations")}
        _require_room(self._decisions, sum(leaf[:1].nbytes for leaf in leaves(own)))
        size = self._decisions + 1
        longer = mapped(lambda leaf: np.empty((size, *leaf.shape[1:]), leaf.dtype), own)
        self._columns = select(longer, slice(-1))
        if self._unbroken:
            self._columns["next_observations"] = select(longer["observations"], slice(1, None))


def _require_room(decisions: int, bytes_each: int) -> None:
    """A log may take a third of the free memory, which leaves room to check it and work with it."""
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
