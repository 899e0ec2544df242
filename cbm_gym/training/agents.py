"""Finding agents: by entry point, as ours are, or as `module:name`."""

import functools
import importlib
import inspect
import os
import sys
from collections.abc import Callable
from dataclasses import dataclass
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from cbm_gym.core.agent import AnyAgent
from cbm_gym.io.checks import InputError, require_extra, shown, unknown
from cbm_gym.model.prior import NEEDS_UNKNOWN_RATES, Prior
from cbm_gym.model.scenarios import load_component
from cbm_gym.model.system import AnyModel
from cbm_gym.problems import problem_of
from cbm_gym.scoring.adapters.base import is_online, require_call

TRACK_OF_LEARNERS = "offline"
TRACK_OF_ESTIMATORS = "off-policy-evaluation"
_OBSERVATION_NAMES = ("o", "ob", "obs", "observation", "observations", "s", "state", "x")


@dataclass(frozen=True)
class Baseline:
    """An agent that does not learn from a task, and so may be given the model.

    Attributes:
        build: A function from the model to a policy or an online agent.
        unknown_rates: `build` takes a `Prior` and a seed instead, and never sees the rates drawn.
    """

    build: Callable[..., AnyAgent]
    unknown_rates: bool = False

    def __post_init__(self) -> None:
        if not callable(self.build):
            raise InputError(
                f"build must be a function from the model to a policy, not {shown(self.build)}."
            )

    def policy(self, problem: AnyModel | Prior, seed: int) -> AnyAgent:
        known = problem_of(problem).known.model
        if not self.unknown_rates:
            return self.build(known)
        if problem == load_component(known, "This agent"):
            raise InputError(NEEDS_UNKNOWN_RATES)
        require_call(self.build, "prior", "seed")
        return self.build(problem, seed)


def is_baseline(agent: object) -> bool:
    return isinstance(agent, Baseline)


def is_learner(name: str) -> bool:
    """Whether a name means a function of a task, and not a finished policy or its files."""
    if registered_name(name) in installed_agents():
        return not is_baseline(find_agent(name))
    if ":" not in name or os.path.exists(name):
        return False
    return _first_parameter(find_agent(name)) == "task"


def require_learner(agent: Any, name: str) -> None:
    finished = is_online(agent) or _first_parameter(agent) in _OBSERVATION_NAMES
    if finished or not callable(agent):
        raise InputError(
            f"{name} must be a function that takes a cbm_gym.Task and returns a policy. Rate a "
            "finished policy with cbm-gym score or cbm-gym regret, or return it from such a "
            "function."
        )
    require_call(agent, "task")


def offline_track_of(agent: object) -> str | None:
    """The offline track that an agent names in its attribute `track`, if it does."""
    track = getattr(agent, "track", None)
    is_offline = isinstance(track, str) and track in (TRACK_OF_LEARNERS, TRACK_OF_ESTIMATORS)
    return track if is_offline else None


def only_on_track(agent: str, track: str) -> str:
    return f"{agent} works from a log, so run it with cbm-gym bench --tracks {track}."


def _first_parameter(function: Any) -> str:
    """Its name is all that tells a learner from a policy, since both take one argument."""
    try:
        return next(iter(inspect.signature(function).parameters), "")
    except (TypeError, ValueError):
        return ""


def installed_agents() -> dict[str, EntryPoint]:
    return {point.name: point for point in entry_points(group="cbm_gym.agents")}


def registered_name(name: str) -> str:
    """An installed agent's name in its own letter case. Any other name is left as it is."""
    names = installed_agents()
    return name if name in names else next((n for n in names if n.lower() == name.lower()), name)


def find_agent(name: str) -> Any:
    """An installed agent, or whatever `module:name` names. The working folder is searched too."""
    if ":" not in name:
        installed = installed_agents()
        point = installed.get(registered_name(name))
        if point is None:
            raise unknown("agent", name, [*sorted(installed), "or module:name"])
        try:
            return point.load()
        except ModuleNotFoundError as error:
            if error.name in ("torch", "stable_baselines3", "sb3_contrib"):
                require_extra("train", f"Training {point.name}", error.name)
            raise InputError(f"The agent {point.name} cannot be imported: {error}.") from None
    module_name, _, attribute = name.partition(":")
    module_name = module_name.removesuffix(".py")
    if not all(part.isidentifier() for part in f"{module_name}.{attribute}".split(".")):
        raise InputError(f"Write {shown(name)} as module:name, such as my_agent:agent.")
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    importlib.invalidate_caches()
    try:
        module = importlib.import_module(module_name)
    except (ImportError, SyntaxError) as error:
        raise InputError(
            f"Cannot import {module_name}: {error}. It must be installed, or in the working folder."
        ) from None
    try:
        return functools.reduce(getattr, attribute.split("."), module)
    except AttributeError:
        raise InputError(f"The module {module_name} has no {shown(attribute)}.") from None
