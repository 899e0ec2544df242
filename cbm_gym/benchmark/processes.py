"""A new process for each run, on this machine or under a Dask worker alike.

A supervisor process stands between the caller and the run. It enforces the time limit, and ends
the run and all its descendants, even if the run hangs in compiled code or the caller is killed.
"""

import contextlib
import ctypes
import faulthandler
import json
import multiprocessing
import os
import pickle
import shutil
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from multiprocessing.process import BaseProcess
from pathlib import Path

import psutil

from cbm_gym.benchmark.jobs import Job
from cbm_gym.benchmark.protocol import TRACKS, Track
from cbm_gym.benchmark.worker import Outcome, outcome_of
from cbm_gym.io import files

# The start methods of a supervisor and of its run. Forking with NumPy loaded is safe only on Linux.
START_METHODS = ("forkserver", "fork") if sys.platform == "linux" else ("spawn", "spawn")
# One thread for each run, and the same order of a set's members in every process.
_ENVIRONMENT = {
    **dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"),
    "PYTHONHASHSEED": "0",
    "PYTHONUNBUFFERED": "1",
}
# A user's random.py in the working folder must not take the place of Python's.
_STARTING_ENVIRONMENT = _ENVIRONMENT | {"PYTHONSAFEPATH": "1"}
_OUTCOME = "outcome.pickle"
_STACK = "stack.txt"
# On this signal a run writes its stack. Windows has none to spare.
_SHOW_STACK = getattr(signal, "SIGUSR1", None)
_PR_SET_CHILD_SUBREAPER = 36
_POLL_SECONDS = 0.02

_cancelled: set[str] = set()
_starting = threading.Lock()


@dataclass(frozen=True)
class Batch:
    """What one command's runs share.

    Attributes:
        timeout: The seconds that one run may take.
        with_torch: Whether to load torch beforehand.
        prepared: What `preload` works on once for all the runs: the `scenarios` of offline tracks,
            and the `files` of their agents.
        sources: By relative path, the files that a worker cannot be expected to have.
    """

    name: str
    timeout: float
    with_torch: bool = False
    sources: Mapping[str, str] = field(default_factory=dict)
    prepared: Mapping[str, Sequence[object]] = field(default_factory=dict)
    tracks: Mapping[str, Track] = field(default_factory=TRACKS.copy)


def perform(batch: Batch, job: Job) -> Outcome:
    """Do one run and wait for it. Several threads may call this at once."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name:
        with _starting:
            if batch.name in _cancelled:
                return Outcome(error="The command has ended.")
            supervisor = _start_supervisor(batch, job, Path(name))
        while supervisor.is_alive() and batch.name not in _cancelled:
            supervisor.join(5 * _POLL_SECONDS)
        if supervisor.exitcode == 0 and (outcome := _read_outcome(Path(name))):
            return outcome
        _end_supervisor(supervisor)
        return _read_outcome(Path(name)) or Outcome(
            error=f"Its supervisor ended with exit code {supervisor.exitcode}."
        )


def cancel(name: str) -> None:
    """Make every `perform` of a batch end its run and return."""
    _cancelled.add(name)


def _start_supervisor(batch: Batch, job: Job, folder: Path) -> BaseProcess:
    modules = ["preload", "processes", *["preload_torch"] * batch.with_torch]
    multiprocessing.set_forkserver_preload([f"{__package__}.{name}" for name in modules])
    arguments = batch, job, folder, dict(os.environ) | _ENVIRONMENT, START_METHODS[1]
    supervisor = _process(START_METHODS[0], target=_supervise, args=arguments, daemon=True)
    # multiprocessing has no argument for the environment, which must be set before NumPy loads.
    caller = multiprocessing.current_process()
    prepared = {"CBM_GYM_PREPARED": json.dumps(files.plain(batch.prepared))}
    before = {name: os.getenv(name) for name in _STARTING_ENVIRONMENT | prepared}
    is_daemon = caller.daemon
    os.environ.update(_STARTING_ENVIRONMENT | prepared)
    caller.daemon = False  # A Dask worker is one, and a daemon may start no process.
    try:
        supervisor.start()
    finally:
        caller.daemon = is_daemon
        for name, value in before.items():
            if value is None:
                del os.environ[name]
            else:
                os.environ[name] = value
    return supervisor


def _process(start_method: str, **arguments: object) -> BaseProcess:
    return multiprocessing.get_context(start_method).Process(**arguments)  # type: ignore[attr-defined]


def _end_supervisor(supervisor: BaseProcess) -> None:
    assert supervisor.pid
    with contextlib.suppress(psutil.Error):
        process = psutil.Process(supervisor.pid)
        process.suspend()  # So that it starts no run meanwhile.
        _end_descendants(process)
        process.kill()
    if sys.platform != "win32":  # If it has died, only its process group leads to its run.
        with contextlib.suppress(OSError):
            os.killpg(supervisor.pid, signal.SIGKILL)
    supervisor.join()


def _end_descendants(process: psutil.Process) -> None:
    """Repeatedly, since one may start another just before it ends."""
    while alive := [child for child in process.children(recursive=True) if _kill(child)]:
        psutil.wait_procs(alive, _POLL_SECONDS)


def _kill(process: psutil.Process) -> bool:
    """Returns whether it was still running."""
    with contextlib.suppress(psutil.Error):
        if process.status() != psutil.STATUS_ZOMBIE:
            process.kill()
            return True
        process.wait(0)
    return False


def _supervise(
    batch: Batch, job: Job, folder: Path, environment: dict[str, str], start_method: str
) -> None:
    # Ctrl-C is the caller's to handle. SIGTERM comes when a Dask worker closes.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    if sys.platform != "win32":
        os.setsid()
    if sys.platform == "linux":  # The run's orphans become our children, where we can find them.
        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    os.environ.clear()
    os.environ.update(environment)
    multiprocessing.current_process().daemon = False
    caller = multiprocessing.parent_process()
    assert caller
    run = _process(start_method, target=_run, args=(batch, job, folder))
    deadline = time.monotonic() + batch.timeout
    try:
        run.start()
        while run.is_alive() and caller.is_alive() and time.monotonic() < deadline:
            run.join(_POLL_SECONDS)
        if not caller.is_alive():
            shutil.rmtree(folder, ignore_errors=True)
        elif run.is_alive():
            error = f"It was ended after {batch.timeout:g} seconds. --timeout allows more."
            _write_outcome(folder, Outcome({}, error, _stack_of(run, folder)))
        elif not _read_outcome(folder):
            _write_outcome(folder, Outcome({}, f"Its process ended with exit code {run.exitcode}."))
    finally:
        _end_descendants(psutil.Process())


def _stack_of(run: BaseProcess, folder: Path) -> str | None:
    if _SHOW_STACK:
        with contextlib.suppress(psutil.Error, OSError):
            psutil.Process(run.pid).send_signal(_SHOW_STACK)
            time.sleep(10 * _POLL_SECONDS)
            return (folder / _STACK).read_text("utf-8", "replace")
    return None


def _run(batch: Batch, job: Job, folder: Path) -> None:
    # The agent finds what it would in a script of its own.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    multiprocessing.set_start_method(None, force=True)
    os.dup2(2, 1)  # What it prints must not mix with the command's output.
    for name, text in batch.sources.items():
        path = folder / "sources" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, "utf-8")
    if batch.sources:
        os.chdir(folder / "sources")
    try:
        with (folder / _STACK).open("w") as stack:
            if _SHOW_STACK:
                faulthandler.register(_SHOW_STACK, stack)
            _write_outcome(folder, outcome_of(job, batch.tracks[job.track], folder / "run"))
        sys.stdout.flush()
    finally:  # At once, whatever threads the agent has left running.
        os._exit(0)


def _write_outcome(folder: Path, outcome: Outcome) -> None:
    (folder / _OUTCOME).write_bytes(pickle.dumps(outcome))


def _read_outcome(folder: Path) -> Outcome | None:
    try:
        return pickle.loads((folder / _OUTCOME).read_bytes())
    except (OSError, EOFError, pickle.UnpicklingError):
        return None
