"""What `solve` returns for a system. It loads numba and SciPy, so it is imported on use."""

import functools
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from cbm_gym.core.solution import AnySolution
from cbm_gym.core.solver import OPPORTUNISTIC, Solver
from cbm_gym.io.checks import InputError, shown
from cbm_gym.io.text import amount, percent
from cbm_gym.model.system import System, corrective_cost
from cbm_gym.problems.system.display import advice_text, describe
from cbm_gym.problems.system.policy import SystemPlan
from cbm_gym.problems.system.rules.advice import Advice, exact_advice
from cbm_gym.problems.system.rules.opportunistic import opportunistic_cost
from cbm_gym.problems.system.rules.simple import rule_cost, simple_limits
from cbm_gym.problems.system.solver.optimum import optimum_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class SystemSolution(AnySolution):
    """The optimum of a system. No one threshold describes it, so those attributes are None."""

    model: System
    policy: SystemPlan
    thresholds = None

    def __init__(self, solver: Solver, system: System):
        self._solver = solver
        self._optimum = optimum = optimum_of(system)
        self.model = system
        self.policy = optimum.plan
        self.cost = optimum.cost
        self.bounds = optimum.bounds
        self._informed_cost = optimum.cost
        self.threshold = None
        self.upper_bound_is_simulated = False

    @property
    def memoryless_policy(self) -> SystemPlan:
        return self.policy

    @property
    def simple_limits(self) -> dict[str, tuple[int, ...] | int]:
        """The best simple rule found, as arguments of `simple_rule`."""
        return simple_limits(self.model)

    @property
    def opportunistic_cost(self) -> float:
        """Of the best rule found with two limits and no clock. It is searched for on first use."""
        return opportunistic_cost(self.model)

    @property
    def corrective_cost(self) -> float:
        """The cost of running to failure. A component that would stay down is replaced at once."""
        return corrective_cost(self.model)

    @functools.cached_property
    def _advice(self) -> Advice:
        return exact_advice(self._optimum)

    def action_values(
        self, observations: ArrayLike, actions: ArrayLike | None = None
    ) -> np.ndarray:
        """The cost to go after the given actions, which broadcast against the observations.

        They are relative: 0 is all components new, just after a scheduled opportunity.
        """
        size = self.model.components
        try:
            seen = np.asarray(observations, np.float32)
            chosen = np.asarray(actions, float)
            shape = np.broadcast_shapes(seen.shape[:-1], chosen.shape[:-1])
            valid = chosen.shape[-1:] == (size,) and seen.ndim and np.isin(chosen, (0, 1)).all()
        except (TypeError, ValueError):
            valid = False
        if not valid:
            raise InputError(
                "A system has too many actions to list, so give observations and the actions to "
                f"value, each {size} zeros and ones, not {shown(actions)}."
            )
        seen, chosen = (
            np.broadcast_to(rows, (*shape, rows.shape[-1])).reshape(-1, rows.shape[-1])
            for rows in (seen, chosen)
        )
        decisions = self.policy.states.read(seen, chosen)
        return self._optimum.action_values(*decisions, *seen[:, -2:].T).reshape(shape)

    def describe(self) -> str:
        """A complete rule that can be followed by hand, its exact cost, and a worked example.

        It is the cheapest of the savings rule, each-alone and the opportunistic rule, or the last
        of those if that is within 0.5%. It is fitted on the first call. `policy` is the optimum.
        """
        gap = percent(max(self.gap(self._advice.chosen.cost), 0))
        comparison = f", {gap} above the optimum's {amount(self.cost)}"
        return advice_text.advice_in_words(self._advice, self.model, comparison)

    def _plot(self, title: str) -> "Figure":
        from cbm_gym.io import plotting
        from cbm_gym.problems.system.display import plot

        figure = plotting.new_figure(*plot.size_for(self.model))
        occupancy = plot.occupancy_of(self.policy, self.model)
        left, right = figure.subplots(1, 2, width_ratios=(3, 2))
        plot.draw_workload(left, occupancy)
        plot.draw_priorities(right, occupancy)
        plotting.set_title(figure, f"The optimal policy for {title}: cost {amount(self.cost)}")
        return figure

    def _text(self) -> str:
        system = self.model
        heading = f"The optimal policy has an action for each of {system.states:,} states"
        heading += ", at each time." if system.has_schedule else "."
        saving = percent(max(1 - self.cost / self.opportunistic_cost, 0))
        lines = [
            heading,
            f"It costs {amount(self.cost)} per unit of time.",
            f"It saves {saving} on the opportunistic rule, which costs "
            f"{amount(self.opportunistic_cost)}.",
            f"The best simple rule found costs {amount(self.simple_cost)}, and running to failure "
            f"{amount(self.corrective_cost)}.",
            "",
            self.describe(),
            *advice_text.alternative_in_words(self._advice),
        ]
        return "\n".join([*lines, "", describe.parts_in_words(system)])

    def _document(self) -> dict[str, Any]:
        return self._summary() | {
            "opportunistic_cost": self.opportunistic_cost,
            "simple_limits": self.simple_limits,
            "policy": self.policy._document(),
        }

    def _baseline_costs(self) -> dict[str, float]:
        return {
            OPPORTUNISTIC: self.opportunistic_cost,
            "best simple rule": self.simple_cost,
            "scheduled-only": rule_cost(self.model, 1, 0),
            "always": rule_cost(self.model, 1, 1),
            "corrective": self.corrective_cost,
        }
