"""Recording an agent's regret as it plays."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorEnv, VectorWrapper

from cbm_gym.exact.optimum import fully_observed
from cbm_gym.io.checks import InputError
from cbm_gym.model.component import NOTHING
from cbm_gym.scoring.regret import RegretLedger
from cbm_gym.scoring.solve import solve
from cbm_gym.wrappers.inner import stepped


class _Recording:
    """Sums the regret of every decision, over all episodes and members.

    Regret uses the answer, so it is kept on the wrapper and never shown in info.

    Attributes:
        decisions: How many were made.
        time: How much time they covered.
    """

    def _start(self, env: Any) -> None:
        core = env.unwrapped
        if not hasattr(core, "_fleet") or hasattr(core, "prior"):
            raise InputError(
                "RecordRegret needs CBM-v0, single or as the native vector environment. "
                "For unknown rates, use the command cbm-gym regret."
            )
        self._model, self._fleet = core.model, core._fleet
        self._ledger = RegretLedger(self._model, self._fleet.size)
        self._summed, self.time, self.decisions = 0.0, 0.0, 0

    @property
    def total_regret(self) -> float:
        """In the model's money. With a sensor, against the best that is possible with it."""
        self._summed += float(self._ledger.take().sum())
        blindness = solve(self._model).cost - fully_observed(self._model).cost
        return self._summed - blindness * self.time

    @property
    def regret(self) -> float:
        """Per unit of time. It tends to the agent's cost less the optimal cost."""
        return self.total_regret / self.time if self.time else 0.0


class RecordRegret(_Recording, gym.Wrapper, RecordConstructorArgs):
    __doc__ = _Recording.__doc__

    def __init__(self, env: gym.Env):
        RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)
        self._start(env)

    def step(self, action: Any) -> Any:
        before = self._fleet.conditions(), self._fleet.observe()
        result = self.env.step(action)
        self._ledger.add(*before, action)
        self.time += result[4]["duration"]
        self.decisions += 1
        return result


class VectorRecordRegret(_Recording, VectorWrapper):
    __doc__ = _Recording.__doc__

    def __init__(self, env: VectorEnv):
        VectorWrapper.__init__(self, env)
        self._start(env)

    def step(self, actions: Any) -> Any:
        conditions, observations = self._fleet.conditions(), self._fleet.observe()
        result = self.env.step(actions)
        decided = stepped(result[4], "time") > 0
        if not decided.all():
            # A next-step reset is no decision. Leaving a new component alone has no regret.
            conditions = np.where(decided, conditions, self._model.conditions)
            actions = np.where(decided, actions, NOTHING)
        self._ledger.add(conditions, observations, actions)
        self.time += float(stepped(result[4], "duration").sum())
        self.decisions += int(decided.sum())
        return result
