"""A prior on a component's rates behind the `Problem` interface."""

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NoReturn

import numpy as np
from gymnasium import spaces

from cbm_gym.core.encoder import Encoder, HistoryEncoder
from cbm_gym.core.evaluator import NoExactScore
from cbm_gym.core.problem import Problem, Scales
from cbm_gym.model.prior import Prior
from cbm_gym.problems.component.problem import ComponentProblem
from cbm_gym.problems.unknown.solver.solver import UnknownSolver

if TYPE_CHECKING:
    from cbm_gym.problems.unknown.dynamics.simulator import UnknownSimulator


@dataclass(frozen=True)
class UnknownProblem(Problem):
    """`custom_prior` replaces the Gamma priors, as in `UnknownSimulator`."""

    _model: Prior
    custom_prior: Callable[[Any], Mapping[str, Any]] | None = None

    env_id: ClassVar[str] = "CBMUnknown-v0"

    @property
    def model(self) -> Prior:
        return self._model

    @property
    def known(self) -> ComponentProblem:
        """The component whose rates are the prior means."""
        return ComponentProblem(self.model.model)

    @property
    def observation_space(self) -> spaces.Box:
        n = self.model.model.conditions
        low = np.zeros(4 + 2 * n, np.float32)
        high = np.full_like(low, np.finfo(np.float32).max)
        low[0] = 1
        high[:3] = (n, 1, 1)
        return spaces.Box(low, high)

    @property
    def action_space(self) -> spaces.Discrete:
        return self.known.action_space

    @property
    def scales(self) -> Scales:
        horizon = (self.model.periods or math.inf) * self.model.model.period
        return dataclasses.replace(self.known.scales, horizon=horizon)

    @functools.cached_property
    def solver(self) -> UnknownSolver:
        return UnknownSolver(self)

    def evaluator(self) -> NoReturn:
        """A policy of the posterior has too many dimensions to tabulate."""
        if self.model.periods is None:
            raise NoExactScore(self.solver.why_no_optimum)
        raise NoExactScore(
            "With unknown rates a policy depends on all that it has seen, so it has no exact "
            "score. Use cbm_gym.simulate, which measures its regret with little noise."
        )

    def simulator(self, size: int, traced: bool = False) -> "UnknownSimulator":
        from cbm_gym.problems.unknown.dynamics.simulator import UnknownSimulator

        simulator = UnknownSimulator(self.model, size, traced=traced)
        simulator.custom_prior = self.custom_prior
        return simulator

    def encoder(self) -> Encoder:
        return self.known.encoder()

    def history_encoders(self) -> Mapping[str, Callable[[], HistoryEncoder]]:
        from cbm_gym.problems.unknown.encoder import PosteriorEncoder

        return {**self.known.history_encoders(), "posterior": lambda: PosteriorEncoder(self.model)}
