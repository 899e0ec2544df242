"""The optimum and the simple rules, between which every agent is measured."""

from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from cbm_gym.core.agent import AnyAgent
from cbm_gym.io.checks import InputError

if TYPE_CHECKING:
    from cbm_gym.core.solution import AnySolution

OPPORTUNISTIC = "opportunistic rule"


class Solver(Protocol):
    """It is apart from the solution, since a problem too large to solve still has simple rules."""

    @property
    def why_no_optimum(self) -> str | None:
        """Why `solve` refuses. Results then have no gap, skill or regret."""
        return None

    @property
    def is_exact(self) -> bool:
        """False where the optimum is only bounded."""
        return True

    def solve(self) -> "AnySolution": ...

    def regrets(self, observations: np.ndarray, actions: np.ndarray) -> np.ndarray:
        """Q(action) - min Q for a batch of decisions, given their true observations."""

    def simple_rule(self, scheduled: Any, unscheduled: Any, shortfall: int) -> Any: ...

    def good_simple_rule(self) -> AnyAgent:
        """What `simulate` compares an agent with where there is no optimum, or a refusal."""
        raise InputError(self.why_no_optimum)

    def other_baselines(self) -> dict[str, AnyAgent]:
        """Where there is no optimum: the agents that a report shows beside that rule, by label."""
        return {}

    def simple_cost(self) -> float:
        """The cost at which skill is 0."""
