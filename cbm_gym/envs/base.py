"""What the single and the vector environments share."""

import dataclasses
import enum
import functools
import math
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded

from cbm_gym.core.problem import Problem
from cbm_gym.core.simulator import Simulator
from cbm_gym.io import files
from cbm_gym.io.checks import InputError, shown, unknown
from cbm_gym.model.compatibility import noun_of
from cbm_gym.model.component import ACTION_NAMES, Model
from cbm_gym.model.fields import field_names
from cbm_gym.model.prior import Prior
from cbm_gym.model.scenarios import Scenario, built_in, load
from cbm_gym.model.system import System
from cbm_gym.problems import problem_of
from cbm_gym.registration import MAKING, DefaultLimit

METADATA: dict[str, Any] = {"render_modes": ["ansi", "rgb_array"], "render_fps": 4}

# It is given the environment, its `step` and the actions, and returns the step's result.
Watcher = Callable[[Any, Callable[[Any], Any], Any], Any]


class UnexpectedArgument(InputError, TypeError):
    """Tools that try an argument of their own, as TorchRL does, look for Python's own words."""


class SimulatorEnv:
    """An environment's problem, its simulator and its rendering."""

    render_mode: str | None
    _env_id: ClassVar[str] = "CBM-v0"
    # Whether a step is one call of the component's kernel, with nothing to add to its outputs.
    _direct = True
    _own_simulator = True
    _seeded = False
    _overridden: tuple[str, ...] = ()
    _hides_model = False
    # While this is set, wrappers must pass each step down to `step`, and not bypass it.
    _watched: bool
    _spec: EnvSpec | None = None

    def _set_up(
        self, scenario: Scenario, overrides: dict[str, Any], size: int, render_mode: str | None
    ) -> None:
        if render_mode not in (None, *METADATA["render_modes"]):
            raise unknown("render_mode", render_mode, METADATA["render_modes"])
        self._overridden = tuple(overrides)
        self._problem = problem = self._load(scenario, overrides)
        if problem.env_id != self._env_id:
            kind = noun_of(problem.model) if problem.known is problem else "a prior"
            raise InputError(f"This scenario is {kind}: make it with {problem.env_id}.")
        self._simulator: Any = problem.simulator(size, traced=bool(render_mode))
        self._horizon = problem.scales.horizon
        self._has_sensor = "time_since_failure" in self._simulator.info_keys
        # How many actions each component has.
        self._choices = int(getattr(problem.action_space, "n", 2))
        self._watched = self._started = False
        self.render_mode = render_mode

    def _load(self, scenario: Scenario, overrides: dict[str, Any]) -> Problem:
        try:
            return problem_of(load(scenario, **overrides))
        except InputError as error:
            for name in overrides:
                if f"Unknown field {shown(name)}" in str(error):
                    raise UnexpectedArgument(
                        f"The environment got an unexpected keyword argument {name!r}. {error}"
                    ) from None
            raise

    @property
    def model(self) -> Any:
        """The `Model` or `System`."""
        return self._problem.model

    @model.setter
    def model(self, value: object) -> None:
        raise fixed("model")

    @property
    def spec(self) -> EnvSpec | None:
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        """Keep the spec plain JSON, and complete without any file that the scenario came from."""
        if spec is not None:
            fields = {f.name: getattr(spec, f.name) for f in dataclasses.fields(spec) if f.init}
            fields["kwargs"] = {
                name: value.value if isinstance(value, enum.Enum) else files.plain(value)
                for name, value in self._with_model(spec.kwargs).items()
                if not isinstance(value, DefaultLimit)
            }
            fields["max_episode_steps"] = self._spec_limit(spec)
            spec = EnvSpec(**fields)
        self._spec = spec

    def _spec_limit(self, spec: EnvSpec) -> int | None:
        """`gym.make` gives a single environment its spec just before it decides on a limit."""
        MAKING.noted = self._horizon < math.inf
        return spec.max_episode_steps

    def _with_model(self, arguments: dict[str, Any]) -> dict[str, Any]:
        """The model itself, in place of any scenario but a built-in one and of its overrides."""
        scenario = arguments.get("scenario")
        if scenario is None or (isinstance(scenario, str) and scenario.lower() in built_in()):
            return arguments
        others = {name: arguments[name] for name in arguments if name not in self._overridden}
        return others | {"scenario": self._problem.model}

    def _use_simulator(self, simulator: Simulator) -> None:
        """From now on, play through this one, and use only its protocol. A reset will seed it."""
        self._simulator = simulator
        self._direct = self._own_simulator = self._seeded = False

    def _watch(self, watcher: Watcher) -> None:
        """Pass each step through `watcher(env, step, actions)`, beneath all wrappers."""
        step = vars(self).get("step") or functools.partial(type(self).step, self)  # type: ignore[attr-defined]
        vars(self)["step"] = functools.partial(watcher, self, step)
        self._watched = True

    def _pinned(self, options: dict[str, Any]) -> dict[str, Any]:
        """The rates that a reset's options pin, as arguments for the simulator's `restart`."""
        if options:
            raise InputError(
                f"{self._env_id} takes no reset option {shown(next(iter(options)))}. Give the "
                "scenario's fields to gym.make. Only CBMUnknown-v0 changes rates between episodes."
            )
        return {}

    def _require_start(self, call: str) -> None:
        if not self._started:
            raise ResetNeeded(f"Call reset() before {call}().")

    def _bad_action(self, wanted: str, given: object) -> InputError:
        names = ACTION_NAMES[: self._choices]
        choices = ", ".join(f"{action} ({name})" for action, name in enumerate(names))
        return InputError(f"{wanted} among {choices}, not {shown(given)}.")

    def _frame(self, i: int) -> str | np.ndarray:
        return self._simulator.render(i, str(self.render_mode))


def fixed(name: str) -> InputError:
    return InputError(
        f"{name} is fixed when the environment is made. Make another with gym.make, or use "
        "CBMUnknown-v0 to change rates between episodes."
    )


def _read_only(name: str) -> property:
    """A field of the model. The kernel has its own copy, so setting it would change nothing."""

    def refuse(env: SimulatorEnv, value: object) -> None:
        raise fixed(name)

    def read(env: SimulatorEnv) -> Any:
        return getattr(env.model if hasattr(env.model, name) else env._problem.model, name)

    return property(read, refuse)


for _name in {"scenario", *(n for kind in (Model, System, Prior) for n in field_names(kind))}:
    if _name != "model":
        setattr(SimulatorEnv, _name, _read_only(_name))
