"""A benchmark's folder: `bench.json`, and a run folder at track/scenario/agent/seed."""

import dataclasses
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cbm_gym.benchmark.pool import Outcome
from cbm_gym.benchmark.protocol import TRACKS, Job, Settings
from cbm_gym.io import files
from cbm_gym.io.checks import InputError
from cbm_gym.model.scenarios import load
from cbm_gym.policies import plan_file
from cbm_gym.training.saved import POLICY, RUN

SETTINGS, FAILED = "bench.json", "failed.json"
_NEW_FOLDER = "Results are never mixed: choose another --out"


@dataclass(frozen=True)
class Record:
    """A finished run's `run.json`, or else its error."""

    job: Job
    folder: Path
    run: dict[str, Any]
    error: str | None


class Store:
    def __init__(self, folder: Path, settings: Settings):
        self.folder, self.settings = folder, settings
        if (folder / SETTINGS).exists():
            try:
                stored = files.read_json(folder / SETTINGS)
            except InputError as fault:
                raise InputError(f"{fault} {self._rewriting()}") from None
            for name, value in dataclasses.asdict(settings).items():
                if stored.get(name) != value:
                    raise InputError(
                        f"{folder} holds runs with {name} {stored.get(name)}, and this command "
                        f"has {value}. {_NEW_FOLDER}."
                    )
        elif any(folder.glob(f"*/*/*/seed*/{RUN}")):
            raise InputError(f"{folder} holds runs, but no {SETTINGS}. {self._rewriting()}")
        elif folder.exists() and (not folder.is_dir() or any(folder.glob("[!.]*"))):
            raise InputError(f"{folder} holds other files. Choose a new or empty folder as --out.")

    def _rewriting(self) -> str:
        content = files.to_json(self.settings, indent=None).strip()
        return f"If its runs have this command's settings, save this as {SETTINGS}: {content}"

    def claim(self) -> None:
        """Called before the work, so that a folder that we cannot write costs no training."""
        files.write(self.folder / SETTINGS, files.to_json(self.settings), replace=True)

    def missing(self, jobs: list[Job]) -> list[Job]:
        """Those with no result, failed ones included. Refuses any that clash with a result."""
        done = [record.job for record in self.records() if not record.error]
        models = {(job.track, job.scenario): job.model for job in done}
        codes = {job.agent: job for job in done}
        for job in jobs:
            stored = models.get((job.track, job.scenario), job.model)
            if stored != job.model:
                now, before = vars(job.model), vars(stored)
                fields = ", ".join(name for name in now if now[name] != before[name])
                raise InputError(
                    f"{self.folder} holds runs on another {job.scenario}, which differs in "
                    f"{fields}. {_NEW_FOLDER}."
                )
            if codes.get(job.agent, job).code != job.code:
                raise InputError(
                    f"The code of {job.agent} has changed since its runs in {self.folder}. "
                    f"{_NEW_FOLDER}, or delete every folder {job.folder.parent.name} in it."
                )
        finished = set(done)
        return [job for job in jobs if job not in finished]

    def save(self, job: Job, outcome: Outcome) -> None:
        """`run.json` goes last, so a run that has it is whole."""
        folder = self.folder / job.folder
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
        folders = (path for track in TRACKS for path in (self.folder / track).glob("*/*/seed*"))
        return [record for path in sorted(folders) if (record := self._record(path))]

    def _record(self, folder: Path) -> Record | None:
        path = folder / (RUN if (folder / RUN).exists() else FAILED)
        if not path.exists():
            return None
        try:
            document = files.read_json(path)
            job = Job(**document["job"] | {"model": load(document["job"]["model"])})
            error = document["error"] if path.name == FAILED else None
            if not error and "cost_by_kind" in document["result"]:  # It was scored exactly.
                plan_file.read(folder / POLICY)
        except (KeyError, TypeError):
            raise InputError(f"{path} is not a run of a benchmark. Move it away.") from None
        except InputError as fault:
            raise InputError(f"{fault} To do that run again, delete {folder}.") from None
        if job.steps != self.settings.steps or folder != self.folder / job.folder:
            raise InputError(f"{folder} was made elsewhere, or with other settings. Move it away.")
        return Record(job, folder, {} if error else document, error)
