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
from math import isnan
from typing import NamedTuple

import numpy as np
from numpy import ascontiguousarray as contiguous
from numpy.typing import ArrayLike
from scipy.integrate import odeint

from cbm_gym.core.problem import Problem
from cbm_gym.engine.layout import FLOAT32, FLOAT64, INT64
from cbm_gym.io.checks import InputError
from cbm_gym.model.scenarios import load
from cbm_gym.model.system import Part, System, free_replacements, has_downtime, spares
from cbm_gym.problems.system.dynamics import reward_kernel as kernel

_SETUP_FRACTION = 0.5
_LIFETIMES_TO_SETTLE = 100
# From this mean count of a part on, the kernel counts the components in each condition.
_LARGE_PART = 12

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
        per_opportunity: Paid for each step that no failure ends.
        per_time: Paid for each unit of time, where failures are the only opportunities.
        own_downtime: By component, the rate of downtime cost that its own model allows for.
    """

    def __init__(self, system: System, cost_rate: float | None = None):
        parts = system.parts
        counts = [part.count for part in parts]
        setups = system.setup_scheduled, system.setup_unscheduled
        self.scale = max(max(p.cost_scheduled, p.cost_unscheduled) for p in parts) + max(setups)

        # W changes fastest just before a scheduled opportunity, so the nodes are closest there.
        fastest = system.unscheduled_rate + max(max(part.wear_rates) for part in parts)
        events = fastest * system.period if system.has_schedule else 1.0
        times = np.expm1(np.linspace(0, np.log1p(events), kernel.INTERVALS + 1)) / fastest
        values = [_own_values(part, system, times) for part in parts]
        own_rate = float(np.dot(counts, [own.cost_rate for own in values]))
        self.cost_rate = own_rate if cost_rate is None else cost_rate
        # Counting the steps that no failure ends measures time with less noise than durations do.
        rate = system.unscheduled_rate + 1 / system.period
        self.per_opportunity = (self.cost_rate - own_rate) / rate if rate else 0.0
        self.per_time = 0.0 if rate else self.cost_rate - own_rate
        self.own_downtime = np.repeat([own.cost_downtime for own in values], counts)

        rules = np.zeros(1, kernel.RULES)
        for name in ("scale", "per_opportunity", "per_time"):
            rules[name] = getattr(self, name)
        rules["has_downtime"] = has_downtime(system)
        rules["has_large_parts"] = np.mean(counts) >= _LARGE_PART
        rules["events"] = events
        rules["nodes_per_log"] = kernel.INTERVALS / np.log1p(events)
        rules["setups"] = setups
        rules["crew"] = free_replacements(system)
        rules["overtime"] = system.overtime
        rules["width"] = self._width = system.components + 2
        self._arrays = rules, *_records(system, values), _offers(system, values)

    def __call__(
        self,
        observations: ArrayLike,
        actions: ArrayLike,
        following: ArrayLike,
        durations: ArrayLike,
        failures: ArrayLike,
        times: ArrayLike | None = None,
    ) -> np.ndarray:
        """Observations have the shape (n, K + 2), actions (n, K), and the rest (n,).

        A step that ends at time 0 was only a reset, and earns nothing.
        """
        before = contiguous(observations, FLOAT32)
        chosen = contiguous(actions, INT64)
        after = contiguous(following, FLOAT32)
        spans = contiguous(durations, FLOAT64)
        failed = contiguous(failures, FLOAT64)
        ends = np.ones(len(spans)) if times is None else contiguous(times, FLOAT64)
        rewards = np.empty(len(spans))
        if not (
            before.ndim == chosen.ndim == after.ndim == 2
            and spans.ndim == failed.ndim == ends.ndim == 1
            and kernel.rewards(before, chosen, after, spans, failed, ends, rewards, self._arrays)
        ):
            raise self._misfit()
        return rewards

    def step_one(
        self,
        last: np.ndarray,
        action: ArrayLike,
        following: ArrayLike,
        duration: float,
        failures: float,
    ) -> float:
        """The reward of a single step. It then copies `following` into `last`.

        `last` is the observation before the step, in a flat float32 array that the caller owns.
        """
        chosen = contiguous(action, INT64)
        after = contiguous(following, FLOAT32)
        if chosen.ndim == after.ndim == 1:
            reward = kernel.step_one(last, chosen, after, duration, failures, self._arrays)
            if not isnan(reward):
                return reward
        raise self._misfit()

    def on_offer(self, observations: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Each component's saving, of shape (n, K), and the sum of their gains, of shape (n,)."""
        rows = contiguous(observations, FLOAT64)
        savings = np.empty((len(rows), self._width - 2))
        gains = np.empty(len(rows))
        if rows.ndim != 2 or not kernel.on_offer(rows, savings, gains, self._arrays):
            raise self._misfit()
        return savings, gains

    def _misfit(self) -> InputError:
        return InputError(
            f"This reward needs the system's plain observations, of {self._width} entries, with an "
            "action for each component. Put any wrapper that changes them outside the ready id."
        )


# Making one integrates each part's equation, and nothing changes it afterwards.
_cached_advantage = functools.lru_cache(maxsize=8)(Advantage)


def ready_reward(problem: Problem) -> Advantage:
    """That of a ready id: against the best simple rule, wherever its cost is known."""
    for name, cost_rate in REFERENCE_RATES.items():
        if problem.model == load(name):
            return _cached_advantage(problem.model, cost_rate)
    solver = problem.solver
    return _cached_advantage(problem.model, None if solver.why_no_optimum else solver.simple_cost())


def _records(system: System, values: list[_Values]) -> tuple[np.ndarray, np.ndarray]:
    """One for each part, and one for each component."""
    parts = system.parts
    records = np.zeros(len(parts), kernel.PART)
    records["count"] = [part.count for part in parts]
    records["first"] = records["count"].cumsum() - records["count"]
    records["conditions"] = [part.conditions for part in parts]
    records["column"] = (records["conditions"] + 1).cumsum() - records["conditions"] - 1
    records["prices"] = [(part.cost_scheduled, part.cost_unscheduled) for part in parts]
    records["spares"] = [spares(part) for part in parts]
    records["cost_downtime"] = [part.cost_downtime or 0.0 for part in parts]
    records["own_downtime"] = [own.cost_downtime for own in values]
    components = np.zeros(system.components, kernel.COMPONENT)
    for name in ("conditions", "column"):
        components[name] = records[name].repeat([part.count for part in parts])
    return records, components


def _offers(system: System, values: list[_Values]) -> np.ndarray:
    by_part = []
    for part, own in zip(system.parts, values, strict=True):
        offers = np.zeros(own.savings.shape, kernel.OFFER)
        offers["profit"][:-1] = own.savings[:-1] - part.cost_unscheduled
        offers["slope"][:-1] = np.diff(own.savings, axis=0)
        offers["surcharge"][:-1] = own.price - part.cost_unscheduled
        # At a scheduled opportunity, the gain is the jump from W(x, 0) to W(x, period).
        offers["profit"][-1] = own.savings[-1] - part.cost_scheduled
        offers["surcharge"][-1] = own.savings[0] - part.cost_scheduled
        by_part.append(offers)
    return np.hstack(by_part)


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
