"""The limit on the size of a log."""

import contextlib
from pathlib import Path

import psutil

from cbm_gym.io.checks import InputError

# A container is stopped at this limit, however much memory the machine has.
_CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")


def require_room(decisions: int, bytes_each: int) -> None:
    """A log may take half of the free memory, which leaves room to work with it."""
    free = psutil.virtual_memory().available
    with contextlib.suppress(OSError, ValueError):
        free = min(free, int(_CONTAINER_LIMIT.read_text("ascii")))
    most = free // 2 // bytes_each
    if decisions > most:
        raise InputError(
            f"decisions must be at most {most:,} here: each takes {bytes_each:,} bytes, and a log "
            f"may take half of the {free / 1e9:.1f} GB of memory that is free. Collect several "
            "logs, with different seeds."
        )
