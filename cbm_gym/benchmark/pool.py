"""Child processes that do the runs, on this machine or under a Dask worker alike.

A run in a process of its own shares no global generator with another, so its result does not
depend on the worker's threads, and a crash fails that run alone. A child serves many runs, since
importing torch takes longer than some of them.
"""

import contextlib
import os
import pickle
import subprocess
import sys
import tempfile
import threading
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import cbm_gym

if TYPE_CHECKING:
    from cbm_gym.benchmark.protocol import Job

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# A command that is killed cannot end its children on a cluster, so they do not wait for ever.
IDLE_SECONDS = 60.0


@dataclass(frozen=True)
class Outcome:
    files: dict[str, bytes] = field(default_factory=dict)
    error: str | None = None
    traceback: str | None = None


@dataclass(frozen=True)
class Batch:
    """One command's runs. `sources` are the files that a worker cannot be expected to have."""

    name: str
    sources: Mapping[str, str] = field(default_factory=dict)
    version: str = field(default_factory=lambda: cbm_gym.__version__)


class _Child:
    def __init__(self, sources: Mapping[str, str]):
        self.retirement: threading.Timer | None = None
        environment, self._folder = os.environ | _ONE_THREAD, None
        if sources:
            self._folder = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
            for name, text in sources.items():
                path = Path(self._folder.name, name)
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_text(text, "utf-8")
        # -P: a user's random.py in the working folder must not stand in for Python's.
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "cbm_gym.benchmark.child"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=environment,
            cwd=self._folder.name if self._folder else None,
        )

    def perform(self, job: "Job") -> Outcome:
        assert self.process.stdin and self.process.stdout
        try:
            pickle.dump(job, self.process.stdin)
            self.process.stdin.flush()
            outcome: Outcome = pickle.load(self.process.stdout)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            self.close()
            return Outcome(error=f"Its process ended with exit code {self.process.returncode}.")
        return outcome

    def cancel_retirement(self) -> None:
        timer, self.retirement = self.retirement, None
        if timer:
            timer.cancel()

    def close(self) -> None:
        self.cancel_retirement()
        self.process.kill()
        self.process.wait()
        for pipe in filter(None, (self.process.stdin, self.process.stdout)):
            with contextlib.suppress(OSError):
                pipe.close()
        if self._folder:
            self._folder.cleanup()


_children: dict[tuple[str, int], _Child] = {}
_closed: set[str] = set()
_lock = threading.Lock()


def perform(batch: Batch, job: "Job") -> Outcome:
    """Do a run in this thread's child."""
    if batch.version != cbm_gym.__version__:
        return Outcome(error=f"The worker has cbm-gym {cbm_gym.__version__}, not {batch.version}.")
    key = batch.name, threading.get_ident()
    with _lock:
        if batch.name in _closed:
            return Outcome(error="The command has ended.")
        if key in _children and _children[key].process.poll() is not None:
            _children.pop(key).close()
        if key not in _children:
            _children[key] = _Child(batch.sources)
        child = _children[key]
        child.cancel_retirement()
    outcome = child.perform(job)
    with _lock:
        if key in _children:
            child.retirement = threading.Timer(IDLE_SECONDS, _retire, [key])
            child.retirement.daemon = True
            child.retirement.start()
    return outcome


def _retire(key: tuple[str, int]) -> None:
    with _lock:
        if key in _children and _children[key].retirement is threading.current_thread():
            _children.pop(key).close()


def close(name: str) -> None:
    """End a batch's children, busy or not."""
    with _lock:
        _closed.add(name)
        for key in [key for key in _children if key[0] == name]:
            _children.pop(key).close()
