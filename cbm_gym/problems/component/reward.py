"""The reward of the ready ids of one component, whether or not its rates are known."""

from typing import Any

from cbm_gym.core.problem import Problem


def reference(problem: Problem) -> tuple[float, float]:
    """The best simple rule's cost rate, and the scale. A prior's are those of its means."""
    known = problem.known
    # Failures may be free in a system, and then only its prices and downtime give a scale.
    return known.solver.simple_cost(), known.scales.failure_cost or known.scales.step_cost


def centred(cost: Any, duration: Any, cost_rate: float, scale: float) -> Any:
    """The reward of one step, or of an array of them."""
    return (cost_rate * duration - cost) / scale
