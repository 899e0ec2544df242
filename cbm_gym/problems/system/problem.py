"""A system behind the `Problem` interface."""

import functools
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from gymnasium import spaces

from cbm_gym.core.encoder import Encoder
from cbm_gym.core.evaluator import NoExactScore
from cbm_gym.core.problem import Problem, Scales
from cbm_gym.model.system import System, each_component, failure_rate, has_downtime
from cbm_gym.problems.system.solver.evaluator import SystemEvaluator
from cbm_gym.problems.system.solver.solver import SystemSolver

if TYPE_CHECKING:
    from cbm_gym.problems.system.dynamics.simulator import SystemSimulator


@dataclass(frozen=True)
class SystemProblem(Problem):
    _model: System

    env_id: ClassVar[str] = "CBMSystem-v0"

    @property
    def model(self) -> System:
        return self._model

    @property
    def observation_space(self) -> spaces.Box:
        parts = each_component(self.model)
        worst = [p.worst_condition for p in parts]
        new = [p.conditions for p in parts]
        return spaces.Box(*np.array([[*worst, 0, 0], [*new, 1, 1]], np.float32))

    @property
    def action_space(self) -> spaces.MultiDiscrete:
        return spaces.MultiDiscrete([2] * self.model.components)

    @property
    def scales(self) -> Scales:
        system = self.model
        parts = self.model.parts
        own = max(p.cost_failure + max(p.cost_scheduled, p.cost_unscheduled) for p in parts)
        if has_downtime(system):  # That of one component, until an opportunity that is no failure.
            wait = 1 / (system.unscheduled_rate + 1 / system.period)
            own += wait * max(part.cost_downtime or 0.0 for part in parts)
        return Scales(
            period=system.period,
            step=1 / (system.unscheduled_rate + 1 / system.period + sum(map(failure_rate, parts))),
            lifetime=max(sum(1 / rate for rate in part.wear_rates) for part in parts),
            failure_cost=max(part.cost_failure for part in parts) or own,
            step_cost=own + max(system.setup_scheduled, system.setup_unscheduled) + system.overtime,
        )

    @functools.cached_property
    def solver(self) -> SystemSolver:
        return SystemSolver(self)

    def evaluator(self) -> SystemEvaluator:
        if reason := self.solver.why_no_optimum:
            raise NoExactScore(reason)
        return SystemEvaluator(self)

    def simulator(self, size: int, traced: bool = False) -> "SystemSimulator":
        from cbm_gym.problems.system.dynamics.simulator import SystemSimulator

        return SystemSimulator(self.model, size, traced=traced)

    def encoder(self) -> Encoder:
        from cbm_gym.problems.system.encoder import SystemInputs

        return SystemInputs(self.model)
