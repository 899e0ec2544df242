"""The costs that come out of a user's wrappers, beside those of the model."""

import numpy as np

from cbm_gym.scoring.adapters.sandbox import Sandbox
from cbm_gym.scoring.adapters.wrapped import WrappedAgent

_BUFFERED_STEPS = 4096
# Stable-Baselines3 passes rewards on as float32.
_TOLERANCE = 1e-5


class ReportedCosts:
    """A wrapper changes the costs if it changes `info["cost"]` or `info["duration"]`, or if it only
    ever lowers the reward, other than by scaling it or dividing it by the duration. Any other
    change of the reward, such as centring, clipping or shaping, is a learning signal.
    """

    def __init__(self, box: Sandbox, failure_cost: float):
        self._box = box
        self._failure_cost = failure_cost
        layers = len(box.rewards)
        self._rows = list[np.ndarray]()
        self._totals = np.zeros((2 + layers, box.size))
        self._info_changed = self._met_other_costs = False
        # The least and the greatest ratio of each layer's reward to the model's.
        self._least, self._most = np.full(layers, np.inf), np.full(layers, -np.inf)
        # In how many more steps than not it was the model's over the duration.
        self._as_rate = np.zeros(layers)

    def add(self) -> None:
        """The step that has just been taken."""
        box = self._box
        model = np.hstack([feed.outcomes() for feed in box.feeds])
        paid = (-np.ravel(rewards) for rewards in box.rewards)
        row = np.vstack([model, box.reported("cost"), box.reported("duration"), *paid])
        if running := [feed.running for feed in box.feeds if feed.running is not None]:
            row *= np.hstack(running)
        self._rows.append(row)
        if len(self._rows) == _BUFFERED_STEPS:
            self._flush()

    def take(self) -> np.ndarray:
        """Since the last call, by run: info's cost and time, then minus each layer's reward."""
        self._flush()
        totals = self._totals
        self._totals = np.zeros_like(self._totals)
        return totals

    @property
    def changed(self) -> int | None:
        """The row of `take` that has the costs as paid, if they differ from the model's."""
        self._flush()
        if self._info_changed:
            return 0
        lowered = (self._least > 1 - _TOLERANCE) & (self._most > 1 + _TOLERANCE)
        # On failures alone, a fee for each looks just like a scaling.
        scaled = self._met_other_costs & (self._most < self._least * (1 + 2 * _TOLERANCE))
        fees = np.flatnonzero(lowered & ~scaled & (self._as_rate <= 0))
        return 2 + int(fees[-1]) if len(fees) else None

    def _flush(self) -> None:
        if not self._rows:
            return
        outcomes = np.stack(self._rows, 1)
        self._rows.clear()
        sums, lasts, reported, paid = np.split(outcomes, [2, 4, 6])
        # A wrapper that takes several steps may pass on the info of the last.
        same = np.isnan(reported) | _close(reported, sums) | _close(reported, lasts)
        self._info_changed |= not same.all()
        self._totals += np.vstack([np.where(same, sums, reported), paid]).sum(1)
        cost, time = sums
        self._as_rate += ((2 * _close(paid * time, cost) - 1) * (cost > 0)).sum((1, 2))
        self._met_other_costs |= bool(((cost > 0) & (cost < self._failure_cost)).any())
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = (paid / cost).reshape(len(paid), -1)
        self._least = np.fmin(self._least, np.fmin.reduce(ratios, 1))
        self._most = np.fmax(self._most, np.fmax.reduce(ratios, 1))


def _close(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.isclose(first, second, _TOLERANCE, 0)


def reported_costs(agent: WrappedAgent, box: Sandbox | None) -> ReportedCosts | None:
    """None unless the wrappers are stepped, and their costs count."""
    if box is None or agent.vectorised or not agent.stack.costs_count:
        return None
    return ReportedCosts(box, agent.problem.scales.failure_cost)
