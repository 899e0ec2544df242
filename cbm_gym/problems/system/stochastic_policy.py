"""A system's stochastic policy written down in full: for each state, probabilities over time."""

from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from cbm_gym.model.system import Shape, System
from cbm_gym.problems.system.dynamics.downtime import with_forced
from cbm_gym.problems.system.policy import TICKS, SystemPlan, require_shape, ticks_of
from cbm_gym.problems.system.solver.states import States, states_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Knots times components. So many smooth ones still fit in a `policy.json`.
MAX_PROBABILITIES = 25_000_000
# Each probability is a whole number of these, which a float32 holds exactly.
UNIT = 2.0**-24


class StochasticSystemPlan:
    """A memoryless policy that replaces each component independently, with its own probability.

    It is both a function of one observation and an object with Stable-Baselines3's `predict`.

    Attributes:
        scheduled: The probabilities at a scheduled opportunity, by state and component.
        keys: Rising, state · TICKS + the tick of a knot. Each state has one at tick 0.
        unscheduled: The probabilities at an unscheduled opportunity, by knot and component. They
            are linear between a state's knots, and constant after its last.
    """

    def __init__(
        self, shape: Shape, scheduled: np.ndarray, keys: np.ndarray, unscheduled: np.ndarray
    ):
        """The knots may be in any order. Those within a constant run are dropped."""
        keys, order = np.unique(keys, return_index=True)
        unscheduled = _rounded(unscheduled[order])
        is_first = keys % TICKS == 0
        changes = (unscheduled[1:] != unscheduled[:-1]).any(1) & ~is_first[1:]
        kept = is_first | np.append(False, changes) | np.append(changes, False)
        self.shape = shape
        self.keys = keys[kept]
        self.unscheduled = unscheduled[kept]
        observations = self.states.observations(np.arange(len(scheduled)), 0, 0)
        self.scheduled = _rounded(with_forced(observations, scheduled))

    def __repr__(self) -> str:
        return f"<StochasticSystemPlan for {len(self.scheduled):,} states>"

    @property
    def states(self) -> States:
        return states_of(self.shape)

    def probabilities_at(
        self, states: np.ndarray, unscheduled: ArrayLike, fractions: ArrayLike
    ) -> np.ndarray:
        keys = states * TICKS + ticks_of(fractions)
        before = np.searchsorted(self.keys, keys, "right") - 1
        after = np.minimum(before + 1, len(self.keys) - 1)
        after = np.where(self.keys[after] % TICKS, after, before)
        passed = (keys - self.keys[before]) / np.maximum(self.keys[after] - self.keys[before], 1)
        between = self.unscheduled[before]
        between += passed.astype(np.float32)[:, None] * (self.unscheduled[after] - between)
        scheduled = np.broadcast_to(np.equal(unscheduled, 0), states.shape)
        between[scheduled] = self.scheduled[states[scheduled]]
        return between.clip(0, 1, out=between)

    def probabilities(self, observations: ArrayLike) -> np.ndarray:
        """The probability of replacing each component, for one observation or a batch."""
        single = np.ndim(observations) == 1
        rows = np.reshape(observations, (1, -1)) if single else observations
        states = self.states.read(rows)[0]
        found = self.probabilities_at(states, *np.asarray(rows, np.float32)[:, -2:].T)
        return (found[0] if single else found).astype(float)

    def __call__(self, observation: ArrayLike) -> np.ndarray:
        return self.probabilities(observation)

    def predict(self, observation: ArrayLike, *_: object, **__: object) -> tuple[np.ndarray, None]:
        """It always samples, from NumPy's global generator, which SB3 seeds."""
        probabilities = self.probabilities(observation)
        return (np.random.random(probabilities.shape) < probabilities).astype(np.int64), None

    def fitted_to(self, system: System) -> "StochasticSystemPlan":
        """This plan, without the choices that never come up."""
        require_shape(self.shape, system)
        if system.has_schedule:
            return self
        states = np.arange(len(self.scheduled))
        always = self.probabilities_at(states, True, 1.0)
        return StochasticSystemPlan(self.shape, np.zeros_like(always), states * TICKS, always)

    def _document(self) -> dict[str, Any]:
        from cbm_gym.problems.system.stochastic_file import to_document

        return to_document(self)

    def _draw(self, axes: "Axes", system: System) -> None:
        from cbm_gym.problems.system.display import plot
        from cbm_gym.problems.system.solver.stochastic_occupancy import StochasticOccupancy

        plot.draw_workload(axes, StochasticOccupancy(self, system))


def _rounded(probabilities: np.ndarray) -> np.ndarray:
    return (np.rint(probabilities / UNIT) * UNIT).astype(np.float32, copy=False)


AnySystemPlan: TypeAlias = SystemPlan | StochasticSystemPlan
