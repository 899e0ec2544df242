"""Checking the observations and actions that a user asks about."""

import math

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from cbm_gym.core.problem import Problem
from cbm_gym.io.checks import InputError, shown


def as_rows(name: str, given: ArrayLike, shape: tuple[int, ...], meaning: str) -> np.ndarray:
    """An array of numbers whose last axes have this shape."""
    try:
        array = np.asarray(given)
    except (TypeError, ValueError, RuntimeError):
        array = np.array(None)
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must be an array of numbers, not {shown(given)}.")
    if array.shape[max(array.ndim - len(shape), 0) :] != shape:
        raise InputError(
            f"{name} must have the shape (n, {shape[0]}), not {array.shape}. Each is {meaning}."
        )
    return array


def plain_meaning(problem: Problem) -> str:
    space = problem.observation_space
    low = int(space.low[:-2].min())
    high = int(space.high[:-2].max())
    conditions = f"the condition, from {low} to {high}"
    if problem.action_space.shape:
        conditions = f"{len(space.low) - 2} conditions, worst first within each part"
    if problem.scales.period == math.inf:
        return f"{conditions}, and then 1, 1, since there is no schedule"
    return (
        f"{conditions}; then 0, 0 at a scheduled opportunity, or else 1 and the residual time over "
        "the period, from 0 to 1"
    )


def can_occur(problem: Problem, observations: np.ndarray) -> np.ndarray:
    """A mask of the plain observations whose entries are in range and fit each other."""
    space = problem.observation_space
    *conditions, unscheduled, fractions = observations.T
    if problem.scales.period == math.inf:
        valid = (unscheduled == 1) & (fractions == 1)
    else:
        valid = (unscheduled == 0) | (unscheduled == 1)
        valid &= (fractions >= 0) & (fractions <= unscheduled)
    for column, low, high in zip(conditions, space.low, space.high, strict=False):
        valid &= (column >= low) & (column <= high) & (column == np.floor(column))
    return valid


def checked_actions(problem: Problem, given: ArrayLike) -> np.ndarray:
    space = problem.action_space
    if isinstance(space, spaces.Discrete):
        count = int(space.n)
        meaning = f"a whole number from 0 to {count - 1}"
    else:
        count = 2
        meaning = f"{space.shape[0]} zeros and ones, one for each component"
    actions = as_rows("actions", given, space.shape or (), meaning)
    valid = np.isin(actions, range(count))
    if not valid.all():
        raise InputError(f"An action is {meaning}, and actions holds {actions[~valid][0]:g}.")
    return actions.astype(np.intp)
