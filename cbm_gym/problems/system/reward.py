"""The reward of a system's ready id: the cost, with a control variate for each component's wear.

Give each component a model of its own, in which its only opportunities are the scheduled ones and
those from outside, and a replacement costs its price and half the set-up. Let W(x, t) be its
relative value in that model: how much more lies ahead in condition x than when new, at residual
time t. Shaping the cost with the potential ΣW changes no policy's cost per unit of time. Nor does
replacing what wear and failures add to the shaped cost by its expectation, which the equation for W
gives. That leaves

    the savings W of the replaced components - the action's cost - the gains on offer,

where a component's gain is what its own model would make of this opportunity. The models ignore
the opportunities that failures bring, so those offer no gain, and a step that ends in a failure is
refunded what the next step will be charged. Last, a constant per unit of time moves the reward's
zero from the models' total cost rate to a given one.

Every choice here is part of the ids `CBM/<system>-v0`, and must not change.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy.integrate import odeint

from cbm_gym.core.problem import Problem
from cbm_gym.model.scenarios import load
from cbm_gym.model.system import Part, System, free_replacements, has_downtime, spares
from cbm_gym.problems.system.dynamics.downtime import shortfalls, with_forced

_SETUP_FRACTION = 0.5
_INTERVALS = 512
_LIFETIMES_TO_SETTLE = 100

# The best simple rules' costs, to the nearest 10. For `factory` it is the simulated cost of the
# limits 2 and 1, which is within 1% of the best rule found. They are fixed here because a search
# would slow every `gym.make`, and a better search would change the rewards of a released id.
REFERENCE_RATES = {
    "six-parts": 9570.0,
    "small-crew": 8870.0,
    "wind-farm": 20360.0,
    "large-wind-farm": 64910.0,
    "factory": 44500.0,
    "pump-station": 10670.0,
    "remote-farm": 36410.0,
}


class _Values(NamedTuple):
    """A part's own model. Arrays have a last axis for the conditions from 0 to n."""

    savings: np.ndarray  # W at each node of the grid, from t = 0 to the period.
    price: float  # At an unscheduled opportunity.
    cost_downtime: float
    cost_rate: float


class Advantage:
    """The rewards of a batch of steps.

    Over a long time T, they sum to (`cost_rate` - the policy's cost rate) · T / `scale`.

    Attributes:
        cost_rate: The reference. By default it is the total of the components' own models.
        scale: The highest price plus the highest set-up.
    """

    def __init__(self, system: System, cost_rate: float | None = None):
        self._system = system
        parts = system.parts
        counts = [part.count for part in parts]
        self._setups = np.array([system.setup_scheduled, system.setup_unscheduled])
        prices = np.array([(part.cost_scheduled, part.cost_unscheduled) for part in parts])
        self._prices = np.repeat(prices, counts, axis=0)
        self.scale = float(prices.max() + self._setups.max())

        # W changes fastest just before a scheduled opportunity, so the nodes are closest there.
        fastest = system.unscheduled_rate + max(max(part.wear_rates) for part in parts)
        self._events = fastest * system.period if system.has_schedule else 1.0
        times = np.expm1(np.linspace(0, np.log1p(self._events), _INTERVALS + 1)) / fastest
        values = [_own_values(part, system, times) for part in parts]
        own_rate = float(np.dot(counts, [own.cost_rate for own in values]))
        self.cost_rate = own_rate if cost_rate is None else cost_rate
        # Counting the steps that no failure ends measures time with less noise than durations do.
        rate = system.unscheduled_rate + 1 / system.period
        self.per_opportunity = (self.cost_rate - own_rate) / rate if rate else 0.0
        self.per_time = 0.0 if rate else self.cost_rate - own_rate
        sizes = np.array([part.conditions + 1 for part in parts])
        self._offsets = np.repeat(sizes.cumsum() - sizes, counts)
        self._savings = np.hstack([own.savings for own in values])
        self._own_prices = np.repeat([own.price for own in values], counts)
        self.own_downtime = np.repeat([own.cost_downtime for own in values], counts)
        self._downtime = np.array([part.cost_downtime or 0.0 for part in parts])

    def __call__(
        self,
        observations: np.ndarray,
        actions: np.ndarray,
        following: np.ndarray,
        durations: np.ndarray,
        failures: np.ndarray,
    ) -> np.ndarray:
        """Observations have the shape (n, K + 2), actions (n, K), and the rest (n,)."""
        replaced = with_forced(observations, actions).astype(float)
        savings, gains = self.on_offer(observations)
        rewards = np.einsum("nk,nk->n", savings, replaced) - gains
        rewards -= self._action_costs(observations, replaced)
        if (failed := failures > 0).any():
            rewards[failed] += self.on_offer(following[failed])[1]
        if has_downtime(self._system):
            rewards -= self._other_downtime(observations, replaced) * durations
        return (rewards + self.per_opportunity * ~failed + self.per_time * durations) / self.scale

    def on_offer(self, observations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each component's saving, interpolated in time, and the sum of their gains."""
        scheduled = observations[:, -2] == 0
        columns = observations[:, :-2].astype(int)
        columns += self._offsets
        # Just after a scheduled opportunity, a whole period remains.
        fractions = np.where(scheduled, 1, observations[:, -1].astype(float))
        positions = _INTERVALS * np.log1p(self._events * fractions) / np.log1p(self._events)
        nodes = np.minimum(positions.astype(int), _INTERVALS - 1)
        before = self._savings[nodes]
        after = self._savings[nodes + 1]
        by_condition = before + (positions - nodes)[:, None] * (after - before)
        savings = np.take_along_axis(by_condition, columns, axis=1)
        kept = np.minimum(savings, self._own_prices)
        kept[scheduled] = self._savings[0, columns[scheduled]]
        return savings, (savings - kept).sum(1)

    def _action_costs(self, observations: np.ndarray, replaced: np.ndarray) -> np.ndarray:
        unscheduled = observations[:, -2].astype(int)
        numbers = replaced.sum(1)
        prices = np.choose(unscheduled, (replaced @ self._prices).T)
        beyond_crew = np.maximum(numbers - free_replacements(self._system), 0)
        return (
            prices + (numbers > 0) * self._setups[unscheduled] + self._system.overtime * beyond_crew
        )

    def _other_downtime(self, observations: np.ndarray, replaced: np.ndarray) -> np.ndarray:
        """The step's rate of downtime cost, less what the components' own models allow for."""
        after = observations.astype(float)
        after[:, :-2] += replaced
        own = (after[:, :-2] == 0) @ self.own_downtime
        return shortfalls(self._system, after) @ self._downtime - own


def ready_reward(problem: Problem) -> Advantage:
    """That of a ready id: against the best simple rule, wherever its cost is known."""
    for name, cost_rate in REFERENCE_RATES.items():
        if problem.model == load(name):
            return Advantage(problem.model, cost_rate)
    solver = problem.solver
    return Advantage(problem.model, None if solver.why_no_optimum else solver.simple_cost())


def _own_values(part: Part, system: System, times: np.ndarray) -> _Values:
    """Integrates the optimality equation of one component backwards from a scheduled opportunity.

    The values at that opportunity are those of a model whose scheduled opportunities are a Poisson
    process. They need not be exact, since the reward accounts for their jump to W(x, period).
    """
    scheduled = part.cost_scheduled + _SETUP_FRACTION * system.setup_scheduled
    unscheduled = part.cost_unscheduled + _SETUP_FRACTION * system.setup_unscheduled
    wear_rates = np.array(part.wear_rates)
    lifetime = sum(1 / rate for rate in part.wear_rates)
    downtime = _own_downtime(part, system)

    def slopes(values: np.ndarray, _: float, scheduled_rate: float) -> np.ndarray:
        """The state is W in the conditions from 0 to n - 1, then the value of a new component."""
        savings = np.append(values[:-1], 0)
        rates = np.append(downtime, -wear_rates * np.diff(savings))
        rates[1] += wear_rates[0] * part.cost_failure
        rates -= system.unscheduled_rate * np.maximum(savings - unscheduled, 0)
        rates -= scheduled_rate * np.maximum(savings - scheduled, 0)
        rates[:-1] -= rates[-1]
        rates[: part.worst_condition] = 0  # Without downtime, a failed component is a new one.
        return rates

    integrate = functools.partial(odeint, slopes, rtol=1e-10, atol=1e-10 * scheduled, mxstep=10**6)
    long_run = [0, _LIFETIMES_TO_SETTLE * lifetime]
    settled = integrate(np.zeros(part.conditions + 1), long_run, (1 / system.period,))[-1]
    if system.has_schedule:
        values = integrate(np.append(np.minimum(settled[:-1], scheduled), 0), times, (0.0,))
        cost_rate = values[-1, -1] / system.period
    else:
        values = np.tile(settled, (len(times), 1))
        cost_rate = slopes(settled, 0, 0)[-1]
    values[:, -1] = 0
    return _Values(values, unscheduled, downtime, cost_rate)


def _own_downtime(part: Part, system: System) -> float:
    """What a failed component costs per unit of time in its own model.

    Any figure leaves the rewards' expected sum as it is, so this one was chosen for low noise. The
    model must wait for an opportunity, whereas the system can use the failure itself, which caps
    what the wait can cost. Other failures shorten the wait, and each spare makes it cheaper.
    """
    rate = system.unscheduled_rate + 1 / system.period
    cap = rate * (part.cost_unscheduled + system.setup_unscheduled) / 2
    return min(part.cost_downtime or 0.0, cap) / 2 / (1 + spares(part))
