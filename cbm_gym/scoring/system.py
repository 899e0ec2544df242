"""What `solve` and `score` do for a system. It loads numba and SciPy, so it is imported on use."""

import functools
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from cbm_gym.exact.system.habits import Habits
from cbm_gym.exact.system.long_run import LongRun
from cbm_gym.exact.system.mistakes import SystemMistake, costliest
from cbm_gym.exact.system.optimum import optimum_of
from cbm_gym.exact.system.process import process_of
from cbm_gym.exact.system.simple import best_simple_rule
from cbm_gym.io.checks import InputError, shown
from cbm_gym.model.system import System, failure_rate
from cbm_gym.policies.protocols import Policy
from cbm_gym.policies.system.plan import SystemPlan
from cbm_gym.policies.system.switch_points import as_plan, rough_plan
from cbm_gym.scoring.solve import AnySolution

_ROUGH_TOLERANCE = 1e-5


class SystemSolution(AnySolution):
    """The optimum of a system. No one threshold describes it, so those attributes are None."""

    model: System
    policy: SystemPlan
    thresholds = None

    def __init__(self, system: System):
        self._optimum = optimum = optimum_of(system)
        self.model, self.policy = system, optimum.plan
        self.cost, self.bounds, self._informed_cost = optimum.cost, optimum.bounds, optimum.cost
        self.threshold = None
        self.upper_bound_is_simulated = False

    @property
    def memoryless_policy(self) -> SystemPlan:
        return self.policy

    @property
    def simple_limits(self) -> dict[str, tuple[int, ...]]:
        """The best simple rule found, as arguments of `simple_rule`: a limit for each part."""
        return dict(zip(("scheduled", "unscheduled"), best_simple_rule(self.model)[0], strict=True))

    @property
    def corrective_cost(self) -> float:
        return sum(part.cost_failure * failure_rate(part) for part in self.model.parts)

    @functools.cached_property
    def _habits(self) -> Habits:
        return Habits(self._optimum.long_run)

    def action_values(
        self, observations: ArrayLike, actions: ArrayLike | None = None
    ) -> np.ndarray:
        """The cost to go after the given actions, which broadcast against the observations.

        They are relative: 0 is all components new, just after a scheduled opportunity.
        """
        size = self.model.components
        try:
            seen, chosen = np.asarray(observations, np.float32), np.asarray(actions, float)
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
        """What the policy does in the situations that it meets, in plain words."""
        return self._habits.describe()


def exact_cost(
    policy: Policy, system: System, progress: Callable[[float], None]
) -> tuple[SystemPlan, dict[str, float], tuple[SystemMistake, ...]]:
    """The policy as switch points, its cost by kind, and its costliest mistakes."""
    run = LongRun(process_of(system), as_plan(policy, system, progress))
    return run.plan, run.cost_by_kind, tuple(costliest(run, optimum_of(system)))


def rough_cost(policy: Policy, system: System) -> float:
    """For a learning curve: on a coarser clock, and with no check against real play."""
    return LongRun(process_of(system), rough_plan(policy, system), _ROUGH_TOLERANCE).cost
