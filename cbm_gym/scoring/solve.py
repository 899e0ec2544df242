"""`solve` and `simple_rule`: the two policies that every other is measured between."""

from typing import TYPE_CHECKING, Any, overload

from cbm_gym.model.component import Model
from cbm_gym.model.scenarios import Scenario
from cbm_gym.model.system import System
from cbm_gym.problems import problem_of

if TYPE_CHECKING:
    from cbm_gym.problems.component.policy import Plan
    from cbm_gym.problems.component.solution import Solution
    from cbm_gym.problems.system.rules.limit_rule import LimitRule, Limits
    from cbm_gym.problems.system.solution import SystemSolution


@overload
def solve(model: Model) -> "Solution": ...
@overload
def solve(model: System) -> "SystemSolution": ...
@overload
def solve(model: Scenario = "paper") -> Any: ...  # A name may mean any kind of problem.
def solve(model: Scenario = "paper") -> Any:
    """The optimum of a model or a system, a scenario's name or file, or an environment or id."""
    return problem_of(model).solver.solve()


@overload
def simple_rule(model: Model, scheduled: int = 0, unscheduled: int = 0) -> "Plan": ...
@overload
def simple_rule(
    model: System, scheduled: "Limits" = 0, unscheduled: "Limits" = 0, shortfall: int = 0
) -> "LimitRule": ...
def simple_rule(
    model: Scenario, scheduled: Any = 0, unscheduled: Any = 0, shortfall: int = 0
) -> Any:
    """Replace at or below these conditions, whatever the residual time.

    In a system, each limit is one number for all the parts, or a list with one for each. With a
    `shortfall`, an unscheduled opportunity is used only when some part has at least that many
    fewer working components than it needs.
    """
    return problem_of(model).solver.simple_rule(scheduled, unscheduled, shortfall)
