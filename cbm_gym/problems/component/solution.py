"""What `solve` returns for one component."""

import functools
import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from cbm_gym import paper
from cbm_gym.core.agent import OnlineAgent
from cbm_gym.core.problem import Problem
from cbm_gym.core.solution import AnySolution, cost_in_words
from cbm_gym.core.values import without_column_axis
from cbm_gym.io.checks import InputError, shown
from cbm_gym.io.progress import waiting
from cbm_gym.io.text import amount
from cbm_gym.model.component import Model
from cbm_gym.problems.component.display.describe import describe, threshold_of
from cbm_gym.problems.component.policy import Plan, limit_plan, observed
from cbm_gym.problems.component.sensor.last_reading import best_of_last_reading
from cbm_gym.problems.component.solver.evaluation import Chain
from cbm_gym.problems.component.solver.optimum import Optimum, fully_observed
from cbm_gym.problems.component.solver.simple import best_simple_rule

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from cbm_gym.problems.component.sensor.optimum import SensorOptimum


class Solution(AnySolution):
    """The optimum of one component.

    Attributes:
        threshold: t* in the model's time, or None outside the paper's assumptions.
        upper_bound_is_simulated: Whether, with a sensor, the upper end of `bounds` is statistical.
    """

    model: Model
    policy: Plan | OnlineAgent

    def __init__(self, problem: Problem, model: Model):
        self._problem = problem
        self._solver = problem.solver
        self.model = model
        self.threshold = paper.optimal_threshold(model) if paper.applies(model) else None
        with waiting("Solving"):
            optimum = _sensor_optimum(problem, model) if model.sensor else fully_observed(model)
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
        return tuple(threshold_of(self.memoryless_policy, self.model, c) for c in conditions)

    @property
    def memoryless_policy(self) -> Plan:
        """`policy`, or with a sensor the best policy found of the last reading."""
        if not self.model.sensor:
            return fully_observed(self.model).plan
        return best_of_last_reading(self.model)[0]

    @property
    def corrective_cost(self) -> float:
        return paper.corrective_cost(self.model)

    def action_values(
        self, observations: ArrayLike, actions: ArrayLike | None = None
    ) -> np.ndarray:
        """The cost to go after the given actions, which broadcast against the observations; or with
        none, after each action. The least is best.

        They are relative: 0 is a new component just after a scheduled opportunity.
        """
        if self.model.sensor:
            raise InputError(
                "With a sensor, values depend on the belief and not on the observation. For "
                "those of the true condition, solve the model with sensor=None."
            )
        columns = observed(observations, self.model.conditions)
        values = fully_observed(self.model).action_values(*(column.ravel() for column in columns))
        values = values.reshape(*columns[0].shape, self.model.actions)
        if actions is None:
            return values
        try:
            given = without_column_axis(np.asarray(actions, float), columns[0].shape)
            chosen = given[..., None] == np.arange(self.model.actions)
            if chosen.any(-1).all():
                return (values * chosen).sum(-1)
        except (TypeError, ValueError):
            pass
        raise InputError(
            f"actions must hold an action from 0 to {self.model.actions - 1} for each observation, "
            f"not {shown(actions)}."
        )

    def describe(self) -> str:
        if not self.model.sensor:
            return describe(self.memoryless_policy, self.model)
        optimum = _sensor_optimum(self._problem, self.model)
        rule = (
            f"With the last reading alone, the best rule found costs {amount(optimum.plan_cost)}:"
            f"\n{describe(optimum.plan, self.model)}"
        )
        if optimum.belief_mdp is not None:
            return (
                "Keep the probability of each condition up to date from all readings and failures, "
                f"and act on that belief.\n{rule}"
            )
        if math.isclose(*self.bounds):
            return f"Memory gains nothing here.\n{rule}"
        return f"The model is too large for a policy of the belief, which may cost less.\n{rule}"

    def _plot(self, title: str) -> "Figure":
        from cbm_gym.io import plotting
        from cbm_gym.problems.component.display.plot import draw_policy

        model = self.model
        what = "The best policy of the last reading" if model.sensor else "The optimal policy"
        cost = Chain(model).cost(self.memoryless_policy) if model.sensor else self.cost
        figure = plotting.new_figure(7, min(2.4 + 0.3 * model.conditions, 8))
        draw_policy(figure.add_subplot(), self.memoryless_policy, model)
        plotting.set_title(figure, f"{what} for {title}: cost {amount(cost)}")
        return figure

    def _text(self) -> str:
        model = self.model
        title = "The best policy found" if model.sensor else "The optimal policy"
        heading = f"{title} (condition 1 is the worst, and {model.conditions} is new):"
        lines = [heading, self.describe(), "", *cost_in_words(self)]
        if self.headroom:
            rule = describe(best_simple_rule(model)[0], model)
            lines += ["", "The best simple rule, which ignores the clock:", rule]
        return "\n".join(lines)

    def _document(self) -> dict[str, Any]:
        policy = None if self.model.sensor else self.memoryless_policy._document()
        return self._summary() | {"policy": policy}

    def _baseline_costs(self) -> dict[str, float]:
        chain = Chain(self.model)
        return {
            "best simple rule": self.simple_cost,
            "scheduled-only": chain.cost(limit_plan(self.model, 1, 0)),
            "always": chain.cost(limit_plan(self.model, 1, 1)),
            "corrective": paper.corrective_cost(self.model),
        }


def _sensor_optimum(problem: Problem, model: Model) -> "SensorOptimum":
    # It loads numba and SciPy.
    from cbm_gym.problems.component.sensor.optimum import sensor_optimum

    return sensor_optimum(problem, model)  # type: ignore[arg-type]
