"""Policies that are written down in full, as switch points in the residual time."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from cbm_gym.core.agent import sample
from cbm_gym.io.checks import InputError, number, shown, whole
from cbm_gym.model.compatibility import require_kind
from cbm_gym.model.component import NOTHING, REPAIR, REPLACE, Model
from cbm_gym.model.scenarios import Scenario, load_component

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Probabilities may have been rounded to float32, and edges may be sums.
_SUM_TOLERANCE = 2e-6
_EDGE_TOLERANCE = 1e-7


class Plan:
    """A memoryless policy that is constant on intervals of residual time.

    It is both a function of one observation and an object with Stable-Baselines3's `predict`.

    Attributes:
        edges: Fractions of the period, rising from 0 to 1. Interval k starts at `edges[k]`.
        unscheduled: Probabilities, by interval, condition (or reading) and action.
        scheduled: The same at a scheduled opportunity, by condition and action.
    """

    # For a table of a stochastic policy: finer edges, and the policy's outputs beside them.
    _queried: tuple[np.ndarray, np.ndarray] | None = None

    def __init__(self, edges: ArrayLike, unscheduled: ArrayLike, scheduled: ArrayLike):
        edges = _checked_edges(edges)
        unscheduled = _checked_probabilities("unscheduled", unscheduled)
        scheduled = _checked_probabilities("scheduled", scheduled)
        if scheduled.ndim != 2 or unscheduled.shape != (len(edges) - 1, *scheduled.shape):
            raise InputError(
                f"With {len(edges)} edges, unscheduled needs the shape ({len(edges) - 1}, "
                "conditions, actions) and scheduled (conditions, actions), not "
                f"{unscheduled.shape} and {scheduled.shape}."
            )
        self._store(edges, unscheduled, scheduled)

    def _store(self, edges: ArrayLike, unscheduled: np.ndarray, scheduled: np.ndarray) -> None:
        """Drop the empty intervals, and merge neighbours that are alike."""
        edges = np.asarray(edges, float)
        wide = np.diff(edges) > 0
        starts = edges[:-1][wide]
        unscheduled = unscheduled[wide]
        differs = np.append(True, (unscheduled[1:] != unscheduled[:-1]).any((1, 2)))
        self.edges = np.append(starts[differs], 1.0)
        self.unscheduled = unscheduled[differs]
        self.scheduled = scheduled.copy()
        for array in (self.edges, self.unscheduled, self.scheduled):
            array.setflags(write=False)  # Solutions are cached, and share their plans.
        self.conditions, self.actions = scheduled.shape
        # The scheduled opportunity goes last, where the index -1 finds it.
        self.table = np.concatenate([self.unscheduled, self.scheduled[None]])
        self.deterministic = bool((self.table.max(-1) == 1).all())

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__} that switches at {shown(self.edges[1:-1].tolist())} periods>"
        )

    @staticmethod
    def of_actions(
        edges: ArrayLike, unscheduled: ArrayLike, scheduled: ArrayLike, actions: int
    ) -> "Plan":
        """A deterministic plan, from action numbers in place of rows of probabilities."""
        choices = np.arange(whole("actions", actions, 2, REPAIR + 1))
        tables = []
        for name, given in (("unscheduled", unscheduled), ("scheduled", scheduled)):
            tables.append(_numbers(given)[..., None] == choices)
            if not tables[-1].any(-1).all():
                raise InputError(
                    f"{name} must hold actions from 0 to {choices[-1]}, not {shown(given)}."
                )
        return Plan(edges, *tables)

    def interval_at(self, fractions: ArrayLike) -> np.ndarray:
        return np.searchsorted(self.edges[1:-1], fractions, "right")

    stretch_at = interval_at  # Its name in version 0.1.0.

    def probabilities(self, observations: ArrayLike) -> np.ndarray:
        """The probability of each action, for one observation or a batch."""
        conditions, unscheduled, fractions = observed(observations, self.conditions)
        return self.table[
            np.where(unscheduled, self.interval_at(fractions), -1), conditions - 1
        ].copy()

    def __call__(self, observation: ArrayLike) -> Any:
        """The action; or, if the plan is stochastic, the probability of each."""
        probabilities = self.probabilities(observation)
        return probabilities.argmax(-1).tolist() if self.deterministic else probabilities

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
    ) -> tuple[np.ndarray, None]:
        """A stochastic plan always samples, from NumPy's global generator, which SB3 seeds."""
        probabilities = self.probabilities(observation)
        if self.deterministic:
            return np.asarray(probabilities.argmax(-1)), None
        return sample(probabilities, np.random.random(probabilities.shape[:-1])), None

    def fitted_to(self, model: Model) -> "Plan":
        """This plan with the model's actions, and without the choices that never come up."""
        require_kind(model, Model)
        if self.conditions != model.conditions:
            raise InputError(
                f"The policy is for {self.conditions} conditions, and the scenario has "
                f"{model.conditions}. Use the scenario that it was made for."
            )
        if self.table[..., model.actions :].any():
            raise InputError("The policy repairs, and the scenario has no repair. Add one.")
        table = np.zeros((*self.table.shape[:2], model.actions))
        table[..., : self.actions] = self.table[..., : model.actions]
        if model.has_schedule:
            return unchecked_plan(self.edges, table[:-1], table[-1])
        return unchecked_plan([0, 1], table[-2:-1], table[-1])

    def _document(self) -> dict[str, Any]:
        from cbm_gym.problems.component.policy_file import to_document

        return to_document(self)

    def _draw(self, axes: "Axes", model: Model) -> None:
        from cbm_gym.problems.component.display.plot import draw_policy
        from cbm_gym.problems.component.solver.optimum import fully_observed

        draw_policy(axes, self, model, None if model.sensor else fully_observed(model).plan)


class ThresholdPolicy(Plan):
    """Replace a component in condition 1 at every scheduled opportunity, and at an unscheduled
    one if the residual time is at least `threshold`.

    `threshold` is in the model's time, and `math.inf` means scheduled opportunities only. A list
    gives one threshold each for conditions 1, 2, …; better conditions are left alone.
    """

    def __init__(self, model: Scenario, threshold: float | Sequence[float]):
        model = load_component(model, "ThresholdPolicy")
        given = [number("threshold", t) for t in np.array(threshold, object).reshape(-1)]
        if not 1 <= len(given) <= model.conditions or min(given) < 0:
            raise InputError(
                f"threshold must be a time of 0 or more, or a list of up to {model.conditions}, "
                f"not {shown(threshold)}."
            )
        self.threshold = threshold
        fractions = np.ones(model.conditions)
        fractions[: len(given)] = [1 if t >= model.period else t / model.period for t in given]
        edges = np.array(sorted({0.0, *fractions.tolist(), 1.0}))
        certain = np.eye(model.actions)
        unscheduled = certain[np.where(edges[:-1, None] >= fractions, REPLACE, NOTHING)]
        self._store(edges, unscheduled, certain[limit_actions(model.conditions, len(given))])


def unchecked_plan(edges: ArrayLike, unscheduled: np.ndarray, scheduled: np.ndarray) -> Plan:
    """For the solvers, which make many plans that are valid by construction."""
    plan = Plan.__new__(Plan)
    plan._store(edges, unscheduled, scheduled)
    return plan


def deterministic_plan(
    edges: ArrayLike, unscheduled: ArrayLike, scheduled: ArrayLike, actions: int
) -> Plan:
    """`Plan.of_actions`, unchecked."""
    certain = np.eye(actions)
    return unchecked_plan(edges, certain[np.asarray(unscheduled)], certain[np.asarray(scheduled)])


def limit_actions(conditions: int, replace_up_to: int, repair_up_to: int = 0) -> list[int]:
    return [
        REPLACE if condition <= replace_up_to else REPAIR if condition <= repair_up_to else NOTHING
        for condition in range(1, conditions + 1)
    ]


def observed(observations: ArrayLike, n: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The conditions, whether unscheduled, and the residual fractions in checked observations."""
    array = _numbers(observations)
    # CBMUnknown-v0's observations go on with what monitoring shows.
    if array.ndim and array.shape[-1] in (3, 4 + 2 * n):
        conditions = array[..., 0]
        unscheduled = array[..., 1]
        fractions = array[..., 2]
        valid = (conditions >= 1) & (conditions <= n) & (conditions == np.floor(conditions))
        valid &= ((unscheduled == 0) | (unscheduled == 1)) & (fractions >= 0) & (fractions <= 1)
        if valid.all():
            return conditions.astype(int), unscheduled == 1, fractions
    raise InputError(
        f"An observation is [condition from 1 to {n}, unscheduled 0 or 1, residual time over "
        f"the period from 0 to 1], not {shown(observations)}."
    )


def limit_plan(model: Model, scheduled: int = 0, unscheduled: int = 0) -> Plan:
    """Replace at or below these conditions, whatever the residual time."""
    n = model.conditions
    between = [limit_actions(n, unscheduled)]
    return deterministic_plan([0, 1], between, limit_actions(n, scheduled), model.actions)


def _numbers(given: ArrayLike) -> np.ndarray:
    """NaN stands for anything that is not an array of numbers, and fails every check of range."""
    try:
        return np.asarray(given, float)
    except (TypeError, ValueError):
        return np.array(math.nan)


def _checked_edges(given: ArrayLike) -> np.ndarray:
    edges = _numbers(given)
    rising = edges.ndim == 1 and len(edges) > 1 and (np.diff(edges) >= 0).all()
    if not (rising and edges[0] == 0 and abs(edges[-1] - 1) <= _EDGE_TOLERANCE):
        raise InputError(
            f"edges must rise from 0 to 1, not {shown(given)}. They are residual times divided by "
            "the period."
        )
    return np.minimum(edges, 1)


def _checked_probabilities(name: str, given: ArrayLike) -> np.ndarray:
    table = _numbers(given)
    if table.ndim < 2 or not table.size or table.shape[-1] not in (2, REPAIR + 1):
        raise InputError(
            f"{name} needs a row of 2 or 3 probabilities for each condition, not {shown(given)}. "
            "For action numbers, use Plan.of_actions."
        )
    valid = (table >= 0).all(-1) & (np.abs(table.sum(-1) - 1) <= _SUM_TOLERANCE)
    if not valid.all():
        raise InputError(
            f"Each row of {name} must be probabilities that sum to 1, not "
            f"{table[~valid][0].tolist()}."
        )
    return table
