"""Each thread's supervisors, on this machine or under a Dask worker alike."""

import contextlib
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import psutil

import cbm_gym
from cbm_gym.benchmark import supervisor
from cbm_gym.benchmark.child import Outcome
from cbm_gym.benchmark.jobs import Job

# One thread for each run, and the same order of a set's members in every process.
_ENVIRONMENT = {
    **dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"),
    "PYTHONHASHSEED": "0",
    "PYTHONUNBUFFERED": "1",
}
# A command that is killed cannot end its supervisors on a cluster, so they do not wait for ever.
IDLE_SECONDS = 60.0


@dataclass(frozen=True)
class Batch:
    """One command's runs.

    Attributes:
        timeout: The seconds that one run may take.
        with_torch: The agents whose runs start with torch loaded.
        sources: The files that a worker cannot be expected to have.
        environment: Further variables for the runs.
    """

    name: str
    timeout: float
    with_torch: frozenset[str] = frozenset()
    sources: Mapping[str, str] = field(default_factory=dict)
    environment: Mapping[str, str] = field(default_factory=dict)
    version: str = field(default_factory=lambda: cbm_gym.__version__)


class _Supervisor:
    def __init__(self, batch: Batch, with_torch: bool):
        self.retirement: threading.Timer | None = None
        self._folder = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        for name, text in batch.sources.items():
            path = Path(self._folder.name, name)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text, "utf-8")
        call = f"main(Path(sys.argv[1]), {with_torch}, {os.getpid()})"
        self.process = subprocess.Popen(
            [*supervisor.python_command(supervisor.__name__, call), self._folder.name],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, **_ENVIRONMENT, **batch.environment},
            cwd=self._folder.name if batch.sources else None,
            # Ctrl-C is ours to handle.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self._closing = threading.Lock()

    def perform(self, job: Job, timeout: float) -> Outcome:
        assert self.process.stdin and self.process.stdout
        try:
            pickle.dump((job, timeout), self.process.stdin)
            self.process.stdin.flush()
            outcome: Outcome = pickle.load(self.process.stdout)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            self.close()
            return Outcome(error=f"Its supervisor ended with exit code {self.process.returncode}.")
        return outcome

    def cancel_retirement(self) -> None:
        timer, self.retirement = self.retirement, None
        if timer:
            timer.cancel()

    def close(self) -> None:
        self.cancel_retirement()
        with self._closing:
            if self.process.returncode is None:  # So its id is still its own.
                with contextlib.suppress(psutil.Error):
                    process = psutil.Process(self.process.pid)
                    process.suspend()
                    supervisor.end_descendants(process)
                if sys.platform != "win32":  # If it has died, only its group leads to its run.
                    with contextlib.suppress(OSError):
                        os.killpg(self.process.pid, signal.SIGKILL)
                self.process.kill()
                self.process.wait()
            for pipe in filter(None, (self.process.stdin, self.process.stdout)):
                with contextlib.suppress(OSError):
                    pipe.close()
            self._folder.cleanup()


_Key = tuple[str, int, bool]
_supervisors: dict[_Key, _Supervisor] = {}
_closed: set[str] = set()
_lock = threading.Lock()


def perform(batch: Batch, job: Job) -> Outcome:
    """Do a run under a supervisor of this thread's."""
    if batch.version != cbm_gym.__version__:
        return Outcome(error=f"The worker has cbm-gym {cbm_gym.__version__}, not {batch.version}.")
    with_torch = job.agent in batch.with_torch
    key = batch.name, threading.get_ident(), with_torch
    with _lock:
        if batch.name in _closed:
            return Outcome(error="The command has ended.")
        if key in _supervisors and _supervisors[key].process.poll() is not None:
            _supervisors.pop(key).close()
        if key not in _supervisors:
            _supervisors[key] = _Supervisor(batch, with_torch)
        chosen = _supervisors[key]
        chosen.cancel_retirement()
    outcome = chosen.perform(job, batch.timeout)
    with _lock:
        if key in _supervisors:
            chosen.retirement = threading.Timer(IDLE_SECONDS, _retire, [key])
            chosen.retirement.daemon = True
            chosen.retirement.start()
    return outcome


def _retire(key: _Key) -> None:
    with _lock:
        if key in _supervisors and _supervisors[key].retirement is threading.current_thread():
            _supervisors.pop(key).close()


def close(name: str) -> None:
    """End a batch's supervisors, busy or not."""
    with _lock:
        _closed.add(name)
        for key in [key for key in _supervisors if key[0] == name]:
            _supervisors.pop(key).close()
