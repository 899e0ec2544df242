"""The interface behind which the problems stand. Everything above them is written against it."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

from gymnasium import spaces

from cbm_gym.core.encoder import Encoder, HistoryEncoder
from cbm_gym.core.evaluator import Evaluator, NoExactScore
from cbm_gym.core.simulator import Simulator
from cbm_gym.core.solver import Solver


@dataclass(frozen=True)
class Scales:
    """Typical times and costs, which set the length of a simulation and the scale of a reward.

    Attributes:
        period: Between scheduled opportunities; infinite with no schedule.
        step: The mean time between decisions, at its shortest.
        lifetime: The mean life of the longest-lived component.
        failure_cost: That of the most expensive failure.
        step_cost: The most that a step costs in which one component is replaced and one fails.
        horizon: The time at which an episode terminates.
    """

    period: float
    step: float
    lifetime: float
    failure_cost: float
    step_cost: float
    horizon: float = math.inf


class Problem(Protocol):
    """A model, with everything that depends on its kind. Equal models give equal problems.

    Making one is instant. Whatever needs numba, SciPy or Matplotlib imports it when it is called.
    """

    env_id: ClassVar[str]

    @property
    def model(self) -> Any: ...

    @property
    def observation_space(self) -> spaces.Box: ...

    @property
    def action_space(self) -> spaces.Discrete | spaces.MultiDiscrete: ...

    @property
    def scales(self) -> Scales: ...

    @property
    def known(self) -> "Problem":
        """The same problem with known rates. Its observation is the start of this one's."""
        return self

    @property
    def solver(self) -> Solver: ...

    def evaluator(self) -> Evaluator:
        """Where no policy has an exact score, it raises `NoExactScore` with the reason."""

    def simulator(self, size: int, traced: bool = False) -> Simulator:
        """A traced one keeps its recent events, for `render`."""

    def accelerated(self) -> "Problem":
        """The same spaces and prices, with rates at which a short rollout meets every event."""
        return self

    def encoder(self) -> Encoder:
        """That of `ConditionObservation`."""

    def history_encoders(self) -> Mapping[str, Callable[[], HistoryEncoder]]:
        """Those of our other observation wrappers, by the name that a run folder gives them."""
        return {}


def action_shape(problem: Problem) -> tuple[int, ...]:
    return problem.action_space.shape or ()


def why_no_table(problem: Problem) -> str | None:
    """Why no policy can be tabulated and scored exactly here, and what to do instead."""
    try:
        problem.evaluator()
    except NoExactScore as reason:
        return str(reason)
    return None
