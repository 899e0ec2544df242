"""The runs that a command asks for."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from cbm_gym.benchmark.drawn_models import drawn_model
from cbm_gym.benchmark.protocol import (
    EXACT,
    FEW_DECISIONS,
    FIRST_TRACKS,
    SENSOR,
    SYSTEMS,
    TRACKS,
    UNKNOWN,
    Settings,
    drawn_label,
)
from cbm_gym.benchmark.sources import fingerprint, library_fingerprint
from cbm_gym.io.checks import InputError, shown, unknown
from cbm_gym.model.scenarios import built_in, load
from cbm_gym.model.system import AnyModel, System
from cbm_gym.training.agents import Baseline, find_agent, registered_name, require_learner


@dataclass(frozen=True)
class Job:
    """One run.

    Attributes:
        code: A fingerprint of the agent's source.
        library: One of cbm-gym's source. The first release stored none.
        fixed: The agent is a policy that no seed can change, so it runs once.
    """

    track: str
    scenario: str
    model: AnyModel
    agent: str
    code: str
    seed: int
    steps: int
    library: str | None = None
    fixed: bool = False

    @classmethod
    def from_document(cls, document: dict[str, Any]) -> "Job":
        return cls(**document | {"model": load(document["model"])})

    @property
    def folder(self) -> Path:
        return Path(self.track, self.scenario, self.agent.replace(":", "@"), f"seed{self.seed}")

    def __str__(self) -> str:
        return f"{self.agent} on {self.scenario}, seed {self.seed}"


@dataclass(frozen=True)
class Request:
    """What a command names. The rest is taken from the protocol."""

    agents: Sequence[str] = ()
    scenarios: Sequence[str] = ()
    tracks: Sequence[str] = ()
    overrides: Mapping[str, Any] = field(default_factory=dict)
    seeds: int | None = None


def plan_jobs(
    settings: Settings, request: Request, usual_tracks: Sequence[str] = tuple(TRACKS)
) -> list[Job]:
    """Earlier seeds come first. A request that names nothing gets `usual_tracks`."""
    agents = list(dict.fromkeys(map(registered_name, request.agents)))
    given = _labelled(request.scenarios, request.overrides)
    jobs: list[Job] = []
    for track, players in _players(request, agents, usual_tracks).items():
        seeds = settings.seeds(TRACKS[track].seeds if request.seeds is None else request.seeds)
        cases = list(_cases(track, settings, seeds, given, request.overrides))
        for name in players if cases else []:
            fixed = _is_fixed(name) and track in (EXACT, SYSTEMS)
            code, library = fingerprint(name), library_fingerprint()
            jobs += [
                Job(track, label, model, name, code, seed, steps, library, fixed)
                for label, model, seed, steps in cases
                if seed == seeds[0] or not fixed
            ]
    played = {name for job in jobs for name in (job.agent, job.scenario)}
    left_out = [name for name in (*given, *agents) if name not in played]
    if left_out or not jobs:
        raise InputError(
            f"{left_out[0] if left_out else '--set'} fits none of the tracks in play. A scenario "
            f"with a sensor belongs to {SENSOR}, a system to {SYSTEMS}, and any other to {EXACT} "
            f"or {UNKNOWN}. {FEW_DECISIONS} draws its own, and takes no --scenarios or --set."
        )
    return sorted(jobs, key=lambda job: job.seed)


def _players(
    request: Request, agents: list[str], usual_tracks: Sequence[str]
) -> dict[str, Sequence[str]]:
    """Who plays in each track, if it turns out to have scenarios."""
    for track in request.tracks:
        if track not in TRACKS:
            raise unknown("track", track, TRACKS)
    if request.tracks or not (agents or request.scenarios):
        tracks = request.tracks or (FIRST_TRACKS if request.overrides else usual_tracks)
        return {track: agents or TRACKS[track].agents for track in tracks}

    def belongs(agent: str, track: str) -> bool:
        home = next((name for name in TRACKS if agent in TRACKS[name].agents), EXACT)
        if not request.scenarios:
            return track == home
        return track == home and bool(agents) if home == UNKNOWN else track != UNKNOWN

    players = {t: [a for a in agents or TRACKS[t].agents if belongs(a, t)] for t in TRACKS}
    return {track: names for track, names in players.items() if names}


def _cases(
    track: str,
    settings: Settings,
    seeds: range,
    given: dict[str, AnyModel],
    overrides: Mapping[str, Any],
) -> Iterator[tuple[str, AnyModel, int, int]]:
    """The scenario's name, model, seed and budget of each run that an agent has in a track."""
    if track == FEW_DECISIONS:
        for budget in () if given or overrides else settings.budgets(track):
            yield from ((drawn_label(budget), drawn_model(seed), seed, budget) for seed in seeds)
        return
    for label, model in (given or _labelled(TRACKS[track].scenarios, overrides)).items():
        if track in _tracks_for(model):
            yield from ((label, model, seed, settings.steps) for seed in seeds)


def _tracks_for(model: AnyModel) -> tuple[str, ...]:
    if isinstance(model, System):
        return (SYSTEMS,)
    return (SENSOR,) if model.sensor else (EXACT, UNKNOWN)


def _is_fixed(name: str) -> bool:
    """Also refuses what is no agent."""
    agent = find_agent(name)
    if isinstance(agent, Baseline):
        return not agent.unknown_rates
    require_learner(agent, name)
    return False


def _labelled(scenarios: Sequence[str], overrides: Mapping[str, Any]) -> dict[str, AnyModel]:
    models: dict[str, AnyModel] = {}
    for scenario in scenarios:
        model, label = load(scenario, **overrides), scenario.lower()
        if label not in built_in():
            label = re.sub(r"[^\w-]+", "-", Path(label).stem)[:60]
        if models.setdefault(label, model) != model:
            raise InputError(f"Two different scenarios are called {shown(label)}. Rename one file.")
    return models
