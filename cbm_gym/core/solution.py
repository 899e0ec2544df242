"""What the optimum of every problem offers, and the words and JSON that the problems share."""

import math
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

from cbm_gym.core.agent import Policy
from cbm_gym.core.solver import Solver
from cbm_gym.io.result import Result
from cbm_gym.io.text import amount, between, percent
from cbm_gym.model.prior import Prior
from cbm_gym.model.scenarios import title_of
from cbm_gym.model.system import AnyModel

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DOCUMENTED = (
    "cost",
    "bounds",
    "upper_bound_is_simulated",
    "threshold",
    "thresholds",
    "simple_cost",
    "corrective_cost",
    "headroom",
    "model",
)


# A skill measured against a smaller fraction of the optimum would be mostly rounding.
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

    model: AnyModel | Prior
    policy: Any
    cost: float
    bounds: tuple[float, float]
    upper_bound_is_simulated: bool
    threshold: float | None
    # The cost of the policy that `Solver.regrets` compares each decision with.
    _informed_cost: float
    _solver: Solver

    def _statistics(self) -> dict[str, str]:
        statistics = {"cost": amount(self.cost)}
        if not self._solver.is_exact:
            statistics["bounds"] = " to ".join(map(amount, self.bounds))
        if self.threshold is not None:
            statistics["threshold"] = amount(self.threshold)
        return statistics | {
            "simple_cost": amount(self.simple_cost),
            "headroom": percent(self.headroom),
        }

    def plot(self) -> "Figure":
        """The optimal policy; with a sensor, the best found of the last reading."""
        return self._plot(title_of(self.model))

    @abstractmethod
    def _plot(self, title: str) -> "Figure": ...

    @abstractmethod
    def _text(self) -> str:
        """What `cbm-gym solve` prints."""

    @abstractmethod
    def _document(self) -> dict[str, Any]:
        """What `cbm-gym solve --json` prints."""

    def _summary(self) -> dict[str, Any]:
        """The part of that which all problems have."""
        return {name: getattr(self, name) for name in DOCUMENTED}

    @abstractmethod
    def _baseline_costs(self) -> dict[str, float]:
        """The exact costs that a report sets beside an agent's, by label."""

    @property
    @abstractmethod
    def memoryless_policy(self) -> Policy:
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
        return self._solver.simple_cost()

    @property
    def headroom(self) -> float:
        """How far the best simple rule is above the optimum, as a fraction of the optimum."""
        headroom = self.simple_cost / self.cost - 1
        return headroom if headroom > _NO_HEADROOM else 0.0

    def gap(self, cost: float) -> float:
        return cost / self.cost - 1

    def skill(self, cost: float) -> float | None:
        """0 at the best simple rule and 1 at the optimum. None where there is no headroom."""
        if self.simple_cost <= self.bounds[1] * (1 + _NO_HEADROOM):
            return None
        return (self.simple_cost - cost) / (self.simple_cost - self.cost)


def cost_in_words(best: AnySolution) -> list[str]:
    """The optimal cost, and what it saves on running to failure and on the best simple rule."""
    exact = best._solver.is_exact
    lines = [f"It costs {amount(best.cost)} per unit of time." if exact else bounds_in_words(best)]
    saves, most = ("saves", best.cost) if exact else ("saves at least", best.bounds[1])
    others = {"running to failure": best.corrective_cost, "the best simple rule": best.simple_cost}
    for name, cost in others.items():
        if math.isclose(cost, most):
            lines.append(
                f"{name.capitalize()} costs the same{'' if exact else ' as the upper bound'}."
            )
        else:
            lines.append(
                f"It {saves} {percent(1 - most / cost)} on {name}, which costs {amount(cost)}."
            )
    return lines


def bounds_in_words(best: AnySolution) -> str:
    lower, upper = best.bounds
    simulated = " The upper bound is a confidence limit, from simulation."
    return (
        f"With a sensor the optimum is only bounded: {between(best.bounds)}, "
        f"{percent(upper / lower - 1)} apart.{simulated * best.upper_bound_is_simulated}"
    )
