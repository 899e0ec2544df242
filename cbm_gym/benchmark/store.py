"""A benchmark's folder: `bench.json`, and a run folder at track/scenario/agent/seed.

Several commands may work in one folder at once. Each checks and writes under the folder's lock.
"""

import contextlib
import dataclasses
import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import filelock

from cbm_gym.benchmark.jobs import Defaults, Job
from cbm_gym.benchmark.protocol import PROTOCOL, TRACKS, scenario_of
from cbm_gym.benchmark.results_version import RESULTS_VERSION, why_outdated, with_current_skills
from cbm_gym.benchmark.settings import Settings
from cbm_gym.benchmark.sources import is_ours
from cbm_gym.benchmark.worker import Outcome
from cbm_gym.io import files
from cbm_gym.io.checks import InputError
from cbm_gym.problems import read_policy
from cbm_gym.training.run_folder import POLICY, RUN

SETTINGS = "bench.json"
FAILED = "failed.json"
LOCK = ".lock"
# Version 0.2.0 and earlier did not write this key.
_OWN_BUDGETS = "own_budgets"
_NEW_FOLDER = "Results are never mixed: choose another --out"


@dataclass(frozen=True)
class Record:
    """A finished run's `run.json`, or else its error. A published run has no folder."""

    job: Job
    folder: Path | None
    run: dict[str, Any]
    error: str | None = None


class Store:
    """`settings` are the folder's. They can differ from those that the command asks for in one
    way: one has the protocol's usual budget as `steps`, and the other has each track's own.
    """

    def __init__(self, folder: Path, settings: Settings):
        self.folder = folder
        self.settings = settings
        self._asked = settings
        self._stored: dict[str, Any] = {}
        self.defaults = Defaults()
        self._finished: dict[Path, Record] = {}
        self._check_settings()

    def _check_settings(self) -> None:
        folder = self.folder
        # Looked at first: another command writes the settings before anything else.
        occupied = folder.exists() and (not folder.is_dir() or any(folder.glob("[!.]*")))
        if (folder / SETTINGS).exists():
            try:
                stored = files.read_json(folder / SETTINGS)
            except InputError as fault:
                raise InputError(f"{fault} {self._rewriting()}") from None
            for name, value in self._asked.document().items():
                if stored.get(name) != value:
                    raise InputError(
                        f"{folder} holds runs with {name} {stored.get(name)}, and this command "
                        f"has {value}. {_NEW_FOLDER}."
                    )
            has_own_budgets = stored.get(_OWN_BUDGETS, stored["steps"] == PROTOCOL["steps"])
            steps = None if has_own_budgets else stored["steps"]
            self.settings = dataclasses.replace(self._asked, steps=steps)
            self._stored = stored
            self.defaults = Defaults.from_document(stored)
        elif any(folder.glob(f"*/*/*/seed*/{RUN}")):
            raise InputError(f"{folder} holds runs, but no {SETTINGS}. {self._rewriting()}")
        elif occupied:
            raise InputError(f"{folder} holds other files. Choose a new or empty folder as --out.")

    def _rewriting(self) -> str:
        content = files.to_json(self._settings_document(), indent=None).strip()
        return f"If its runs have this command's settings, save this as {SETTINGS}: {content}"

    def _settings_document(self) -> dict[str, Any]:
        return self.settings.document() | {_OWN_BUDGETS: self.settings.steps is None}

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        lock = filelock.FileLock(self.folder / LOCK)
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            lock.acquire()
        except OSError as error:
            raise InputError(f"Cannot write {self.folder}: {error.strerror}.") from None
        try:
            yield
        finally:
            lock.release()

    def claim(self) -> None:
        """Called before the work, so that a folder that we cannot write costs no training."""
        with self.locked():
            self._check_settings()
            document = (self._stored or self._settings_document()) | vars(self.defaults)
            files.write(self.folder / SETTINGS, files.to_json(document), replace=True)

    def budget_notice(self, jobs: Iterable[Job]) -> str | None:
        """Refuses jobs whose budget is not the one asked for, unless they resume an old folder."""
        entries = {(job.track, job.agent) for job in jobs}
        tracks = {e[0] for e in entries if self.settings.budgets(*e) != self._asked.budgets(*e)}
        if not tracks:
            return None
        named = " and ".join(sorted(tracks))
        usual = f"--steps {PROTOCOL['steps']}"
        if self.settings.steps:
            raise InputError(
                f"{self.folder} was made with {usual}, which is not the protocol's budget on "
                f"{named}. {_NEW_FOLDER}, or give that option again."
            )
        if _OWN_BUDGETS in self._stored or not any(r.job.track in tracks for r in self.records()):
            raise InputError(
                f"{self.folder} has the protocol's budgets, and on {named} that is not {usual}. "
                f"{_NEW_FOLDER}, or leave out --steps."
            )
        return (
            f"{self.folder} is from a release in which {usual} left {named} with the protocol's "
            "budgets, and it keeps them. For that many decisions, choose another --out."
        )

    def missing(self, jobs: Iterable[Job]) -> list[Job]:
        """Those with no result, failed ones included. Refuses any that clash with a result."""
        return self._missing(jobs, self.records())

    def _missing(self, jobs: Iterable[Job], records: list[Record]) -> list[Job]:
        done = [record.job for record in records if not record.error]
        models = {_case(job): job.model for job in done}
        jobs = list(jobs)
        for job in jobs:
            stored = models.get(_case(job), job.model)
            if stored != job.model:
                now = vars(job.model)
                before = vars(stored)
                fields = ", ".join(name for name in now if now[name] != before.get(name))
                raise InputError(
                    f"{self.folder} holds runs on another {scenario_of(job.scenario)}, which "
                    f"differs in {fields}. {_NEW_FOLDER}."
                )
        finished = {job.folder for job in done}
        missing = [job for job in jobs if job.folder not in finished]
        self._refuse_changed_agents(done, jobs, missing)
        return missing

    def _refuse_changed_agents(self, done: list[Job], jobs: list[Job], missing: list[Job]) -> None:
        requested = {job.agent: job for job in jobs}
        growing = {(job.track, job.agent) for job in missing}
        ours = set(filter(is_ours, requested))
        for stored in done:
            job = requested.get(stored.agent)
            grows = (stored.track, stored.agent) in growing
            if job is None:
                continue
            # Between releases, the results version speaks for our own agents, not their code.
            code_matters = job.agent not in ours or (grows and stored.release == job.release)
            if code_matters and stored.code != job.code:
                clash = f"The code of {job.agent} has changed since its runs in {self.folder}"
            elif grows and (reason := why_outdated(stored)):
                clash = f"The runs of {job.agent} in {self.folder} are from before {reason}"
            else:
                continue
            raise InputError(
                f"{clash}. {_NEW_FOLDER}, or delete every folder {job.folder.parent.name} in it."
            )

    def save(self, job: Job, outcome: Outcome) -> None:
        """`run.json` goes last, so a run that has it is whole."""
        folder = self.folder / job.folder
        with self.locked():
            # Only these can clash with it, and a folder may hold thousands of others.
            same_agent = self._records(f"{track}/*/{folder.parent.name}" for track in TRACKS)
            same_scenario = self._records([f"{job.track}/{job.scenario}/*"])
            if not self._missing([job], same_agent + same_scenario):
                return  # Another command has done it meanwhile.
            if outcome.error:
                failure = {"job": job, "error": outcome.error, "traceback": outcome.traceback}
                files.write(folder / FAILED, files.to_json(failure), replace=True)
                return
            for name, content in outcome.files.items():
                if name != RUN:
                    files.write(folder / name, content, replace=True)
            run = {**json.loads(outcome.files[RUN]), "job": job}
            files.write(folder / RUN, files.to_json(run, indent=None), replace=True)
            (folder / FAILED).unlink(missing_ok=True)

    def records(self) -> list[Record]:
        return self._records(f"{track}/*/*" for track in TRACKS)

    def _records(self, patterns: Iterable[str]) -> list[Record]:
        folders = (path for pattern in patterns for path in self.folder.glob(f"{pattern}/seed*"))
        records = (self._finished.get(path) or self._read(path) for path in sorted(folders))
        return [record for record in records if record]

    def finished(self) -> list[Record]:
        return [record for record in self.records() if not record.error]

    def _read(self, folder: Path) -> Record | None:
        path = folder / (RUN if (folder / RUN).exists() else FAILED)
        if not path.exists():
            return None
        try:
            document = files.read_json(path)
            job = Job.from_document(document["job"])
            error = str(document["error"]) if path.name == FAILED else None
            if not error and "cost_by_kind" in document["result"]:  # It was scored exactly.
                read_policy(folder / POLICY)
        except (KeyError, TypeError):
            raise InputError(f"{path} is not a run of a benchmark. Move it away.") from None
        except InputError as fault:
            raise InputError(f"{fault} To do that run again, delete {folder}.") from None
        if job.results_version > RESULTS_VERSION:
            raise InputError(
                f"{folder} was made by cbm-gym {job.release}, whose results differ from this "
                "release's. Upgrade cbm-gym, or choose another --out."
            )
        budgets = self.settings.budgets(job.track, job.agent)
        if folder != self.folder / job.folder or job.steps not in budgets:
            raise InputError(f"{folder} was made elsewhere, or with other settings. Move it away.")
        if error:
            return Record(job, folder, {}, error)
        record = Record(job, folder, with_current_skills(job, document))
        return self._finished.setdefault(folder, record)


def _case(job: Job) -> tuple[str, str, int | None]:
    """Runs of one case have one model."""
    seed = job.seed if TRACKS[job.track].draws_models else None
    return job.track, scenario_of(job.scenario), seed
