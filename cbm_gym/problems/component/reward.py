"""The reward of the ready ids of one component, whether or not its rates are known."""

from typing import Any

import numpy as np
from numba import float64
from numpy import ascontiguousarray, empty

from cbm_gym.core.problem import Problem
from cbm_gym.engine.compiled import compiled, inlined
from cbm_gym.engine.layout import FLOAT64


def reference(problem: Problem) -> tuple[float, float]:
    """The best simple rule's cost rate, and the scale. A prior's are those of its means."""
    known = problem.known
    # Failures may be free in a system, and then only its prices and downtime give a scale.
    return known.solver.simple_cost(), known.scales.failure_cost or known.scales.step_cost


def centred(cost: Any, duration: Any, cost_rate: float, scale: float) -> Any:
    """The reward of one step, or of an array of them."""
    return (cost_rate * duration - cost) / scale


inlined_centred = inlined(centred)


def centred_batch(rewards: Any, durations: Any, cost_rate: float, scale: float) -> np.ndarray:
    """`centred` of minus these rewards, in one compiled call unless they need broadcasting."""
    rewards = ascontiguousarray(rewards, FLOAT64)
    durations = ascontiguousarray(durations, FLOAT64)
    if rewards.ndim == durations.ndim == 1:
        out = empty(len(rewards))
        if _centre(rewards, durations, cost_rate, scale, out):
            return out
    return centred(-rewards, durations, cost_rate, scale)


@compiled(float64[::1], float64[::1], float64, float64, float64[::1])
def _centre(
    rewards: np.ndarray, durations: np.ndarray, cost_rate: float, scale: float, out: np.ndarray
) -> bool:
    if len(durations) != len(out):
        return False
    for i in range(len(out)):
        out[i] = inlined_centred(-rewards[i], durations[i], cost_rate, scale)
    return True
