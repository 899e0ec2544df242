"""The rates that maximise the likelihood, and their standard errors."""

import numpy as np
from scipy import optimize

from cbm_gym.io.checks import InputError, shown
from cbm_gym.logs.estimation.intervals import BROKE_DOWN, STILL_WORKING, Intervals
from cbm_gym.logs.estimation.likelihood import MIN_PROBABILITY, Floats, Likelihood
from cbm_gym.logs.reading.cells import option

_SEARCH_RADIUS = 12.0
_DIFFERENCE_STEP = 1e-4
# In the logarithm of a rate. Beyond it, the ends of the interval differ by a factor of 18,000.
_MAX_STANDARD_ERROR = 2.5


def estimate(intervals: Intervals, likelihood: Likelihood) -> tuple[Floats, Floats]:
    """The logarithms of the rates, and their covariance from the observed information.

    L-BFGS-B starts from exits over exposure, and one Newton step refines its result. The shapes
    are (n,) and (n, n), worst condition first.
    """
    exits, exposure = _exits_and_exposure(intervals)
    guess = np.log(exits / exposure)
    # In units of a rough standard error, every direction is about equally curved.
    scale = 1 / np.sqrt(exits)

    def scaled_loss(steps: Floats) -> tuple[float, Floats]:
        loss, gradient = likelihood.loss(guess + scale * steps)
        return loss, scale * gradient

    search = optimize.minimize(
        scaled_loss,
        np.zeros_like(guess),
        jac=True,
        method="L-BFGS-B",
        bounds=optimize.Bounds(-_SEARCH_RADIUS / scale, _SEARCH_RADIUS / scale),
        options={"ftol": 1e-14, "gtol": 1e-5, "maxfun": 500},
    )
    log_rates = guess + scale * search.x
    interval, probability = likelihood.least_likely(np.exp(log_rates))
    if probability <= MIN_PROBABILITY:
        raise InputError(
            f"Row {intervals.rows[interval]} is all but impossible beside the rest of the log: it "
            f"comes {intervals.duration[interval]:.6g} after its asset's previous record. "
            "Check the time and the condition of both."
        )

    curvatures, directions = np.linalg.eigh(_information(likelihood, log_rates))
    covariance = directions / np.maximum(curvatures, 1e-12) @ directions.T
    newton_step = -covariance @ likelihood.loss(log_rates)[1]
    errors = np.sqrt(np.diag(covariance))
    if errors.max() > _MAX_STANDARD_ERROR or (abs(newton_step) > 0.1 * errors).any():
        raise _undetermined(
            intervals,
            int(errors.argmax()) + 1,
            "very different rates explain the log equally well. Add inspections that are closer "
            "together, or merge the condition with its neighbour",
        )
    return log_rates + newton_step, covariance


def _exits_and_exposure(intervals: Intervals) -> tuple[Floats, Floats]:
    """How often each condition was surely left, and roughly how long was spent in it."""
    start, end = intervals.start, intervals.end
    reached = np.select([end == BROKE_DOWN, end == STILL_WORKING], [0, start], end)
    time_in_each = intervals.duration / (start - np.maximum(reached, 1) + 1)
    exits = []
    exposure = []
    for condition in range(1, len(intervals.conditions) + 1):
        if not (end == condition).any():
            raise _undetermined(
                intervals,
                condition,
                "no inspection finds it, after an earlier record that is as good or better. Add "
                f"records, or list only the conditions in use with {option('conditions')}",
            )
        exits.append(np.sum((start >= condition) & (reached < condition)))
        exposure.append(time_in_each[(start >= condition) & (reached <= condition)].sum())
        if not exits[-1]:
            failure = f"a failure. If this condition means failed, name it with {option('failed')}"
            needed = failure if condition == 1 else "wear beyond it"
            raise _undetermined(
                intervals, condition, f"nothing is seen to leave it. The log must include {needed}"
            )
    return np.array(exits, float), np.array(exposure)


def _information(likelihood: Likelihood, log_rates: Floats) -> Floats:
    """The (n, n) Hessian of −log L, by central differences of its gradient."""
    differences = np.array(
        [
            likelihood.loss(log_rates + step)[1] - likelihood.loss(log_rates - step)[1]
            for step in _DIFFERENCE_STEP * np.eye(len(log_rates))
        ]
    )
    return (differences + differences.T) / (4 * _DIFFERENCE_STEP)


def _undetermined(intervals: Intervals, condition: int, reason: str) -> InputError:
    name = shown(intervals.conditions[condition - 1])
    return InputError(f"The log cannot determine the wear rate of condition {name}: {reason}.")
