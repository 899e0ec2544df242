"""One run, in the process that exists for it alone."""

import dataclasses
import random
import sys
import time
import traceback
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from cbm_gym import __version__
from cbm_gym.benchmark.jobs import Job
from cbm_gym.benchmark.protocol import Log, Track
from cbm_gym.benchmark.sources import fingerprint
from cbm_gym.core.problem import why_no_table
from cbm_gym.io import files
from cbm_gym.io.checks import InputError
from cbm_gym.io.progress import quietly
from cbm_gym.training import offline
from cbm_gym.training.agents import find_agent
from cbm_gym.training.run import train
from cbm_gym.training.run_folder import RUN, save_run

_LONGEST_ERROR = 10_000


@dataclass(frozen=True)
class Outcome:
    """The files of the run's folder, by name, or else why it failed."""

    files: dict[str, bytes] = field(default_factory=dict)
    error: str | None = None
    traceback: str | None = None


def outcome_of(job: Job, track: Track, folder: Path) -> Outcome:
    try:
        with quietly():  # The command shows the progress of all its runs.
            _train_and_save(job, track, folder)
        return Outcome({path.name: path.read_bytes() for path in folder.iterdir()})
    except BaseException as error:
        summary = "".join(traceback.format_exception_only(error)).strip()
        summary = (isinstance(error, InputError) and str(error)) or summary
        return Outcome({}, summary[:_LONGEST_ERROR], traceback.format_exc()[-10 * _LONGEST_ERROR :])


def _train_and_save(job: Job, track: Track, folder: Path) -> None:
    if job.release != __version__:
        raise InputError(f"The worker has cbm-gym {__version__}, not {job.release}.")
    _seed_global_generators(job.seed)  # For what the agent's module draws as it is imported.
    agent = find_agent(job.agent)
    _seed_global_generators(job.seed)
    if fingerprint(job.agent) != job.code:
        raise InputError(f"The code of {job.agent} has just changed, or differs on the worker.")
    if track.uses_logs:
        _run_on_log(agent, job, track, folder)
        return
    problem = track.problem(job.model)
    started = time.perf_counter()
    run = train(agent, problem.model, job.steps, job.seed, name=job.agent, **track.evaluation)
    if run.interrupted:
        raise InputError("The agent raised KeyboardInterrupt.")
    if why_no_table(problem):  # Such agents go on learning while they are evaluated.
        run = dataclasses.replace(run, seconds=time.perf_counter() - started)
    save_run(run, folder)


def _run_on_log(agent: Any, job: Job, track: Track, folder: Path) -> None:
    model = track.problem(job.model).model
    logger = Log.from_label(job.scenario).logging_policy
    arguments = agent, job.agent, model, logger, job.steps, job.seed
    if track.estimates_costs:
        files.write_json(folder / RUN, offline.estimate(*arguments))
        return
    run = offline.learn(*arguments)
    if run.interrupted:
        raise InputError("The agent raised KeyboardInterrupt.")
    save_run(run, folder)
    document = files.read_json(folder / RUN)
    document["result"]["logging_skill"] = offline.logging_skill(model, logger)
    files.write(folder / RUN, files.to_json(document), replace=True)


def _seed_global_generators(seed: int) -> None:
    random.seed(seed)
    np.random.seed(seed)
    if "torch" in sys.modules:
        sys.modules["torch"].manual_seed(seed)
