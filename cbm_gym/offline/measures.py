"""How good an estimator's estimates of some policies' costs are, against the exact costs.

The error, rank correlation and regret follow Fu et al., "Benchmarks for Deep Off-Policy
Evaluation" (DOPE).
"""

from dataclasses import dataclass

import numpy as np

from cbm_gym.io.checks import InputError, shown

# Costs that are nearer than this, relative to the optimum, are ranked as a tie.
_TIE = 1e-9


@dataclass(frozen=True)
class Accuracy:
    """An estimate of NaN counts as the log's average cost, so that to abstain gains nothing.

    Attributes:
        relative_error: The mean absolute error, over the optimal cost.
        rank_correlation: Spearman's. It is 0 if all the estimates are equal.
        regret_at_1: How much more than the best policy the one with the best estimate costs, over
            the optimal cost. Among ties, the mean.
        coverage: The fraction of the given intervals that hold the exact cost. None with none.
        unanswered: The fraction of the estimates that are NaN.
        estimates: As the estimator returned them, in the order of `exact_costs`.
    """

    relative_error: float
    rank_correlation: float
    regret_at_1: float
    coverage: float | None
    unanswered: float
    optimal_cost: float
    exact_costs: list[float]
    estimates: list[float]
    intervals: list[list[float]] | None


def accuracy(answer: object, exact: np.ndarray, optimal_cost: float, log_cost: float) -> Accuracy:
    """`answer` is what the estimator returned, and `exact` has the shape (policies,)."""
    estimates, intervals = _checked(answer, len(exact))
    unanswered = np.isnan(estimates)
    filled = np.where(unanswered, log_cost, estimates)
    estimated_ranks = _ranks(filled / optimal_cost)
    picked = estimated_ranks == estimated_ranks.min()
    return Accuracy(
        relative_error=float(np.abs(filled - exact).mean() / optimal_cost),
        rank_correlation=_correlation(estimated_ranks, _ranks(exact / optimal_cost)),
        regret_at_1=float((exact[picked] - exact.min()).mean() / optimal_cost),
        coverage=None
        if intervals is None
        else _coverage(intervals[~unanswered], exact[~unanswered]),
        unanswered=float(unanswered.mean()),
        optimal_cost=optimal_cost,
        exact_costs=exact.tolist(),
        estimates=estimates.tolist(),
        intervals=None if intervals is None else intervals.tolist(),
    )


def _checked(answer: object, count: int) -> tuple[np.ndarray, np.ndarray | None]:
    wanted = (
        f"An estimator returns the cost of each of the {count} task.policies: an array of shape "
        f"({count},), or ({count}, 3) for the estimate and the lower and upper end of an interval."
    )
    if callable(answer) or hasattr(answer, "predict") or hasattr(answer, "probabilities"):
        raise InputError(f"{wanted} This agent returned a policy, so give it --tracks offline.")
    try:
        array = np.asarray(answer, float)
    except (TypeError, ValueError, RuntimeError):
        array = None
    if array is None or answer is None:
        raise InputError(f"{wanted} This one returned {shown(answer)}.")
    if array.shape not in ((count,), (count, 3)):
        raise InputError(f"{wanted} This one returned the shape {array.shape}.")
    estimates = array.reshape(count, -1)[:, 0]
    if (np.abs(estimates) > np.finfo(np.float32).max).any():
        raise InputError("An estimate is infinite, or nearly. Return NaN where there is no answer.")
    if array.ndim == 1:
        return estimates, None
    if (backwards := array[:, 1] > array[:, 2]).any():
        raise InputError(f"{wanted} The row {array[backwards][0].tolist()} has its ends reversed.")
    return estimates, array[:, 1:]


def _ranks(values: np.ndarray) -> np.ndarray:
    """Ties share the mean of their ranks, which here are centred on 0."""
    differences = values[:, None] - values
    return ((differences > _TIE).sum(1) - (differences < -_TIE).sum(1)) / 2


def _correlation(first: np.ndarray, second: np.ndarray) -> float:
    """Pearson's, of centred values."""
    scale = np.linalg.norm(first) * np.linalg.norm(second)
    return float(first @ second / scale) if scale else 0.0


def _coverage(intervals: np.ndarray, exact: np.ndarray) -> float | None:
    given = ~np.isnan(intervals).any(1)
    low, high = intervals[given].T
    holds = (low <= exact[given]) & (exact[given] <= high)
    return float(holds.mean()) if given.any() else None
