"""One component behind the `Problem` interface."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from gymnasium import spaces

from cbm_gym.core.encoder import Encoder, HistoryEncoder
from cbm_gym.core.problem import Problem, Scales
from cbm_gym.model.component import Model, mean_step, prices
from cbm_gym.problems.component.solver.evaluator import ComponentEvaluator
from cbm_gym.problems.component.solver.solver import ComponentSolver

if TYPE_CHECKING:
    from cbm_gym.problems.component.dynamics.simulator import ComponentSimulator


# The accelerated model's opportunities per period, and changes of condition per step.
_MOST_ARRIVALS = 12.0
_WEAR_PER_STEP = (0.25, 2.0)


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

    def accelerated(self) -> Problem:
        model = self.model
        if model.has_schedule:
            arrivals = min(model.unscheduled_rate, _MOST_ARRIVALS / model.period)
            model = dataclasses.replace(
                model, unscheduled_rate=arrivals, wear_rates=[1 / model.period] * model.conditions
            )
        wear = np.clip(np.array(self.model.wear_rates) * mean_step(self.model), *_WEAR_PER_STEP)
        model = dataclasses.replace(model, wear_rates=(wear / mean_step(model)).tolist())
        return ComponentProblem(model)

    def encoder(self) -> Encoder:
        from cbm_gym.problems.component.encoders import ConditionInputs

        return ConditionInputs(self.model.conditions)

    def history_encoders(self) -> Mapping[str, Callable[[], HistoryEncoder]]:
        from cbm_gym.problems.component.encoders import BeliefEncoder, EventEncoder

        return {
            "belief": lambda: BeliefEncoder(self.model),
            "events": lambda: EventEncoder(self.model),
        }
