"""The process that does runs, one at a time. It reads requests and writes outcomes as pickles."""

import contextlib
import dataclasses
import os
import pickle
import queue
import random
import signal
import sys
import tempfile
import threading
import time
import traceback
from pathlib import Path
from typing import Any

import numpy as np

from cbm_gym.benchmark.pool import Outcome
from cbm_gym.benchmark.protocol import PROTOCOL, UNKNOWN, Job
from cbm_gym.benchmark.sources import fingerprint
from cbm_gym.io.checks import InputError
from cbm_gym.model.prior import Prior
from cbm_gym.training.agents import find_agent
from cbm_gym.training.run import train
from cbm_gym.training.saved import save_run


def perform(job: Job) -> dict[str, bytes]:
    """The files of the run's folder."""
    # An agent that draws from the global generators must not depend on the run before it.
    agent = find_agent(job.agent)
    random.seed(job.seed)
    np.random.seed(job.seed)
    if "torch" in sys.modules:
        sys.modules["torch"].manual_seed(job.seed)
    if fingerprint(job.agent) != job.code:
        raise InputError(f"The code of {job.agent} has just changed, or differs on the worker.")
    unknown, started = PROTOCOL["unknown_rates"], time.perf_counter()
    run = train(
        job.agent,
        Prior(job.model, unknown["shape"]) if job.track == UNKNOWN else job.model,
        job.steps,
        job.seed,
        found=agent,
        draws=unknown["draws"],
        decisions_per_draw=unknown["decisions"],
    )
    if run.interrupted:
        raise InputError("The agent raised KeyboardInterrupt.")
    if job.track == UNKNOWN:  # These agents go on learning while they are measured.
        run = dataclasses.replace(run, seconds=time.perf_counter() - started)
    with tempfile.TemporaryDirectory() as folder:
        save_run(run, Path(folder))
        return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle.
    # The pipes move to other descriptors, so that an agent may print and cannot read them.
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    requests: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                requests.put(pickle.load(incoming))
        finally:  # The parent has finished or was killed: do not outlive it.
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        try:
            with contextlib.chdir("."):  # Comes back, if an agent leaves the working folder.
                outcome = Outcome(files=perform(requests.get()))
        except BaseException as error:
            summary = "".join(traceback.format_exception_only(error)).strip()
            summary = str(error) if isinstance(error, InputError) else summary
            outcome = Outcome(error=summary, traceback=traceback.format_exc())
        pickle.dump(outcome, outgoing)
        outgoing.flush()


if __name__ == "__main__":
    main()
