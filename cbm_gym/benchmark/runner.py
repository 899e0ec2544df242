"""One command's work on a folder: do the runs that are missing."""

import contextlib
import enum
import signal
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager

from cbm_gym.benchmark.dispatch import ClusterLost, Workers
from cbm_gym.benchmark.jobs import Job, Request, plan_jobs
from cbm_gym.benchmark.results_version import why_outdated
from cbm_gym.benchmark.store import Store

# From a label and a total, to a function that takes how many are done and a line of detail.
Progress = Callable[[str, int], AbstractContextManager[Callable[[int, str], None]]]


class Ending(enum.IntEnum):
    """As exit codes."""

    DONE = 0
    SOME_FAILED = 1
    CLUSTER_LOST = 2
    STOPPED = 130


def complete(store: Store, request: Request, workers: Workers, progress: Progress) -> Ending:
    """However it ends, the finished runs are in the folder."""
    with contextlib.redirect_stdout(sys.stderr):  # An agent's module may print.
        jobs = plan_jobs(store.settings, request, store.defaults)
    missing = store.missing(jobs)
    store.claim()
    if notice := store.budget_notice(jobs):
        _say(notice)
    _say(f"{len(jobs) - len(missing)} of {len(jobs)} runs are already in place.")
    outdated = {r.job.agent: why for r in store.finished() if (why := why_outdated(r.job))}
    for agent, reason in sorted(outdated.items()):
        _say(f"The runs of {agent} are from before {reason}.")
    # `timeout` and `scancel` send this, and the runs under way must be cancelled.
    handler = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        return _run_all(store, missing, workers, progress) if missing else Ending.DONE
    except ClusterLost as loss:
        _say(f"Error: {loss}")
        ending = Ending.CLUSTER_LOST
    except KeyboardInterrupt:
        ending = Ending.STOPPED
    finally:
        signal.signal(signal.SIGTERM, handler)
    _say("Finished runs are saved. The same command does the rest.")
    return ending


def _run_all(store: Store, jobs: list[Job], workers: Workers, progress: Progress) -> Ending:
    done = 0
    ending = Ending.DONE

    def show(running: list[Job]) -> None:
        advance(done, f"{done} of {len(jobs)} runs" + "".join(f"; now {j}" for j in running[:1]))

    outcomes = workers.outcomes(jobs, show)
    with progress("Running", len(jobs)) as advance, contextlib.closing(outcomes):
        for job, outcome in outcomes:
            store.save(job, outcome)
            if outcome.error:
                _say(f"Failed: {job}.")
                ending = Ending.SOME_FAILED
            done += 1
            show([])
    return ending


def _say(text: str) -> None:
    print(text, file=sys.stderr)
