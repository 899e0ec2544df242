"""A critic's errors, weighted by the stationary distribution."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from cbm_gym.core.problem import Problem
from cbm_gym.core.values import ValueFunctions
from cbm_gym.io.checks import InputError
from cbm_gym.io.result import Result
from cbm_gym.model.scenarios import title_of
from cbm_gym.scoring.values.critics import Critic

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The quadrature has about this many points, and for each pair of state and action at most so many.
_POINTS = 2**16
_MOST_TIMES = 2048
MAX_PAIRS = 2**22
# The rarest points are left out, up to this total weight.
_LEFT_OUT = 1e-7
_GOLDEN = (math.sqrt(5) - 1) / 2
_POINTS_DRAWN = 4000
_CURVES = 6
_TIMES_DRAWN = 200
_CONDITIONS_LISTED = 8


class Curves(NamedTuple):
    """Values in a few states, of shape (curves, times). Fraction 0 is the scheduled opportunity."""

    labels: list[str]
    fractions: np.ndarray
    truths: np.ndarray
    estimates: np.ndarray


@dataclass(frozen=True, repr=False)
class Comparison(Result):
    """A critic against the truth, in the units of the id's reward.

    Observations are weighted by the stationary distribution, and a Q-network's actions equally.

    Attributes:
        rmse: The root of the mean squared error.
        bias: The mean of the estimate less the truth. With γ = 1 it is removed first, so it is 0.
        explained_variance: 1 - the variance of the error over that of the truth. It is NaN if the
            truth is constant.
    """

    rmse: float
    bias: float
    explained_variance: float
    _title: str = field(compare=False)
    _period: float = field(compare=False)
    _curves: Curves = field(compare=False)
    # Truths and estimates at points that are drawn by weight, of shape (2, points).
    _pairs: np.ndarray = field(compare=False)

    def _statistics(self) -> dict[str, str]:
        names = "rmse", "bias", "explained_variance"
        return {name: f"{getattr(self, name):.4g}" for name in names}

    def plot(self) -> "Figure":
        """The critic beside the truth: over time in the likeliest states, and in all states.

        A bias that would flatten both is left out of the picture, and its title says so.
        """
        from cbm_gym.scoring.values.plot import plot_comparison

        if abs(self.bias) <= np.ptp(self._curves.truths):
            return plot_comparison(self._title, self._period, self._curves, self._pairs)
        title = f"{self._title}; the critic is drawn less its bias of {self.bias:.4g}"
        curves = self._curves._replace(estimates=self._curves.estimates - self.bias)
        return plot_comparison(title, self._period, curves, self._pairs - [[0], [self.bias]])


def compare(
    critic: Critic, functions: ValueFunctions, problem: Problem, gamma: float
) -> Comparison:
    states = functions.states()
    pairs = len(states) * critic.actions
    if pairs > MAX_PAIRS:
        raise InputError(
            f"This Q-network has {pairs:,} pairs of state and action, and at most {MAX_PAIRS:,} "
            "can be compared. Use sample and q on the actions that matter to you."
        )
    has_schedule = problem.scales.period < math.inf

    def at(chosen: np.ndarray, fractions: np.ndarray) -> np.ndarray:
        clock = np.column_stack([fractions > 0, fractions])
        return np.hstack([states[chosen // critic.actions], clock], dtype=np.float32)

    def both(chosen: np.ndarray, observations: np.ndarray) -> np.ndarray:
        columns = chosen % critic.actions
        if critic.actions == 1:
            truths = functions.v(observations)
        else:
            truths = functions.q(observations, critic.actions_received(observations, columns))
        return np.array([truths, critic(observations, columns)])

    chosen, fractions, widths = _quadrature(pairs, has_schedule)
    weights = widths * functions.density(at(chosen, fractions))
    order = np.argsort(weights)
    kept = np.sort(order[weights[order].cumsum() > _LEFT_OUT * weights.sum()])
    chosen = chosen[kept]
    weights = weights[kept] / weights[kept].sum()
    found = both(chosen, at(chosen, fractions[kept]))
    mean = float(weights @ (found[1] - found[0]))
    variance = float(weights @ (found[1] - found[0] - mean) ** 2)
    spread = float(weights @ (found[0] - weights @ found[0]) ** 2)
    is_constant = spread <= 1e-20 * (weights @ found[0] ** 2)
    removed = mean * (gamma == 1)
    found[1] -= removed

    by_state = np.bincount(chosen // critic.actions, weights, len(states))
    likeliest = np.argsort(-by_state, kind="stable")[:_CURVES, None] * critic.actions
    drawn = np.sort((likeliest + np.arange(critic.actions)).ravel()[:_CURVES])
    times = np.linspace(0, 1, _TIMES_DRAWN) if has_schedule else np.ones(1)
    along = drawn.repeat(len(times))
    curves = both(along, at(along, np.tile(times, len(drawn)))).reshape(2, len(drawn), -1)
    labels = [_label(states[k // critic.actions], k % critic.actions, critic) for k in drawn]
    quantiles = (np.arange(_POINTS_DRAWN) + 0.5) / _POINTS_DRAWN
    name = "V" if critic.actions == 1 else "Q"
    return Comparison(
        rmse=math.sqrt(variance + (mean - removed) ** 2),
        bias=mean - removed,
        explained_variance=math.nan if is_constant else 1 - variance / spread,
        _title=f"The critic and the true {name} on {title_of(problem.model)}, with γ = {gamma:g}",
        _period=problem.scales.period,
        _curves=Curves(labels, times, curves[0], curves[1] - removed),
        _pairs=found[:, np.searchsorted(weights.cumsum(), quantiles)],
    )


def _quadrature(pairs: int, has_schedule: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each point: its pair of state and action, its residual fraction, and its width.

    Each pair has its scheduled opportunity, at 0, and equally spaced times. Their offset follows
    the golden ratio from pair to pair, so that the pairs' errors of integration cancel.
    """
    every = np.arange(pairs)
    if not has_schedule:
        return every, np.ones(pairs), np.ones(pairs)
    times = min(-(-_POINTS // pairs), _MOST_TIMES)
    offsets = 1 - (0.5 + _GOLDEN * every) % 1
    fractions = np.pad((np.arange(times) + offsets[:, None]) / times, ((0, 0), (1, 0)))
    widths = np.where(fractions > 0, 1 / times, 1)
    return every.repeat(times + 1), fractions.ravel(), widths.ravel()


def _label(conditions: np.ndarray, action: int, critic: Critic) -> str:
    distinct, counts = np.unique(conditions, return_counts=True)
    if len(conditions) <= _CONDITIONS_LISTED:
        state = "condition" + "s" * (len(conditions) > 1) + "".join(f" {c:g}" for c in conditions)
    else:
        state = ", ".join(f"{n} in {c:g}" for n, c in zip(counts, distinct, strict=True))
    return f"{state}, action {action}" if critic.actions > 1 else state
