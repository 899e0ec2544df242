"""`CBMUnknown-v0`: the same component, with rates that are drawn at each reset."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from cbm_gym.core.problem import Problem
from cbm_gym.envs.base import SimulatorEnv, fixed
from cbm_gym.envs.single import CBMEnv
from cbm_gym.envs.vector import CBMVectorEnv
from cbm_gym.io.checks import InputError, shown, unknown
from cbm_gym.model.component import Model
from cbm_gym.model.prior import Prior
from cbm_gym.model.scenarios import Scenario, load
from cbm_gym.problems import problem_of
from cbm_gym.problems.unknown.problem import UnknownProblem

_RATE_FIELDS = ("wear_rates", "unscheduled_rate")
_PRIOR_FIELDS = ("shape", "draw_unscheduled_rate", "periods")

CustomPrior = Callable[[np.random.Generator], Mapping[str, Any]]


class DrawnRates(SimulatorEnv):
    """The rates are drawn at each reset, and the agent sees only what monitoring shows.

    Observation:
        The three entries of `CBM-v0`; then, since the reset, the time in each condition, the
        count of exits from each, and the count of unscheduled opportunities.
    Episode:
        With `periods`, it terminates on reaching that scheduled opportunity, and is truncated only
        if `max_episode_steps` is given. A component that is not new by then costs one scheduled
        replacement, in the last step's cost and reward. Without `periods`, as in `CBM-v0`.
    Reset options:
        `wear_rates` and `unscheduled_rate` pin those rates for the episode.

    Args:
        scenario: A `Prior` or a scenario that states one, or else the component whose rates are
            the prior means.
        shape: Of the Gamma priors; 2 by default. One number, or one for each wear rate and then
            the unscheduled rate if it is drawn.
        draw_unscheduled_rate: Whether the unscheduled rate is drawn too.
        periods: The length of an episode, in whole periods.
        prior: In place of the Gamma priors, a function from a NumPy generator to a mapping of
            `wear_rates`, `unscheduled_rate` or both.
    """

    _env_id = "CBMUnknown-v0"

    def __init__(self, *args: Any, prior: CustomPrior | None = None, **kwargs: Any):
        super().__init__(*args, **kwargs)
        if prior is None:
            return
        if not callable(prior):
            raise InputError(
                "prior must be a function from a NumPy generator to rates, such as lambda rng: "
                f"{{'wear_rates': rng.uniform(0.5, 1, 2)}}, not {shown(prior)}. Give a Prior as "
                "the scenario."
            )
        draw = functools.partial(_checked_draw, prior, self.model)
        self._problem = UnknownProblem(self.prior, draw)
        self._simulator.custom_prior = draw

    @property
    def prior(self) -> Prior:
        return self._problem.model

    @prior.setter
    def prior(self, value: object) -> None:
        raise fixed("prior")

    @SimulatorEnv.model.getter  # type: ignore[attr-defined]
    def model(self) -> Model:
        """The component whose rates are the prior means."""
        return self.prior.model

    def _load(self, scenario: Scenario, overrides: dict[str, Any]) -> Problem:
        of_prior = {name: overrides.pop(name) for name in _PRIOR_FIELDS if name in overrides}
        problem = super()._load(scenario, overrides)
        if problem.env_id == CBMEnv._env_id:
            return problem_of(Prior(problem.model, **of_prior))
        if problem.env_id == self._env_id:
            return problem_of(dataclasses.replace(problem.model, **of_prior))
        return problem

    def _pinned(self, options: dict[str, Any]) -> dict[str, Any]:
        return _checked_rates(options, self.model, "reset option")


def _checked_draw(prior: CustomPrior, model: Model, rng: np.random.Generator) -> dict[str, Any]:
    rates = prior(rng)
    if not isinstance(rates, Mapping):
        raise InputError(f"prior must return a mapping with wear_rates, not {shown(rates)}.")
    return _checked_rates(rates, model, "rate from the prior")


def _checked_rates(given: Mapping[str, Any], model: Model, label: str) -> dict[str, Any]:
    for name in given:
        if name not in _RATE_FIELDS:
            raise unknown(label, name, _RATE_FIELDS)
    changed = load(model, **given)
    if changed.conditions != model.conditions:
        raise InputError(
            f"wear_rates needs {model.conditions} rates, as the scenario has, "
            f"not {changed.conditions}."
        )
    return {name: getattr(changed, name) for name in given}


class CBMUnknownEnv(DrawnRates, CBMEnv):
    __doc__ = DrawnRates.__doc__


class CBMUnknownVectorEnv(DrawnRates, CBMVectorEnv):
    __doc__ = DrawnRates.__doc__
