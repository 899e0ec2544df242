"""What `solve` returns for a prior with a horizon."""

import functools
from typing import TYPE_CHECKING, Any, NoReturn

from numpy.typing import ArrayLike

from cbm_gym.core.solution import AnySolution
from cbm_gym.core.solver import Solver
from cbm_gym.io.checks import InputError
from cbm_gym.io.text import amount, percent
from cbm_gym.model.prior import Prior
from cbm_gym.problems.unknown.display.describe import describe
from cbm_gym.problems.unknown.policy import BayesPolicy
from cbm_gym.problems.unknown.solver import known_rates
from cbm_gym.problems.unknown.solver.optimum import BayesOptimum

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class BayesSolution(AnySolution):
    """The Bayes optimum. A cost is an episode's expected total, over the episode's length.

    Attributes:
        cost: The least cost of any agent that knows the prior and not the rates.
        bounds: `cost` less and plus an estimate of its numerical error.
        policy: The Bayes-optimal policy, for the observations of `CBMUnknown-v0`.
        simple_cost: That of `plug-in`, which takes the posterior means for the true rates.
    """

    model: Prior
    policy: BayesPolicy
    threshold = thresholds = None
    upper_bound_is_simulated = False

    def __init__(self, solver: Solver, optimum: BayesOptimum):
        self._solver = solver
        self._optimum = optimum
        self.model = optimum.prior
        self.policy = BayesPolicy(optimum)
        self.bounds = optimum.bounds
        self.cost = self._informed_cost = optimum.cost

    def _statistics(self) -> dict[str, str]:
        return super()._statistics() | {"informed_cost": amount(self.informed_cost)}

    @functools.cached_property
    def informed_cost(self) -> float:
        """The long-run cost of an agent that is given the rates, averaged over the prior."""
        return known_rates.informed_cost(self.model)

    @property
    def corrective_cost(self) -> float:
        return known_rates.corrective_cost(self.model)

    @property
    def memoryless_policy(self) -> BayesPolicy:
        """`policy`, since the observation holds all that an agent could remember."""
        return self.policy

    def action_values(self, observations: ArrayLike, actions: ArrayLike | None = None) -> NoReturn:
        raise InputError(
            "With unknown rates there are no exact action values. For those of known rates, solve "
            "a scenario that has them. The Bayes-optimal action is policy(observation)."
        )

    def describe(self) -> str:
        return describe(self._optimum)

    def _plot(self, title: str) -> "Figure":
        from cbm_gym.problems.unknown.display.plot import policy_figure

        heading = f"The Bayes-optimal policy for {title}: cost {amount(self.cost)}"
        return policy_figure(self._optimum, heading)

    def _text(self) -> str:
        return "\n".join(
            [
                f"The Bayes-optimal policy for {self.model.periods} periods:",
                self.describe(),
                "",
                f"It costs {amount(self.cost)} per unit of time.",
                f"Plug-in, which ignores the uncertainty, costs {amount(self.simple_cost)}: "
                f"{percent(self.headroom)} more.",
                f"Running to failure costs {amount(self.corrective_cost)}.",
                f"With known rates, the long-run optimum averages {amount(self.informed_cost)}.",
            ]
        )

    def _document(self) -> dict[str, Any]:
        return self._summary() | {"informed_cost": self.informed_cost, "policy": None}

    def _baseline_costs(self) -> dict[str, float]:
        return {"plug-in": self.simple_cost, "corrective": self.corrective_cost}
