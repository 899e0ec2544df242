"""One component behind the `Problem` interface."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from gymnasium import spaces

from cbm_gym.core.encoder import Encoder, HistoryEncoder
from cbm_gym.core.problem import Problem, Scales
from cbm_gym.model.component import Model, mean_step, prices
from cbm_gym.problems.component.encoders import BeliefEncoder, ConditionInputs, EventEncoder
from cbm_gym.problems.component.solver.evaluator import ComponentEvaluator
from cbm_gym.problems.component.solver.solver import ComponentSolver

if TYPE_CHECKING:
    from cbm_gym.problems.component.dynamics.simulator import ComponentSimulator


@dataclass(frozen=True)
class ComponentProblem(Problem):
    _model: Model

    env_id: ClassVar[str] = "CBM-v0"

    @property
    def model(self) -> Model:
        return self._model

    @property
    def observation_space(self) -> spaces.Box:
        return spaces.Box(*np.array([[1, 0, 0], [self.model.conditions, 1, 1]], np.float32))

    @property
    def action_space(self) -> spaces.Discrete:
        return spaces.Discrete(self.model.actions)

    @property
    def scales(self) -> Scales:
        model = self.model
        return Scales(
            period=model.period,
            step=mean_step(model),
            lifetime=sum(1 / rate for rate in model.wear_rates),
            failure_cost=model.cost_failure,
            step_cost=model.cost_failure + max(map(max, prices(model))),
        )

    @functools.cached_property
    def solver(self) -> ComponentSolver:
        return ComponentSolver(self)

    def evaluator(self) -> ComponentEvaluator:
        return ComponentEvaluator(self)

    def simulator(self, size: int, traced: bool = False) -> "ComponentSimulator":
        from cbm_gym.problems.component.dynamics.simulator import ComponentSimulator

        return ComponentSimulator(self.model, size, traced=traced)

    def encoder(self) -> Encoder:
        return ConditionInputs(self.model.conditions)

    def history_encoders(self) -> Mapping[str, Callable[[], HistoryEncoder]]:
        return {
            "belief": lambda: BeliefEncoder(self.model),
            "events": lambda: EventEncoder(self.model),
        }
