"""The best action for each of many components, each with its own estimate of the rates."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numba import float64, int64

from cbm_gym.compiled import compiled, inlined
from cbm_gym.model import NOTHING, REPAIR, REPLACE, prices
from cbm_gym.uncertain.prior import Prior

Estimate = Callable[[np.ndarray, np.ndarray], np.ndarray]

_LEAST_STEPS = 24
_MOST_SWEEPS = 200
_TOLERANCE = 1e-4
# After this many lifetimes, F(t) no longer feels the scheduled opportunity.
_HORIZON = 12


@inlined
def _best(values: Any, i: int, paid: Any, repair: Any) -> tuple[float, int]:
    """The least action value in condition i + 1, and its action."""
    least, action = values[i], NOTHING
    if paid[REPLACE] + values[-1] < least:
        least, action = paid[REPLACE] + values[-1], REPLACE
    if len(paid) > REPAIR:
        raised = values[min(i + int(repair[1]), len(values) - 1)]
        repaired = paid[REPAIR] + values[i] + repair[0] * (raised - values[i])
        if repaired < least:
            least, action = repaired, REPAIR
    return least, action


@inlined
def _integrate(values: Any, time: float, rates: Any, paid: Any, known: Any, scratch: Any) -> None:
    """Carry F forward in residual time, by the midpoint method."""
    n, middle, slope = len(values), scratch[0], scratch[1]
    steps = max(_LEAST_STEPS, math.ceil(2 * time * (rates[0] + max(rates[1:]))))
    for _ in range(steps):
        for source, target, share in ((values, middle, 0.5), (middle, values, 1.0)):
            for i in range(n):
                below = source[i - 1] + (known[1] if i == 0 else 0.0)
                chosen = _best(source, i, paid, known[2:])[0]
                slope[i] = rates[i + 1] * (below - source[i]) + rates[0] * (chosen - source[i])
            for i in range(n):
                target[i] = values[i] + share * time / steps * slope[i]


@compiled(*[float64[:, ::1]] * 5, float64[::1], int64[::1])
def _decide(
    seen: Any, rates: Any, at_period: Any, scratch: Any, paid: Any, known: Any, actions: Any
) -> None:
    """Relative value iteration for each member, starting from its last F(τ) in `at_period`.

    `known` is the period, the cost of a failure, and a repair's success and levels.
    """
    n, period, values = at_period.shape[1], known[0], scratch[2]
    for member in range(len(seen)):
        condition, unscheduled = int(seen[member, 0]), int(seen[member, 1])
        if condition == n:
            continue  # Nothing can improve a new component.
        last, lifetime = at_period[member], 0.0
        for rate in rates[member, 1:]:
            lifetime += 1 / rate
        span = min(period, _HORIZON * lifetime) if period < math.inf else 1 / rates[member, 0]
        settled = False
        for sweep in range(_MOST_SWEEPS + 1):
            for i in range(n):
                values[i] = _best(last, i, paid[0], known[2:])[0] if period < math.inf else last[i]
            if settled or sweep == _MOST_SWEEPS:
                break
            _integrate(values, span, rates[member], paid[1], known, scratch)
            growth, change = values[-1], 0.0
            for i in range(n):
                change = max(change, abs(values[i] - growth - last[i]))
                last[i] = values[i] - growth
            settled = change <= _TOLERANCE * growth
        if unscheduled and period < math.inf:
            residual = min(seen[member, 2] * period, span)
            _integrate(values, residual, rates[member], paid[1], known, scratch)
        now = values if unscheduled else last
        actions[member] = _best(now, condition - 1, paid[unscheduled], known[2:])[1]


class BayesianAgent:
    """At each decision, acts optimally for the rates that `estimate` picks from the posterior.

    `estimate` takes the posterior's shapes and means. It plays one component or a batch.
    """

    batched = True

    def __init__(self, prior: Prior, estimate: Estimate):
        model, repair = prior.model, prior.model.repair
        self._prior, self._estimate = prior, estimate
        self._paid = np.array(prices(model))
        fixing = (repair.success, repair.levels) if repair else (0, 0)
        self._known = np.array([model.period, model.cost_failure, *fixing], float)
        self.reset()

    def reset(self) -> None:
        self._values = np.zeros((0, self._prior.model.conditions))

    def act(self, observation: Any, info: Mapping[str, Any]) -> Any:
        seen, n = np.array(observation, float, ndmin=2, order="C"), self._prior.model.conditions
        rates = np.ascontiguousarray(self._estimate(*self._prior.posterior(seen)), float)
        if len(self._values) != len(seen):
            self._values = np.zeros((len(seen), n))
        actions = np.full(len(seen), NOTHING, np.int64)
        _decide(seen, rates, self._values, np.empty((3, n)), self._paid, self._known, actions)
        return actions if np.ndim(observation) > 1 else int(actions[0])
