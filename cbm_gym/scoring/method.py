"""What a result was measured on."""

import math
from dataclasses import dataclass

from cbm_gym.scoring.adapters.base import AS_GIVEN
from cbm_gym.scoring.adapters.wrapped import WrappedAgent


@dataclass(frozen=True)
class Method:
    """What was scored. It prints as a sentence.

    Attributes:
        wrappers: Those that may change what the agent sees or does, innermost first.
        actions: "greedy" or "sampled"; or "as given", for an agent that has only one kind.
        resolution: The spacing of the grid of residual times, as a fraction of the period. None
            where there was no grid: in a simulation, or for a policy that is already a table.
        state_changed: For an exact score, whether the agent or a wrapper keeps state, such as a
            count of calls, that changed while its actions held. The score is that of those actions.
    """

    wrappers: tuple[str, ...]
    actions: str
    resolution: float | None
    state_changed: bool = False

    def __str__(self) -> str:
        actions = "Its actions" if self.actions == AS_GIVEN else f"Its {self.actions} actions"
        wrappers = f"through {', '.join(self.wrappers)}" if self.wrappers else "with no wrappers"
        grid = (
            f", on a grid of 1/{1 / self.resolution:,.0f} of the period" if self.resolution else ""
        )
        state = " Its state changed while it was checked, though its actions did not."
        return f"{actions} were taken {wrappers}{grid}.{state * self.state_changed}"


def method_of(
    agent: WrappedAgent, grid_points: int | None = None, state_changed: bool = False
) -> Method:
    has_grid = grid_points and agent.problem.scales.period < math.inf
    return Method(
        tuple(agent.stack.names),
        agent.adapter.mode,
        1 / grid_points if has_grid and grid_points else None,
        state_changed,
    )
