"""The runs that a command requests."""

import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

from cbm_gym import __version__
from cbm_gym.benchmark.drawn_models import drawn_model
from cbm_gym.benchmark.protocol import PROTOCOL, TRACKS, scenario_of
from cbm_gym.benchmark.results_version import RESULTS_VERSION
from cbm_gym.benchmark.settings import Settings
from cbm_gym.benchmark.sources import fingerprint
from cbm_gym.io.checks import InputError, shown, unknown
from cbm_gym.model.prior import Prior
from cbm_gym.model.scenarios import built_in, load
from cbm_gym.model.system import AnyModel
from cbm_gym.problems import problem_of
from cbm_gym.training.agents import (
    Baseline,
    find_agent,
    offline_track_of,
    only_on_track,
    registered_name,
    require_learner,
)

Models: TypeAlias = dict[str, AnyModel | Prior]


@dataclass(frozen=True)
class Job:
    """One run.

    Attributes:
        scenario: Its label in the track, which may include the budget and the logging policy.
        code: A fingerprint of the agent's source.
        fixed: The agent is a policy that no seed can change, so it runs once.
        release: The version of cbm-gym that does the run.
    """

    track: str
    scenario: str
    model: AnyModel | Prior
    agent: str
    code: str
    seed: int
    steps: int
    fixed: bool = False
    release: str = __version__
    results_version: int = RESULTS_VERSION

    @classmethod
    def from_document(cls, document: dict[str, Any]) -> "Job":
        fields = document | {"model": load(document["model"])}
        # Both releases numbered 0.1.0 stored no versions. Only the second stored this key.
        is_second = fields.pop("library", None) is not None
        fields.setdefault("release", "0.1.0")
        fields.setdefault("results_version", 2 if is_second else 1)
        return cls(**fields)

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


def _online_tracks() -> list[str]:
    return [name for name, track in TRACKS.items() if not track.uses_logs]


def _protocol_agents() -> list[str]:
    return sorted({agent for track in TRACKS.values() for agent in track.all_agents})


@dataclass(frozen=True)
class Defaults:
    """The tracks and agents of a command that names none.

    A folder keeps those of the release that made it, so that resuming it starts no new work.
    """

    tracks: Sequence[str] = field(default_factory=_online_tracks)
    agents: Sequence[str] = field(default_factory=_protocol_agents)

    @classmethod
    def from_document(cls, document: dict[str, Any]) -> "Defaults":
        earlier_agents = [a for a in _protocol_agents() if a not in PROTOCOL["later_agents"]]
        tracks = document.get("tracks")
        agents = document.get("agents")
        return cls(
            tracks if isinstance(tracks, list) else PROTOCOL["basic_tracks"],
            agents if isinstance(agents, list) else earlier_agents,
        )


def plan_jobs(settings: Settings, request: Request, defaults: Defaults | None = None) -> list[Job]:
    """Earlier seeds come first."""
    agents = list(dict.fromkeys(map(registered_name, request.agents)))
    given = _labelled(request.scenarios, request.overrides)
    jobs: list[Job] = []
    refusals: dict[str, str] = {}
    for track, agent, chosen in _entries(request, agents, given, defaults or Defaults()):
        seeds = settings.seeds(TRACKS[track].seeds if request.seeds is None else request.seeds)
        cases = list(
            _cases(track, settings.budgets(track, agent), seeds, chosen, request.overrides)
        )
        if not cases:
            continue
        if reason := _why_unsuited(agent, track):
            refusals[agent] = reason
            continue
        fixed = _is_fixed(agent) and TRACKS[track].is_exact and not TRACKS[track].draws_models
        code = fingerprint(agent)
        jobs += [
            Job(track, label, model, agent, code, seed, steps, fixed)
            for label, model, seed, steps in cases
            if seed == seeds[0] or not fixed
        ]
    played = {name for job in jobs for name in (job.agent, scenario_of(job.scenario))}
    for agent, reason in refusals.items():
        if agent not in played:
            raise InputError(reason)
    left_out = [name for name in (*given, *agents) if name not in played]
    if left_out or not jobs:
        raise _misfit(left_out[0] if left_out else "--set")
    return sorted(jobs, key=lambda job: job.seed)


def _entries(
    request: Request, agents: list[str], given: Models, defaults: Defaults
) -> Iterator[tuple[str, str, Models]]:
    """Each track and agent in play, with the scenarios that replace the track's own, if any."""
    for track in request.tracks:
        if track not in TRACKS:
            raise unknown("track", track, TRACKS)

    def agents_of(track: str) -> list[str]:
        is_new = track not in defaults.tracks
        return agents or [a for a in TRACKS[track].all_agents if is_new or a in defaults.agents]

    if request.tracks or not (agents or given):
        usual = PROTOCOL["basic_tracks"] if request.overrides else defaults.tracks
        for track in dict.fromkeys(request.tracks or [t for t in TRACKS if t in usual]):
            yield from ((track, agent, given) for agent in agents_of(track))
        return
    for track in TRACKS:
        for agent in agents_of(track):
            if not given and _home(agent) == track:
                yield track, agent, {}
            named = agent if agents else None
            if chosen := {k: m for k, m in given.items() if _track_for(k, m, named) == track}:
                yield track, agent, chosen


def _why_unsuited(name: str, track: str) -> str | None:
    """A user's function says nothing of itself, so only its run can show that it is unsuited."""
    agent = find_agent(name)
    if own := offline_track_of(agent):
        return None if own == track else only_on_track(name, own)
    if TRACKS[track].uses_logs and name not in TRACKS[track].agents:
        if isinstance(agent, Baseline):
            return f"{name} is given the model, and the track {track} gives only a log."
        if name in _protocol_agents():
            return (
                f"{name} needs an environment, and the track {track} gives only a log. Its own "
                f"agents are {', '.join(TRACKS[track].agents)}."
            )
    return None


def _home(agent: str) -> str:
    """The first track that lists an agent, or else the first of all."""
    return next((name for name in TRACKS if agent in TRACKS[name].all_agents), next(iter(TRACKS)))


def _track_for(label: str, model: AnyModel | Prior, agent: str | None) -> str | None:
    """Of the tracks that take a scenario, the first that lists it, or else the first.

    A track that puts a prior around its scenarios, or makes logs of them, is only for the agents
    that are at home there, and those go only to tracks that list them.
    """
    open_tracks = [name for name in _online_tracks() if TRACKS[name].prior is None]
    if agent and _home(agent) not in open_tracks:
        open_tracks = [name for name, track in TRACKS.items() if agent in track.all_agents]
    fitting = [name for name in open_tracks if TRACKS[name].takes(model)]
    listing = [name for name in fitting if label in TRACKS[name].scenarios]
    return next(iter(listing or fitting), None)


def _cases(
    name: str, budgets: Sequence[int], seeds: range, given: Models, overrides: Mapping[str, Any]
) -> Iterator[tuple[str, AnyModel | Prior, int, int]]:
    """The label, model, seed and budget of each run that an agent has in a track."""
    track = TRACKS[name]
    for budget in budgets:
        if track.draws_models and not (given or overrides):
            for label, seed in itertools.product(track.labels([], [budget]), seeds):
                yield label, drawn_model(seed), seed, budget
        for scenario, model in (given or _labelled(track.scenarios, overrides)).items():
            if track.takes(model):
                _require_optimum(scenario, model)
                for label, seed in itertools.product(track.labels([scenario], [budget]), seeds):
                    yield label, model, seed, budget


def _require_optimum(label: str, model: AnyModel | Prior) -> None:
    if reason := problem_of(model).solver.why_no_optimum:
        raise InputError(
            f"bench ranks agents against the optimum, which is not known for {label}. Use "
            f"cbm-gym train, which gives each agent's cost. {reason}"
        )


def _misfit(name: str) -> InputError:
    examples = [f"{t.ranked[0]} for {track}" for track, t in TRACKS.items() if t.ranked]
    drawing = [
        f" {track} draws its own, and takes no --scenarios or --set."
        for track in TRACKS
        if TRACKS[track].draws_models
    ]
    return InputError(
        f"{name} fits none of the tracks in play. A track takes scenarios of the same kind as its "
        f"own, such as {', '.join(examples)}.{''.join(drawing)}"
    )


def _is_fixed(name: str) -> bool:
    """Also refuses what is no agent."""
    agent = find_agent(name)
    if isinstance(agent, Baseline):
        return not agent.unknown_rates
    require_learner(agent, name)
    return False


def _labelled(scenarios: Sequence[str], overrides: Mapping[str, Any]) -> Models:
    models: Models = {}
    for scenario in scenarios:
        model = load(scenario, **overrides)
        label = scenario.lower()
        if label not in built_in():
            label = re.sub(r"[^\w-]+", "-", Path(label).stem)[:60]
        if models.setdefault(label, model) != model:
            raise InputError(f"Two different scenarios are called {shown(label)}. Rename one file.")
    return models
