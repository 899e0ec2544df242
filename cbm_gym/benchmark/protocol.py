"""The protocol, and the runs that a command asks for."""

import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Any

from cbm_gym.benchmark.sources import fingerprint
from cbm_gym.io.checks import InputError, shown, unknown, whole
from cbm_gym.model.component import Model
from cbm_gym.model.scenarios import built_in, load
from cbm_gym.training.agents import (
    Baseline,
    find_agent,
    is_baseline,
    registered_name,
    require_learner,
)
from cbm_gym.training.lesson import MAX_STEPS

PROTOCOL = tomllib.loads(resources.files(__package__).joinpath("protocol.toml").read_text("utf-8"))
TRACKS = PROTOCOL["tracks"]
EXACT, SENSOR, UNKNOWN = TRACKS
# More would run the tuning seeds into the reporting ones.
MAX_SEEDS = PROTOCOL["first_reporting_seed"] - PROTOCOL["first_tuning_seed"]


@dataclass(frozen=True)
class Settings:
    """What all the runs in one folder share."""

    steps: int = PROTOCOL["steps"]
    tuning: bool = False
    protocol: int = PROTOCOL["version"]

    def __post_init__(self) -> None:
        whole("--steps", self.steps, 1, MAX_STEPS)

    def seeds(self, count: int) -> range:
        first = PROTOCOL["first_tuning_seed" if self.tuning else "first_reporting_seed"]
        return range(first, first + whole("--seeds", count, 1, MAX_SEEDS))


@dataclass(frozen=True)
class Job:
    """One run. `code` is a fingerprint of the agent's source."""

    track: str
    scenario: str
    model: Model
    agent: str
    code: str
    seed: int
    steps: int

    @property
    def folder(self) -> Path:
        return Path(self.track, self.scenario, self.agent.replace(":", "@"), f"seed{self.seed}")


def scenarios_of(track: str) -> list[str]:
    return [*TRACKS[track]["ranked"], *TRACKS[track].get("sanity", [])]


def plan_jobs(
    settings: Settings,
    seed_count: int,
    agents: Sequence[str] = (),
    scenarios: Sequence[str] = (),
    tracks: Sequence[str] = (),
    overrides: Mapping[str, Any] | None = None,
) -> list[Job]:
    """What is not named is taken from the protocol. Earlier seeds come first."""
    for track in tracks:
        if track not in TRACKS:
            raise unknown("track", track, TRACKS)
    seeds, jobs = settings.seeds(seed_count), []
    agents = list(dict.fromkeys(map(registered_name, agents)))
    given = _labelled(scenarios, overrides or {})
    for track in dict.fromkeys(tracks or TRACKS):
        players = agents or TRACKS[track]["agents"]
        if not tracks and (agents or scenarios):
            players = [name for name in players if _belongs(name, track, bool(given), bool(agents))]
        models = given or _labelled(scenarios_of(track) if players else [], overrides or {})
        models = {label: m for label, m in models.items() if bool(m.sensor) == (track == SENSOR)}
        for name in players if models else []:
            agent, code = _checked_agent(name), fingerprint(name)
            # A fixed policy that is scored exactly has the same score on every seed.
            once = isinstance(agent, Baseline) and not agent.unknown_rates and track == EXACT
            jobs += [
                Job(track, label, model, name, code, seed, settings.steps)
                for label, model in models.items()
                for seed in (seeds[:1] if once else seeds)
            ]
    played = {name for job in jobs for name in (job.agent, job.scenario)}
    left_out = [name for name in (*given, *agents) if name not in played]
    if left_out or not jobs:
        raise InputError(
            f"{left_out[0] if left_out else '--set sensor'} fits none of the tracks in play. A "
            f"scenario with a sensor belongs to {SENSOR}, and any other to {EXACT} or {UNKNOWN}."
        )
    return sorted(jobs, key=lambda job: job.seed)


def _belongs(agent: str, track: str, scenarios_named: bool, agent_named: bool) -> bool:
    """Whether an agent plays in a track, when the user has named no track."""
    home = next((name for name in TRACKS if agent in TRACKS[name]["agents"]), EXACT)
    if not scenarios_named:
        return track == home
    return track == home and agent_named if home == UNKNOWN else track != UNKNOWN


def _checked_agent(name: str) -> Any:
    agent = find_agent(name)
    if not is_baseline(agent):
        require_learner(agent, name)
    return agent


def _labelled(scenarios: Sequence[str], overrides: Mapping[str, Any]) -> dict[str, Model]:
    models: dict[str, Model] = {}
    for scenario in scenarios:
        model, label = load(scenario, **overrides), scenario.lower()
        if label not in built_in():
            label = re.sub(r"[^\w-]+", "-", Path(label).stem)[:60]
        if models.setdefault(label, model) != model:
            raise InputError(f"Two different scenarios are called {shown(label)}. Rename one file.")
    return models
