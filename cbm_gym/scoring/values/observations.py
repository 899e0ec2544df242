"""The observations and actions of an id, as a user gives them: checked, and made plain."""

import functools
import math
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from cbm_gym.core.problem import Problem
from cbm_gym.io.checks import InputError, shown

_TOLERANCE = 1e-5


class PlainObservations:
    def __init__(self, problem: Problem):
        self._space = problem.observation_space
        self._is_system = bool(problem.action_space.shape)
        self._has_schedule = problem.scales.period < math.inf
        self.width = self._space.shape[0]

    @property
    def meaning(self) -> str:
        conditions = f"the condition, from 1 to {self._space.high[0]:g}"
        if self._is_system:
            conditions = f"{len(self._space.low) - 2} conditions, worst first within each part"
        if not self._has_schedule:
            return f"{conditions}, and then 1, 1, since there is no schedule"
        return (
            f"{conditions}; then 0, 0 at a scheduled opportunity, or else 1 and the residual time "
            "over the period, from 0 to 1"
        )

    def as_array(self, given: ArrayLike) -> np.ndarray:
        return _numbers("observations", given, (self.width,), self.meaning)

    def plain(self, rows: np.ndarray) -> np.ndarray:
        """For a batch, which it refuses unless all of it can occur."""
        self._require(self._can_occur(rows), rows)
        return rows

    def of_plain(self, observations: np.ndarray) -> np.ndarray:
        return observations

    def _can_occur(self, observations: np.ndarray) -> np.ndarray:
        *conditions, unscheduled, fractions = np.ascontiguousarray(observations.T)
        if self._has_schedule:
            valid = (unscheduled == 0) | (unscheduled == 1)
            valid &= (fractions >= 0) & (fractions <= unscheduled)
        else:
            valid = (unscheduled == 1) & (fractions == 1)
        for column, low, high in zip(conditions, self._space.low, self._space.high, strict=False):
            valid &= (column >= low) & (column <= high) & (column == np.floor(column))
        return valid

    def _require(self, valid: np.ndarray, rows: np.ndarray) -> None:
        if not valid.all():
            wrong = int(valid.argmin())
            entries = ", ".join(f"{entry:.6g}" for entry in rows[wrong][:40].tolist())
            raise InputError(f"An observation here is {self.meaning}. It is not [{entries}].")


class ReadyObservations(PlainObservations):
    """Those of `ConditionObservation`. The plain ones are a linear function of them."""

    def __init__(self, problem: Problem):
        super().__init__(problem)
        self._problem = problem
        self.width = problem.encoder().space.shape[0]

    @property
    def meaning(self) -> str:
        return (
            f"the {self.width} inputs of a ready id, which ConditionObservation makes. For plain "
            "observations and the plain reward, give the scenario in place of the id"
        )

    def plain(self, rows: np.ndarray) -> np.ndarray:
        with np.errstate(invalid="ignore", over="ignore"):
            columns = (self._decoder @ rows.T).astype(np.float32)
            np.rint(columns[:-1], out=columns[:-1])
            columns[-1] = columns[-1].clip(0, 1) * columns[-2]
        observations = np.ascontiguousarray(columns.T)
        self._require(self._can_occur(columns.T), rows)
        wrong = ~(np.abs(self.of_plain(observations) - rows) <= _TOLERANCE)
        if wrong.any():
            self._require(~wrong.any(1), rows)
        return observations

    def of_plain(self, observations: np.ndarray) -> np.ndarray:
        return self._problem.encoder()(observations)

    @functools.cached_property
    def _decoder(self) -> np.ndarray:
        """By least squares, on each condition of each component at three times."""
        low, high = (bound[:-2].astype(int) for bound in (self._space.low, self._space.high))
        examples = np.array(
            [
                [*high[:k], condition, *high[k + 1 :], *clock]
                for k in range(len(high))
                for condition in range(low[k], high[k] + 1)
                for clock in ((0, 0), (1, 0.5), (1, 1))
            ],
            np.float32,
        )
        return np.linalg.lstsq(self.of_plain(examples).astype(float), examples.astype(float))[0].T


def checked_actions(problem: Problem, given: ArrayLike) -> np.ndarray:
    space = problem.action_space
    if isinstance(space, spaces.Discrete):
        count = int(space.n)
        meaning = f"a whole number from 0 to {count - 1}"
    else:
        count = 2
        meaning = f"{space.shape[0]} zeros and ones, one for each component"
    actions = _numbers("actions", given, space.shape or (), meaning)
    valid = np.isin(actions, range(count))
    if not valid.all():
        raise InputError(f"An action is {meaning}, and actions holds {actions[~valid][0]:g}.")
    return actions.astype(np.intp)


def detached(given: Any) -> Any:
    """NumPy cannot read a tensor that has a gradient, is on a GPU or is of a type that it lacks."""
    return given.detach().cpu().double() if hasattr(given, "detach") else given


def _numbers(name: str, given: ArrayLike, shape: tuple[int, ...], meaning: str) -> np.ndarray:
    """An array of numbers whose last axes have this shape."""
    try:
        array = np.asarray(detached(given))
    except (TypeError, ValueError, RuntimeError):
        array = np.array(None)
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must be an array of numbers, not {shown(given)}.")
    if array.shape == (0,):
        return array.reshape(0, *shape)
    if array.shape[max(array.ndim - len(shape), 0) :] != shape:
        raise InputError(
            f"{name} must have the shape (n, {shape[0]}), not {array.shape}. Each is {meaning}."
        )
    return array
