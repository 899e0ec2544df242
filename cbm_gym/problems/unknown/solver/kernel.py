"""The compiled loops of the solver: one step back in time, and reading the table."""

import numpy as np
from numba import float32, float64, int64

from cbm_gym.engine.compiled import compiled, inlined

_MATRIX = float64[:, ::1]
_LAYER = float64[:, :, ::1]
_LAYERS = float64[:, :, :, ::1]


@compiled(_LAYERS, _LAYERS, int64[:, ::1], _LAYER, *[_MATRIX] * 4, _LAYER, *[float64] * 3)
def step_back(
    values: np.ndarray,
    carried: np.ndarray,
    first: np.ndarray,
    weights: np.ndarray,
    worn_hazards: np.ndarray,
    new_hazards: np.ndarray,
    worn_increment: np.ndarray,
    new_increment: np.ndarray,
    replaces: np.ndarray,
    arrivals: float,
    cost_failure: float,
    cost_unscheduled: float,
) -> None:
    """One semi-Lagrangian step of the trapezoid rule, in place.

    The implicit half couples a node only to itself and to higher counts, so one pass from high
    counts to low solves it exactly.

    Args:
        values: Receives V, with shape (condition, worn count, new count, split).
        carried: V plus half a step of its slope, at the later time and then at this one.
        first: With `weights`, of shapes (condition, split) and (condition, split, 4), interpolates
            to where each node is at the later time if its condition holds.
        worn_hazards: With `new_hazards`, posterior means times half a step, by count and split.
        worn_increment: With `new_increment`, the `increment_matrix` of each count.
        replaces: The probability of replacing at an unscheduled opportunity, shaped as one
            condition's values; or empty, for the better action.
        arrivals: The rate of unscheduled opportunities times half a step.
    """
    _, worn_counts, new_counts, splits = values.shape
    for i in range(worn_counts - 1, -1, -1):
        for j in range(new_counts - 1, -1, -1):
            worn = values[0, i, j]
            new = values[1, i, j]
            for c in range(2):
                _carry_back(carried[c, i, j], first[c], weights[c], values[c, i, j])
            for above in range(i + 1, min(i + 4, worn_counts)):
                _add_exits(worn, worn_hazards[i], worn_increment[i, above], values[1, above, j])
            for above in range(j + 1, min(j + 4, new_counts)):
                _add_exits(new, new_hazards[j], new_increment[j, above], values[0, i, above])

            worn_own = worn_increment[i, i]
            new_own = new_increment[j, j]
            for x in range(splits):
                failing = worn_hazards[i, x]
                wearing = new_hazards[j, x]
                # V₂ = intercept + slope·V₁, which leaves one equation in V₁.
                discount = 1 / (1 + wearing)
                intercept = new[x] * discount
                slope = wearing * new_own * discount
                numerator = worn[x] + failing * (cost_failure + worn_own * intercept)
                denominator = 1 + failing * (1 - worn_own * slope)
                renewal = cost_unscheduled + intercept
                if len(replaces):
                    taken = arrivals * replaces[i, j, x]
                else:
                    taken = arrivals * (numerator * (1 - slope) > renewal * denominator)
                solved = (numerator + taken * renewal) / (denominator + taken * (1 - slope))
                worn[x] = solved
                new[x] = intercept + slope * solved
            for c in range(2):
                for x in range(splits):
                    carried[c, i, j, x] = 2 * values[c, i, j, x] - carried[c, i, j, x]


@inlined
def _carry_back(row: np.ndarray, first: np.ndarray, weights: np.ndarray, copy: np.ndarray) -> None:
    for x in range(len(row)):
        total = 0.0
        for offset in range(4):
            total += weights[x, offset] * row[np.uint64(first[x] + offset)]
        copy[x] = total
    for x in range(len(row)):
        row[x] = copy[x]


@inlined
def _add_exits(row: np.ndarray, hazards: np.ndarray, weight: float, after: np.ndarray) -> None:
    if weight:
        for x in range(len(row)):
            row[x] += weight * hazards[x] * after[x]


@compiled(_LAYER, *[_MATRIX] * 4, *[float64] * 3)
def unscheduled_margins(
    out: np.ndarray,
    worn_means: np.ndarray,
    new_means: np.ndarray,
    worn_exits: np.ndarray,
    new_exits: np.ndarray,
    cost_failure: float,
    cost_scheduled: float,
    cost_unscheduled: float,
) -> None:
    """A smooth function that is positive where plug-in replaces at an unscheduled opportunity.

    It has the sign of `KnownRates.difference` less the price. The inputs are by count and split,
    and the `exits` are 1 - exp(-mean · residual time).
    """
    cheaper = min(cost_scheduled, cost_unscheduled)
    for i in range(len(worn_means)):
        for j in range(len(new_means)):
            for x in range(out.shape[2]):
                total = worn_means[i, x] + new_means[j, x]
                either = worn_exits[i, x] + new_exits[j, x] * (1 - worn_exits[i, x])
                rise = (worn_means[i, x] * cost_failure - total * cheaper) * either
                out[i, j, x] = rise - total * (cost_unscheduled - cheaper)


@compiled(_MATRIX, _MATRIX)
def fractions_positive(out: np.ndarray, margins: np.ndarray) -> None:
    """The fraction of each node's grid interval, along a row, in which the margin is positive.

    Plug-in's values jump where its action changes. Taking the action at a node for all of it
    would make the error first order in the spacing.
    """
    last = margins.shape[1] - 1
    for i in range(len(margins)):
        row = margins[i]
        out[i, 0] = row[0] > 0
        out[i, last] = row[last] > 0
        for x in range(last - 1):
            change = max(abs(row[x + 2] - row[x]) / 2, 1e-300)
            out[i, x + 1] = min(max(0.5 + row[x + 1] / change, 0.0), 1.0)


@compiled(float32[:, :, :, ::1], int64[:, ::1], _LAYER, float64[::1])
def interpolate(table: np.ndarray, first: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    """Tensor-product interpolation, given `first` by (axis, point) and weights (axis, point, 4)."""
    for point in range(len(out)):
        t = first[0, point]
        i = first[1, point]
        j = first[2, point]
        x = first[3, point]
        total = 0.0
        for a in range(4):
            for b in range(4):
                for c in range(4):
                    weight = weights[0, point, a] * weights[1, point, b] * weights[2, point, c]
                    if weight:  # Small counts are nodes, so most weights are zero.
                        for d in range(4):
                            entry = table[t + a, i + b, j + c, x + d]
                            total += weight * weights[3, point, d] * entry
        out[point] = total
