"""The count of a learner's decisions. It sits beneath all wrappers, and copies share it."""

import os
import uuid
import weakref
from collections.abc import Callable
from typing import Any

import numpy as np

from cbm_gym.io.checks import InputError
from cbm_gym.wrappers.inner import stepped
from cbm_gym.wrappers.regret import RegretRecord

_OTHER_PROCESS = (
    "A task's environments cannot play in another process, where their decisions would not be "
    "counted. Use task.make_envs(count), which is faster too."
)
_LIVING: weakref.WeakValueDictionary[str, "StepCounter"] = weakref.WeakValueDictionary()


class BudgetSpent(BaseException):
    """Ends training at the step that would pass the budget. A learner need not catch it."""


class Budget:
    """The decisions that a learner may take, and what is known of how it took them.

    Attributes:
        unbroken_from: The count at which play last moved to another environment or episode.
    """

    def __init__(self, steps: int, on_step: Callable[[int], None]):
        self.steps = steps
        self._on_step = on_step
        self._process = os.getpid()
        self.spent = self.unbroken_from = 0
        self.records: list[RegretRecord] = []
        self._place = 0, 0.0

    def spend(self, decisions: int) -> None:
        if os.getpid() != self._process:
            raise InputError(_OTHER_PROCESS)
        if self.spent + decisions > self.steps:
            raise BudgetSpent
        self._on_step(self.spent)
        self.spent += decisions

    def note_place(self, env: int, time: float, decisions: int) -> None:
        if env != self._place[0] or time < self._place[1]:
            self.unbroken_from = self.spent - decisions
        self._place = env, time


class StepCounter:
    """Watches one environment, and every copy of it."""

    def __init__(self, budget: Budget, record: RegretRecord | None):
        self._budget = budget
        self._record = record
        self._name = uuid.uuid4().hex
        _LIVING[self._name] = self
        budget.records += [record] if record else []

    def __reduce__(self) -> tuple[Callable[[str], "StepCounter"], tuple[str]]:
        return _counter_named, (self._name,)

    def __call__(self, core: Any, step: Callable[[Any], Any], actions: Any) -> Any:
        size = core._simulator.size
        self._budget.spend(size)
        result = self._record(core, step, actions) if self._record else step(actions)
        self._budget.note_place(id(core), np.ravel(stepped(result[4], "time"))[0], size)
        return result


def _counter_named(name: str) -> StepCounter:
    if name not in _LIVING:
        raise InputError(_OTHER_PROCESS)
    return _LIVING[name]
