"""A system's policy written down in full: for each state, switch points in the residual time."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from cbm_gym.io.checks import InputError
from cbm_gym.model.compatibility import require_kind, shape_in_words
from cbm_gym.model.system import PartShape, Shape, System, shape_of
from cbm_gym.problems.system.solver.states import States, states_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Switches fall on ticks of the period. The middle of each tick is still a float32.
TICKS = 2**22
MAX_SWITCHES = 5_000_000


class SystemPlan:
    """A deterministic, memoryless policy of a system.

    It is both a function of one observation and an object with Stable-Baselines3's `predict`.

    Attributes:
        scheduled: Each state's choice at a scheduled opportunity.
        keys: Rising, state · TICKS + the tick at which an interval starts. Each state has one
            at tick 0.
        choices: Each interval's choice at an unscheduled opportunity.
    """

    def __init__(self, shape: Shape, scheduled: np.ndarray, keys: np.ndarray, choices: np.ndarray):
        """Of intervals with the same key, the last is kept."""
        order = np.argsort(keys, kind="stable")
        order = order[np.append(np.diff(keys[order]) > 0, True)]
        keys = keys[order]
        choices = choices[order]
        differs = (keys % TICKS == 0) | np.append(True, np.diff(choices) != 0)
        self.shape = shape
        self.keys = keys[differs]
        self.choices = choices[differs]
        self.scheduled = self.states.with_failed_replaced(scheduled.astype(np.int64))
        for array in (self.scheduled, self.keys, self.choices):
            array.setflags(write=False)  # Solutions are cached, and share their plans.

    def __setstate__(self, state: dict[str, Any]) -> None:
        """In a pickle of version 0.1.0, a part's shape lacks its worst condition, which was 1."""
        shape = tuple(PartShape(*(*part, 1)[:3]) for part in state["shape"])
        vars(self).update(state, shape=shape)

    def __repr__(self) -> str:
        states = len(self.scheduled)
        switches = len(self.keys) - len(self.scheduled)
        return f"<SystemPlan for {states:,} states, with {switches:,} switch points>"

    @staticmethod
    def timeless(shape: Shape, scheduled: np.ndarray, unscheduled: np.ndarray) -> "SystemPlan":
        return SystemPlan(shape, scheduled, np.arange(len(scheduled)) * TICKS, unscheduled)

    @property
    def states(self) -> States:
        return states_of(self.shape)

    def interval_at(self, states: np.ndarray, fractions: ArrayLike) -> np.ndarray:
        return np.searchsorted(self.keys, states * TICKS + ticks_of(fractions), "right") - 1

    def choices_at(
        self, states: np.ndarray, unscheduled: ArrayLike, fractions: ArrayLike
    ) -> np.ndarray:
        between = self.choices[self.interval_at(states, fractions)]
        return np.where(unscheduled, between, self.scheduled[states])

    def __call__(self, observation: ArrayLike) -> np.ndarray:
        """The action, for one observation or a batch."""
        single = np.ndim(observation) == 1
        rows = np.reshape(observation, (1, -1)) if single else observation
        states = self.states.read(rows)[0]
        choices = self.choices_at(states, *np.asarray(rows, np.float32)[:, -2:].T)
        actions = self.states.actions(states, choices).astype(np.int64)
        return actions[0] if single else actions

    def probabilities(self, observations: ArrayLike) -> np.ndarray:
        """The probability of replacing each component, which is 0 or 1."""
        return self(observations).astype(float)

    def predict(self, observation: ArrayLike, *_: object, **__: object) -> tuple[np.ndarray, None]:
        return self(observation), None

    def fitted_to(self, system: System) -> "SystemPlan":
        """This plan, without the choices that never come up."""
        require_shape(self.shape, system)
        if system.has_schedule:
            return self
        states = np.arange(len(self.scheduled))
        return SystemPlan.timeless(self.shape, states, self.choices[self.interval_at(states, 1.0)])

    def _document(self) -> dict[str, Any]:
        from cbm_gym.problems.system.policy_file import to_document

        return to_document(self)

    def _draw(self, axes: "Axes", system: System) -> None:
        from cbm_gym.problems.system.display import plot

        plot.draw_workload(axes, plot.occupancy_of(self, system))


def ticks_of(fractions: ArrayLike) -> np.ndarray:
    return np.minimum(np.multiply(fractions, TICKS).astype(np.int64), TICKS - 1)


def require_shape(shape: Shape, system: System) -> None:
    require_kind(system, System)
    if shape != shape_of(system):
        raise InputError(
            f"The policy is for a system of {shape_in_words(shape)}, and the scenario has "
            f"{shape_in_words(shape_of(system))}. Use the scenario that it was made for."
        )


def limit_choices(states: States, limits: Sequence[int] | int) -> np.ndarray:
    """In each state, replace whatever is at or below its part's limit: at 0, the failed ones."""
    replaced = states.condition_of <= np.broadcast_to(limits, len(states.shape))[states.part_of]
    return states.choices_of(states.counts * replaced)
