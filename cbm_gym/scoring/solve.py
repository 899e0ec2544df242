"""`solve`: the optimal policy, its cost, and what it saves."""

import functools
import math
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, overload

import numpy as np
from numpy.typing import ArrayLike

from cbm_gym import paper
from cbm_gym.exact.optimum import Optimum, fully_observed
from cbm_gym.exact.sensor.last_reading import best_of_last_reading
from cbm_gym.exact.simple import best_simple_rule
from cbm_gym.io.checks import InputError
from cbm_gym.io.progress import waiting
from cbm_gym.io.result import Result
from cbm_gym.io.text import amount, percent
from cbm_gym.model.component import Model
from cbm_gym.model.scenarios import Scenario, load
from cbm_gym.model.system import AnyModel, System
from cbm_gym.policies import words
from cbm_gym.policies.plan import Plan, observed
from cbm_gym.policies.protocols import OnlineAgent
from cbm_gym.policies.system.plan import SystemPlan

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from cbm_gym.scoring.sensor_optimum import SensorOptimum
    from cbm_gym.scoring.system import SystemSolution

# A skill measured against a smaller share of the optimum would be mostly rounding.
_NO_HEADROOM = 1e-6


class AnySolution(Result, ABC):
    """The optimum of a model. Costs are per unit of time, in the long run.

    Attributes:
        cost: The least cost that any policy has. With a sensor, the middle of `bounds`.
        bounds: A lower and an upper bound on it.
        upper_bound_is_simulated: Whether the upper one is a confidence limit of four standard
            errors. That happens only with a sensor, where exact bounds are over 1% apart.
        policy: The optimal policy. With a sensor, an online agent that acts on the belief.
        threshold: t* in time units; `math.inf` if no unscheduled opportunity is ever taken;
            None outside the paper's model.
    """

    model: AnyModel
    policy: Plan | SystemPlan | OnlineAgent
    cost: float
    bounds: tuple[float, float]
    upper_bound_is_simulated: bool
    threshold: float | None
    _informed_cost: float

    def _figures(self) -> dict[str, str]:
        figures = {"cost": amount(self.cost)}
        if self.model.sensor:
            figures["bounds"] = " to ".join(map(amount, self.bounds))
        if self.threshold is not None:
            figures["threshold"] = amount(self.threshold)
        return figures | {
            "simple_cost": amount(self.simple_cost),
            "headroom": percent(self.headroom),
        }

    def plot(self) -> "Figure":
        """The optimal policy; with a sensor, the best found of the last reading."""
        from cbm_gym.reports import plots

        return plots.of_solution(self)

    @property
    @abstractmethod
    def memoryless_policy(self) -> Plan | SystemPlan:
        """`policy`; or with a sensor, the best policy found of the last reading alone."""

    @abstractmethod
    def describe(self) -> str:
        """The policy in plain words."""

    @property
    @abstractmethod
    def corrective_cost(self) -> float:
        """The cost of running to failure."""

    @property
    def simple_cost(self) -> float:
        """Of the best rule that ignores the clock, and in a system the other components."""
        return simple_cost(self.model)

    @property
    def headroom(self) -> float:
        """How far the best simple rule is above the optimum, as a share of the optimum."""
        headroom = self.simple_cost / self.cost - 1
        return headroom if headroom > _NO_HEADROOM else 0.0

    def gap(self, cost: float) -> float:
        return cost / self.cost - 1

    def skill(self, cost: float) -> float | None:
        """0 at the best simple rule and 1 at the optimum. None where there is no headroom."""
        if self.simple_cost <= self.bounds[1] * (1 + _NO_HEADROOM):
            return None
        return (self.simple_cost - cost) / (self.simple_cost - self.cost)


class Solution(AnySolution):
    """The optimum of one component."""

    model: Model
    policy: Plan | OnlineAgent

    def __init__(self, model: Model):
        self.model = model
        self.threshold = paper.optimal_threshold(model) if paper.applies(model) else None
        with waiting("Solving"):
            optimum = _sensor_optimum(model) if model.sensor else fully_observed(model)
        self.policy = optimum.plan if isinstance(optimum, Optimum) else optimum.agent()
        self.upper_bound_is_simulated = optimum.upper_bound_is_simulated
        self.cost = optimum.cost
        self.bounds = optimum.bounds
        # Decisions are valued on the true condition, so their regret is against this.
        self._informed_cost = fully_observed(model).cost

    @functools.cached_property
    def thresholds(self) -> tuple[float | None, ...] | None:
        """For each condition from 1, the residual time from which an unscheduled opportunity is
        taken to replace. An entry is None if its rule has another shape; all are, with a sensor.
        """
        if self.model.sensor:
            return None
        conditions = range(1, self.model.conditions + 1)
        return tuple(words.threshold_of(self.memoryless_policy, self.model, c) for c in conditions)

    @property
    def memoryless_policy(self) -> Plan:
        if not self.model.sensor:
            return fully_observed(self.model).plan
        return best_of_last_reading(self.model)[0]

    @property
    def corrective_cost(self) -> float:
        return paper.corrective_cost(self.model)

    def action_values(self, observations: ArrayLike) -> np.ndarray:
        """The cost to go after each action, for one observation or a batch. The least is best.

        They are relative: 0 is a new component just after a scheduled opportunity.
        """
        if self.model.sensor:
            raise InputError(
                "With a sensor, values depend on the belief and not on the observation. For "
                "those of the true condition, solve the model with sensor=None."
            )
        columns = observed(observations, self.model.conditions)
        values = fully_observed(self.model).action_values(*(column.ravel() for column in columns))
        return values.reshape(*columns[0].shape, self.model.actions)

    def describe(self) -> str:
        if not self.model.sensor:
            return words.describe(self.memoryless_policy, self.model)
        optimum = _sensor_optimum(self.model)
        rule = (
            f"With the last reading alone, the best rule found costs {amount(optimum.plan_cost)}:"
            f"\n{words.describe(optimum.plan, self.model)}"
        )
        if optimum.problem is not None:
            return (
                "Keep the chance of each condition up to date from all readings and failures, and "
                f"act on that belief.\n{rule}"
            )
        if math.isclose(*self.bounds):
            return f"Memory gains nothing here.\n{rule}"
        return f"The model is too large for a policy of the belief, which may cost less.\n{rule}"


def simple_cost(model: AnyModel) -> float:
    if not isinstance(model, System):
        return best_simple_rule(model)[1]
    from cbm_gym.exact.system import simple  # It loads numba and SciPy.

    return simple.best_simple_rule(model)[1]


def _sensor_optimum(model: Model) -> "SensorOptimum":
    from cbm_gym.scoring.sensor_optimum import sensor_optimum  # It loads numba and SciPy.

    return sensor_optimum(model)


@overload
def solve(model: Model) -> Solution: ...
@overload
def solve(model: System) -> "SystemSolution": ...
@overload
def solve(model: Scenario = "paper") -> "Solution | SystemSolution": ...
def solve(model: Scenario = "paper") -> AnySolution:
    """The optimum of a model or a system, a scenario's name or file, or an environment or id."""
    loaded = load(model)
    if not isinstance(loaded, System):
        return Solution(loaded)
    from cbm_gym.scoring.system import SystemSolution

    return SystemSolution(loaded)
