"""One command's work on a folder: check what it holds, and do the runs that are missing."""

import contextlib
import dataclasses
import enum
import signal
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager

from cbm_gym.benchmark import repeats
from cbm_gym.benchmark.child import Outcome
from cbm_gym.benchmark.dispatch import ClusterLost, Workers
from cbm_gym.benchmark.jobs import Job, Request, plan_jobs
from cbm_gym.benchmark.sources import imports_torch, is_ours
from cbm_gym.benchmark.store import Record, Store

# From a label and a total, to a function that takes how many are done and what is in hand.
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
        jobs = plan_jobs(store.settings, request, store.tracks)
    missing, ending = store.missing(jobs), Ending.DONE
    store.claim()
    _tell(f"{len(jobs) - len(missing)} of {len(jobs)} runs are already in place.")
    # `timeout` and `scancel` send this, and the runs in hand must be called off.
    handler = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        _check_methods(store, jobs, missing, workers, progress)
        with _outcomes("Running", missing, workers, progress) as outcomes:
            for job, outcome in outcomes:
                store.save(job, outcome)
                if outcome.error:
                    _tell(f"Failed: {job}.")
                    ending = Ending.SOME_FAILED
        return ending
    except ClusterLost as loss:
        _tell(f"Error: {loss}")
        ending = Ending.CLUSTER_LOST
    except KeyboardInterrupt:
        ending = Ending.STOPPED
    finally:
        signal.signal(signal.SIGTERM, handler)
    _tell("Finished runs are saved. The same command does the rest.")
    return ending


def differences(
    records: list[Record], workers: Workers, progress: Progress
) -> list[tuple[Job, str]]:
    """Do some of these runs again, and say where today's code gives something else."""

    def redone(jobs: Iterable[Job], by: Workers = workers) -> dict[Job, Outcome]:
        with _outcomes("Repeating", list(jobs), by, progress) as outcomes:
            return dict(outcomes)

    witnesses = repeats.witnesses(records)
    first = redone(witnesses)
    found = {job: repeats.difference(witnesses[job], first[job]) for job in witnesses}
    differing = [job for job in found if found[job] and not first[job].error]
    networks = (job for job in differing if is_ours(job.agent) and imports_torch(job.agent))
    as_published = dataclasses.replace(workers, environment=repeats.AS_PUBLISHED)
    for job, outcome in redone(networks, as_published).items():
        found[job] = repeats.difference(witnesses[job], outcome)
    # An agent that is not seeded differs even from itself, which says nothing about the library.
    second = redone(job for job in differing if not is_ours(job.agent))
    unseeded = {job.agent for job in second if repeats.disagree(first[job], second[job])}
    for agent in sorted(unseeded):
        _tell(f"{agent} gives another result each time, so its runs could not be checked.")
    return [(job, text) for job, text in found.items() if text and job.agent not in unseeded]


def _check_methods(
    store: Store, jobs: list[Job], missing: list[Job], workers: Workers, progress: Progress
) -> None:
    asked, growing = set(map(repeats.entry, jobs)), set(map(repeats.entry, missing))
    records = [record for record in store.records() if repeats.entry(record.job) in asked]
    doubtful, retuned = [], set()
    for record in repeats.in_doubt(records, store.folder):
        if repeats.is_retuned(record) and repeats.entry(record.job) not in growing:
            retuned.add(record.job.agent)
        else:
            doubtful.append(record)
    for agent in sorted(retuned):
        _tell(f"The runs of {agent} are from before its settings for so small a budget changed.")
    if doubtful:
        _tell("cbm-gym has changed since some of them were made, so a few are done again to check.")
        for job, difference in differences(doubtful, workers, progress):
            raise store.changed(job, f"What {job.agent} does has changed", f": {difference}")
        with store.locked():
            repeats.note_repeated(store.folder, doubtful)


@contextlib.contextmanager
def _outcomes(
    label: str, jobs: list[Job], workers: Workers, progress: Progress
) -> Iterator[Iterator[tuple[Job, Outcome]]]:
    """Shows the progress, and calls off the runs in hand on leaving."""
    if not jobs:
        yield iter(())
        return
    done = 0

    def in_hand(running: list[Job]) -> None:
        advance(done, f"{done} of {len(jobs)} runs" + "".join(f"; now {j}" for j in running[:1]))

    def counted() -> Iterator[tuple[Job, Outcome]]:
        nonlocal done
        for finished in outcomes:
            yield finished
            done += 1
            in_hand([])

    outcomes = workers.outcomes(jobs, in_hand)
    with progress(label, len(jobs)) as advance, contextlib.closing(outcomes):
        yield counted()


def _tell(text: str) -> None:
    print(text, file=sys.stderr)
