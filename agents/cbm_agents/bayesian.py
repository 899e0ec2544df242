"""Unknown rates: pick rates from the posterior, solve for them, and act as if they were true.

The agents, at the end, differ only in the rates that they pick. Each sub-environment has its own,
so the optimum is found anew at every decision: in closed form where a Bayes optimum is there to
compare with, and otherwise by relative value iteration from the last decision's values.
"""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import numba
import numpy as np
from numba import float64, int64

from cbm_gym import Baseline, Model, Prior, solve

NOTHING = 0
REPLACE = 1
REPAIR = 2
DEVIATIONS = 0.25
LEAST_FRACTION_OF_MEAN = 1e-6  # A Gamma draw can round to zero, which is no rate at all.

Estimate = Callable[[np.ndarray, np.ndarray], np.ndarray]

_LEAST_STEPS = 24
_MOST_SWEEPS = 200
_TOLERANCE = 1e-4
# After this many lifetimes, F(t) no longer feels the scheduled opportunity.
_HORIZON = 12
# Nothing here allocates, and counting references would cost more than the arithmetic. The
# option is undocumented, which is one reason why cbm-gym bounds numba's version.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False}
inlined: Any = numba.njit(forceinline=True, **_OPTIONS)


@inlined
def _best(values: np.ndarray, i: int, prices: np.ndarray, repair: np.ndarray) -> tuple[float, int]:
    """The least action value in condition i + 1, and its action."""
    least = values[i]
    action = NOTHING
    if prices[REPLACE] + values[-1] < least:
        least = prices[REPLACE] + values[-1]
        action = REPLACE
    if len(prices) > REPAIR:
        raised = values[min(i + int(repair[1]), len(values) - 1)]
        repaired = prices[REPAIR] + values[i] + repair[0] * (raised - values[i])
        if repaired < least:
            least = repaired
            action = REPAIR
    return least, action


@inlined
def _integrate(
    values: np.ndarray,
    time: float,
    rates: np.ndarray,
    prices: np.ndarray,
    constants: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Carry F forward in residual time, by the midpoint method."""
    n = len(values)
    middle = scratch[0]
    slope = scratch[1]
    steps = max(_LEAST_STEPS, math.ceil(2 * time * (rates[0] + max(rates[1:]))))
    for _ in range(steps):
        for source, target, fraction in ((values, middle, 0.5), (middle, values, 1.0)):
            for i in range(n):
                below = source[i - 1] + (constants[1] if i == 0 else 0.0)
                chosen = _best(source, i, prices, constants[2:])[0]
                slope[i] = rates[i + 1] * (below - source[i]) + rates[0] * (chosen - source[i])
            for i in range(n):
                target[i] = values[i] + fraction * time / steps * slope[i]


def _decide(
    observations: np.ndarray,
    rates: np.ndarray,
    at_period: np.ndarray,
    scratch: np.ndarray,
    prices: np.ndarray,
    constants: np.ndarray,
    actions: np.ndarray,
) -> None:
    """Relative value iteration for each row, starting from its last F(τ) in `at_period`.

    `constants` is the period, the cost of a failure, and a repair's success and levels.
    """
    n = at_period.shape[1]
    period = constants[0]
    values = scratch[2]
    for row in range(len(observations)):
        condition = int(observations[row, 0])
        unscheduled = int(observations[row, 1])
        if condition == n:
            continue  # Nothing can improve a new component.
        last = at_period[row]
        lifetime = 0.0
        for rate in rates[row, 1:]:
            lifetime += 1 / rate
        span = min(period, _HORIZON * lifetime) if period < math.inf else 1 / rates[row, 0]
        settled = False
        for sweep in range(_MOST_SWEEPS + 1):
            for i in range(n):
                values[i] = (
                    _best(last, i, prices[0], constants[2:])[0] if period < math.inf else last[i]
                )
            if settled or sweep == _MOST_SWEEPS:
                break
            _integrate(values, span, rates[row], prices[1], constants, scratch)
            growth = values[-1]
            change = 0.0
            for i in range(n):
                change = max(change, abs(values[i] - growth - last[i]))
                last[i] = values[i] - growth
            settled = change <= _TOLERANCE * growth
        if unscheduled and period < math.inf:
            residual = min(observations[row, 2] * period, span)
            _integrate(values, residual, rates[row], prices[1], constants, scratch)
        now = values if unscheduled else last
        actions[row] = _best(now, condition - 1, prices[unscheduled], constants[2:])[1]


def _decide_in_closed_form(model: Model, observations: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """The paper's rule for two conditions, extended to prices in any order."""
    conditions, unscheduled, fractions = observations[:, :3].T
    opportunities, worn_rate, new_rate = rates.T
    total = worn_rate + new_rate
    # What a replacement saves if no later opportunity is taken, and if every unscheduled one is.
    passive = model.cost_failure * worn_rate / total
    active = (total * passive + opportunities * model.cost_unscheduled) / (total + opportunities)
    at_scheduled = np.minimum(passive, active) > model.cost_scheduled
    unchanged = np.exp(-total * fractions * model.period)
    saving = passive - np.maximum(passive - model.cost_scheduled, 0) * unchanged
    pays = np.where(unscheduled, saving > model.cost_unscheduled, at_scheduled)
    return np.where(pays & (conditions == 1), REPLACE, NOTHING)


@functools.cache
def _compiled_decide() -> Any:
    types = (*[float64[:, ::1]] * 5, float64[::1], int64[::1])
    try:
        return numba.njit(types, cache=True, **_OPTIONS)(_decide)
    except Exception:  # A cache that is damaged, full or read-only can raise anything.
        return numba.njit(types, **_OPTIONS)(_decide)


class BayesianAgent:
    """At each decision, acts optimally for the rates that `estimate` picks from the posterior.

    `estimate` takes the posterior's shapes and means. It plays one component or a batch.
    """

    batched = True

    def __init__(self, prior: Prior, estimate: Estimate):
        model = prior.model
        repair = prior.model.repair
        self._prior = prior
        self._estimate = estimate
        priced: list[Any] = [model, repair] if repair else [model]
        self._prices = np.array(
            [(0, 0), *((p.cost_scheduled, p.cost_unscheduled) for p in priced)]
        ).T.copy()
        repair_effect = (repair.success, repair.levels) if repair else (0, 0)
        self._constants = np.array([model.period, model.cost_failure, *repair_effect], float)
        # With no horizon, published results rest on the rounding of value iteration.
        self._closed_form = bool(prior.periods) and model.conditions == 2 and not repair
        self.reset()

    @property
    def conditions(self) -> int:
        return self._prior.model.conditions

    def reset(self) -> None:
        self._values = np.zeros((0, self._prior.model.conditions))

    def act(self, observation: np.ndarray, info: Mapping[str, Any]) -> np.ndarray | int:
        observations = np.array(observation, float, ndmin=2, order="C")
        rates = np.ascontiguousarray(self._estimate(*self._prior.posterior(observations)), float)
        if self._closed_form:
            actions = _decide_in_closed_form(self._prior.model, observations, rates)
        else:
            actions = self._iterate(observations, rates)
        return actions if np.ndim(observation) > 1 else int(actions[0])

    def _iterate(self, observations: np.ndarray, rates: np.ndarray) -> np.ndarray:
        n = self._prior.model.conditions
        if len(self._values) != len(observations):
            self._values = np.zeros((len(observations), n))
        actions = np.full(len(observations), NOTHING, np.int64)
        arrays = self._values, np.empty((3, n)), self._prices, self._constants
        _compiled_decide()(observations, rates, *arrays, actions)
        return actions


def posterior_means(prior: Prior, seed: int) -> BayesianAgent:
    return BayesianAgent(prior, lambda shapes, means: means)


def fresh_draws(prior: Prior, seed: int) -> BayesianAgent:
    rng = np.random.default_rng(seed)

    def draw(shapes: np.ndarray, means: np.ndarray) -> np.ndarray:
        return means * np.maximum(rng.gamma(shapes) / shapes, LEAST_FRACTION_OF_MEAN)

    return BayesianAgent(prior, draw)


def slower_wear(prior: Prior, seed: int) -> BayesianAgent:
    """A component that is replaced early never shows how long it would have lasted. Assuming slower
    wear replaces less, and so learns faster. The optimism fades as the posterior narrows.
    """

    def optimistic_rates(shapes: np.ndarray, means: np.ndarray) -> np.ndarray:
        discount = np.exp(-DEVIATIONS / np.sqrt(shapes))
        discount[:, 0] = 1  # Opportunities are observed whatever the agent does.
        return means * discount

    return BayesianAgent(prior, optimistic_rates)


prior_mean = Baseline(lambda prior, seed: solve(prior.model).policy, unknown_rates=True)
plug_in = Baseline(posterior_means, unknown_rates=True)
thompson = Baseline(fresh_draws, unknown_rates=True)
optimistic = Baseline(slower_wear, unknown_rates=True)
bayes_optimal = Baseline(lambda prior, seed: solve(prior).policy, unknown_rates=True)
