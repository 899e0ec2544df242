"""The exact belief about the condition, given readings, actions and the times of failures."""

import contextlib
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numba import float64
from numpy.typing import ArrayLike

from cbm_gym.engine.compiled import compiled
from cbm_gym.io.checks import InputError, shown
from cbm_gym.model.component import MAX_EVENTS_PER_STEP, moves, reading_probabilities
from cbm_gym.model.scenarios import Scenario, load_component

_TERMS = 18  # Enough for 16 digits when at most one event is expected.


@compiled(float64[:, ::1], float64[::1], float64[::1], float64[::1])
def _carry(beliefs: np.ndarray, times: np.ndarray, rates: np.ndarray, term: np.ndarray) -> None:
    """Carry each belief forward in place, given that there was no failure, by uniformization.

    `beliefs` has the shape (size, n) and `times` (size,). `rates` and the scratch `term` have (n,).
    """
    n = len(rates)
    fastest = max(rates)
    for row in range(len(beliefs)):
        belief = beliefs[row]
        pieces = math.ceil(fastest * times[row])
        for _ in range(pieces):
            piece = times[row] / pieces
            for i in range(n):
                term[i] = belief[i]
            for k in range(1, _TERMS):
                for i in range(n):
                    inflow = rates[i + 1] * term[i + 1] if i + 1 < n else 0.0
                    term[i] = ((fastest - rates[i]) * term[i] + inflow) * (piece / k)
                    belief[i] += term[i]
            total = sum(belief)
            for i in range(n):
                belief[i] /= total


class BeliefFilter:
    """The probability of each condition, from 1, for one component or a batch of rows."""

    def __init__(self, model: Scenario):
        model = load_component(model, "A belief")
        self._model = model
        self._moves = moves(model)
        self._sensor = reading_probabilities(model)
        self._rates = np.array(model.wear_rates)
        self._longest = 100 * MAX_EVENTS_PER_STEP / max(model.wear_rates)  # No step is so long.

    def update(
        self, belief: ArrayLike, action: ArrayLike, observation: ArrayLike, info: Mapping[str, Any]
    ) -> np.ndarray:
        """The belief at this opportunity, from that at the last and the action taken there.

        At a reset, where `info["time"]` is 0, those two make no difference.
        """
        n = self._model.conditions
        readings = _whole_numbers("An observation's reading", observation, 1, n, entry=0)
        if self._model.sensor is None:
            return self._sensor[readings - 1].copy()
        actions = _whole_numbers("action", action, 0, self._model.actions - 1)
        try:
            beliefs = np.asarray(belief, float)
            if beliefs.shape[-1] == n and (np.isfinite(beliefs) & (beliefs >= 0)).all():
                updated = self._updated(beliefs, actions, readings, info)
                if np.isfinite(updated).all():  # A belief of all zeros gives NaN.
                    return updated
        except (KeyError, IndexError, TypeError, ValueError):
            pass
        raise InputError(
            f"belief (of {n} probabilities), action and observation need a row for each component, "
            "and info must be the one that came with the observation."
        )

    def _updated(
        self,
        beliefs: np.ndarray,
        actions: np.ndarray,
        readings: np.ndarray,
        info: Mapping[str, Any],
    ) -> np.ndarray:
        """`update`, for arrays that are known to be in range."""
        n = self._model.conditions
        likelihoods = self._sensor.T[readings - 1]
        if self._model.sensor is None:
            return likelihoods
        moved = np.ascontiguousarray((beliefs[..., None, :] @ self._moves[actions])[..., 0, :])
        renewed = (info["failures"] > 0) | (info["time"] == 0)
        moved[renewed] = np.arange(n) == n - 1
        elapsed = np.where(renewed, info["time_since_failure"], info["duration"])
        times = np.full(moved.shape[:-1], elapsed, float).reshape(-1)
        # The work grows with the time, and compiled code cannot be interrupted.
        if moved.shape != likelihoods.shape or not ((times >= 0) & (times <= self._longest)).all():
            raise InputError("The observation and info must come from a step of this model.")
        _carry(moved.reshape(-1, n), times, self._rates, np.empty(n))
        return weighed(moved, likelihoods)


def _whole_numbers(
    name: str, given: ArrayLike, least: int, most: int, entry: int | None = None
) -> np.ndarray:
    """`given`, or one entry of each of its rows, as checked integers."""
    with contextlib.suppress(IndexError, TypeError, ValueError):
        values = np.asarray(given, float)
        values = values if entry is None else values[..., entry]
        if ((values >= least) & (values <= most) & (values == np.floor(values))).all():
            return values.astype(int)
    raise InputError(f"{name} must be a whole number from {least} to {most}, not {shown(given)}.")


def weighed(beliefs: np.ndarray, likelihoods: np.ndarray) -> np.ndarray:
    """Bayes' rule. A reading that the belief rules out replaces the belief."""
    joint = beliefs * likelihoods
    for fallback in (likelihoods, beliefs):
        joint = np.where(joint.any(-1, keepdims=True), joint, fallback)
    return joint / joint.sum(-1, keepdims=True)
