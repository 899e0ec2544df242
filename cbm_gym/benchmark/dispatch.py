"""Sending runs to local processes or to a Dask cluster. Outcomes come back as they finish."""

import concurrent.futures
import contextlib
import logging
import queue
import sys
import uuid
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeVar

from cbm_gym.benchmark import processes
from cbm_gym.benchmark.jobs import Job
from cbm_gym.benchmark.protocol import PROTOCOL, TRACKS
from cbm_gym.benchmark.sources import imports_torch, source_files, uninstalled_sources
from cbm_gym.benchmark.worker import Outcome
from cbm_gym.engine.cores import usable_cores
from cbm_gym.io.checks import InputError, require_extra, shown

if TYPE_CHECKING:
    import distributed

_Future = TypeVar("_Future", concurrent.futures.Future[Outcome], "distributed.Future[Outcome]")
Outcomes = Generator[tuple[Job, Outcome], None, None]
# It is called now and then with the runs that are under way, oldest first.
Monitor = Callable[[list[Job]], None]

CONNECT_SECONDS = 10
# For a run of up to the protocol's budget. A larger one has as much more.
USUAL_TIMEOUT = 6 * 3600
_POLL_SECONDS = 0.25
# The caches are small. What does not fit is left to each run.
_MOST_SCENARIOS = 8
_MOST_FILES = 100


class ClusterLost(InputError):
    """The scheduler went away in the middle of the work."""


@dataclass(frozen=True)
class Workers:
    """`count` local processes, or the cluster at `scheduler`. `timeout` is one run's seconds."""

    count: int | None = None
    scheduler: str | None = None
    timeout: float | None = None

    def __post_init__(self) -> None:
        if self.count and self.scheduler:
            raise InputError("--workers counts local processes. Leave it out with --scheduler.")
        if self.timeout is not None and not self.timeout > 0:
            raise InputError(
                f"--timeout must be a positive number of seconds, or inf, not {self.timeout:g}."
            )

    def outcomes(self, jobs: list[Job], monitor: Monitor) -> Outcomes:
        agents = {job.agent for job in jobs}
        sources = dict[str, str]()
        for agent in agents if self.scheduler is not None else ():
            sources |= uninstalled_sources(agent)
        usual = USUAL_TIMEOUT * max(1, *(job.steps / PROTOCOL["steps"] for job in jobs))
        with_torch = any(map(imports_torch, agents))
        timeout = self.timeout or usual
        batch = processes.Batch(uuid.uuid4().hex, timeout, with_torch, sources, _prepared(jobs))
        if self.scheduler is None:
            return _locally(batch, jobs, self.count or usable_cores(), monitor)
        return _on_cluster(batch, jobs, self.scheduler, monitor)


def _prepared(jobs: list[Job]) -> dict[str, list]:
    """Runs on logs are many and short, so work that they share is worth doing once."""
    on_logs = [job for job in jobs if TRACKS[job.track].uses_logs]
    scenarios = list(dict.fromkeys(job.model for job in on_logs))
    files = {path for agent in {job.agent for job in on_logs} for path in source_files(agent)}
    return {"scenarios": scenarios[:_MOST_SCENARIOS], "files": sorted(files)[:_MOST_FILES]}


def _locally(batch: processes.Batch, jobs: list[Job], count: int, monitor: Monitor) -> Outcomes:
    threads = concurrent.futures.ThreadPoolExecutor(count)
    try:
        futures = {threads.submit(processes.perform, batch, job): job for job in jobs}
        for future in _finished(futures):
            if future:
                yield futures.pop(future), future.result()
            else:
                monitor([job for future, job in futures.items() if future.running()])
    finally:
        processes.cancel(batch.name)
        threads.shutdown(cancel_futures=True)


def _finished(futures: dict[_Future, Job]) -> Iterator[_Future | None]:
    """Each future as it finishes, and None now and then while none does."""
    finished: queue.SimpleQueue[_Future] = queue.SimpleQueue()
    for future in futures:
        future.add_done_callback(finished.put)
    while futures:
        try:
            yield finished.get(timeout=_POLL_SECONDS)
        except queue.Empty:
            yield None


def _on_cluster(
    batch: processes.Batch, jobs: list[Job], address: str, monitor: Monitor
) -> Outcomes:
    """Dask gives a lost worker's runs to the others."""
    require_extra("cluster", "--scheduler", "distributed")
    from distributed import Client

    # A lost scheduler gets one message of ours, in place of the tracebacks of Dask's event loop.
    for name in ("distributed", "distributed.client", "tornado", "asyncio"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler: no Dask scheduler responds at {shown(address)} ({error}). "
            "Give the address that it printed, such as tcp://127.0.0.1:8786."
        ) from None
    futures: dict[distributed.Future[Outcome], Job] = {}
    try:
        futures |= {client.submit(processes.perform, batch, job, pure=False): job for job in jobs}
        has_workers = True
        for future in _finished(futures):
            if client.status != "running" or (future and future.cancelled()):
                raise ConnectionError
            if future:
                failure = future.exception()
                outcome = Outcome(error=repr(failure)) if failure else future.result()
                yield futures.pop(future), outcome
                future.release()
                continue
            by_worker = client.processing()
            if has_workers != bool(by_worker):
                has_workers = not has_workers
                news = "has workers" if has_workers else "has no workers. Waiting for some"
                print(f"The cluster {news}.", file=sys.stderr)
            keys = {key for keys in by_worker.values() for key in keys}
            monitor([job for future, job in futures.items() if future.key in keys])
    except Exception as error:
        if client.status == "running" and not isinstance(error, OSError):
            raise
        raise ClusterLost(f"The scheduler at {shown(address)} was lost.") from None
    finally:
        with contextlib.suppress(OSError):
            if client.status == "running":
                client.cancel(list(futures))
                client.run(processes.cancel, batch.name, on_error="ignore")
        with contextlib.suppress(OSError):
            client.close()
