"""Handing runs to local processes or to a Dask cluster. Outcomes come back as they finish."""

import concurrent.futures
import contextlib
import logging
import sys
import uuid
from collections.abc import Generator

from cbm_gym.benchmark import pool
from cbm_gym.benchmark.pool import Batch, Outcome
from cbm_gym.benchmark.protocol import Job
from cbm_gym.benchmark.sources import uninstalled_sources
from cbm_gym.io.checks import InputError, require_extra, shown

Outcomes = Generator[tuple[Job, Outcome], None, None]

CONNECT_SECONDS = 10


def locally(jobs: list[Job], workers: int) -> Outcomes:
    batch, threads = Batch(uuid.uuid4().hex), concurrent.futures.ThreadPoolExecutor(workers)
    try:
        futures = {threads.submit(pool.perform, batch, job): job for job in jobs}
        for future in concurrent.futures.as_completed(futures):
            yield futures.pop(future), future.result()
    finally:
        pool.close(batch.name)
        threads.shutdown(cancel_futures=True)


def on_cluster(jobs: list[Job], address: str) -> Outcomes:
    """Dask gives a lost worker's runs to the others."""
    require_extra("cluster", "--scheduler", "distributed")
    from distributed import Client, as_completed

    # A lost scheduler gets one message of ours, in place of Dask's tracebacks.
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    sources: dict[str, str] = {}
    for agent in {job.agent for job in jobs}:
        sources |= uninstalled_sources(agent)
    batch = Batch(uuid.uuid4().hex, sources)
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler: no Dask scheduler answers at {shown(address)} ({error}). "
            "Give the address that it printed, such as tcp://127.0.0.1:8786."
        ) from None
    with client:
        if not client.nthreads():
            print("The cluster has no workers yet. Waiting for them.", file=sys.stderr)
        futures = {client.submit(pool.perform, batch, job, pure=False): job for job in jobs}
        try:
            for future in as_completed(list(futures), loop=client.loop):
                if future.cancelled() or client.status != "running":
                    raise InputError(
                        f"The scheduler at {shown(address)} was lost. Finished runs are saved, "
                        "and the same command does the rest."
                    )
                failure = future.exception()
                outcome = Outcome(error=repr(failure)) if failure else future.result()
                yield futures.pop(future), outcome
                future.release()
        finally:
            if client.status == "running":
                with contextlib.suppress(OSError):
                    client.cancel(list(futures))
                    client.run(pool.close, batch.name, on_error="ignore")
