"""Recording an agent's regret as it plays."""

from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv

from cbm_gym.engine.regret import RegretAccumulator
from cbm_gym.io.checks import InputError
from cbm_gym.model.scenarios import Scenario
from cbm_gym.problems import problem_of
from cbm_gym.wrappers.base import SingleLayer, VectorLayer
from cbm_gym.wrappers.inner import stepped


class RegretRecord:
    """Watches an unwrapped environment, so it values the actions that really reach it."""

    def __init__(self, model: Scenario, size: int):
        self._problem = problem_of(model)
        self._regrets = RegretAccumulator(self._problem, size)
        self._action_shape = size, *(self._problem.action_space.shape or ())
        self._summed = 0.0
        self.time = 0.0
        self.decisions = 0

    def __call__(self, core: Any, step: Callable[[Any], Any], actions: Any) -> Any:
        observations = core._simulator.true_observations(core._simulator.observe())
        result = step(actions)
        # A next-step reset is no decision, and neither is a step past the horizon.
        durations = stepped(result[4], "duration")
        decided = np.asarray(durations > 0)
        counted = None if decided.all() else decided.ravel()
        self._regrets.add(observations, np.reshape(actions, self._action_shape), counted)
        self.time += float(np.sum(durations))
        self.decisions += int(decided.sum())
        return result

    def total_regret(self) -> float:
        self._summed += float(self._regrets.take().sum())
        best = self._problem.solver.solve()
        return self._summed - (best.cost - best._informed_cost) * self.time


class _Recording:
    """Sums the regret of every decision, over all episodes and sub-environments.

    Regret is computed from the optimum, so it is kept on the wrapper and never shown in info.
    It is measured against the best that is possible with the sensor, or with the prior.

    Attributes:
        total_regret: In the model's money.
        time: The time that the decisions covered.
        decisions: How many were taken.
        regret: `total_regret` over `time`.
    """

    def _start(self, env: gym.Env | VectorEnv) -> None:
        core: Any = env.unwrapped
        if not hasattr(core, "_simulator"):
            raise InputError(
                "RecordRegret needs a cbm-gym environment, single or as the native vector."
            )
        if reason := core._problem.solver.why_no_optimum:
            raise InputError(f"RecordRegret needs the optimum. {reason}")
        self._record = RegretRecord(core._problem.model, core._simulator.size)
        core._watch(self._record)

    @property
    def decisions(self) -> int:
        return self._record.decisions

    @property
    def time(self) -> float:
        """The time that the decisions covered."""
        return self._record.time

    @property
    def total_regret(self) -> float:
        """In the model's money. With a sensor, against the best that is possible with it."""
        return self._record.total_regret()

    @property
    def regret(self) -> float:
        """Per unit of time. It tends to the agent's cost less the optimal cost."""
        return self.total_regret / self.time if self.time else 0.0


class RecordRegret(_Recording, SingleLayer):
    __doc__ = _Recording.__doc__

    def __init__(self, env: gym.Env):
        super().__init__(env)
        self._start(env)


class VectorRecordRegret(_Recording, VectorLayer):
    __doc__ = _Recording.__doc__

    def __init__(self, env: VectorEnv):
        super().__init__(env)
        self._start(env)
