"""A second implementation of systems. It names every component and tries every set of them.

It shares nothing with the library but the fields of a `System`.
"""

import dataclasses
import itertools
import math

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from cbm_gym import Part, System


def random_system(seed, most_components=4):
    rng = np.random.default_rng(seed)
    parts = []
    while (room := most_components - sum(part.count for part in parts)) and len(parts) < 3:
        price = rng.uniform(200, 1500)
        parts.append(
            Part(
                count=int(rng.integers(1, min(room, 3) + 1)),
                wear_rates=rng.uniform(0.3, 2.5, rng.integers(2, 4)),
                cost_failure=rng.uniform(5000, 30000),
                cost_scheduled=price,
                cost_unscheduled=price * rng.uniform(0.8, 4),
            )
        )
    return System(
        parts=parts,
        period=math.inf if seed % 5 == 4 else rng.uniform(0.5, 3),
        unscheduled_rate=0 if seed % 4 == 3 else rng.uniform(0.5, 6),
        setup_scheduled=rng.choice([0, 1500]),
        setup_unscheduled=rng.choice([0, 1000, 4000]),
        crew=int(rng.integers(0, 3)),
        overtime=rng.choice([0, 800, 4000]),
    )


def random_system_with_downtime(seed):
    """One or more parts stay down, and if there are several parts, one does not."""
    system = random_system(seed)
    rng = np.random.default_rng([seed, 1])
    parts = list(system.parts)
    order = rng.permutation(len(system.parts))
    for p in order[: rng.integers(1, max(len(parts), 2))]:
        parts[p] = dataclasses.replace(
            parts[p],
            cost_failure=parts[p].cost_failure / 10,
            cost_downtime=10 ** rng.uniform(3, 5.5),
            needed=int(rng.integers(parts[p].count + 1)) or None,
        )
    return dataclasses.replace(system, parts=parts, period=min(system.period, 3))


def random_policy(system, seed):
    """Looks at the clock and at the other components, and now and then replaces a new one.

    It often leaves a failed one down.
    """
    rng = np.random.default_rng(seed)
    size = system.components
    weights = rng.normal(0, 0.25, (size, size))
    clock = rng.uniform(0.05, 0.95, 3).round(5)
    shifts = rng.normal(0, 0.7, (5, size))
    leaves_down = rng.random((5, size)) < 0.6

    def policy(observations):
        conditions, unscheduled, fraction = np.split(np.asarray(observations), [-2, -1], axis=-1)
        stage = np.where(unscheduled, np.searchsorted(clock_in_order, fraction), 4)[..., 0]
        worn = conditions + (conditions - 2) @ weights + shifts[stage] < 1.7
        return worn & ~(leaves_down[stage] & (conditions == 0))

    policy.switches = clock_in_order = np.sort(clock)
    return policy


class Reference:
    def __init__(self, system):
        self.system = system
        self.parts = parts = [part for part in system.parts for _ in range(part.count)]
        new = [len(part.wear_rates) for part in parts]
        self.groups = groups = np.array([system.parts.index(part) for part in parts])
        worst = [1 if part.cost_downtime is None else 0 for part in parts]
        each = [range(n, w - 1, -1) for n, w in zip(new, worst, strict=True)]
        self.states = list(itertools.product(*each))
        number = {state: i for i, state in enumerate(self.states)}
        size = len(self.states)
        self.sets = list(itertools.product((0, 1), repeat=len(parts)))
        self.after = np.array(
            [[number[tuple(np.where(chosen, new, x))] for chosen in self.sets] for x in self.states]
        )
        # By state and set: the set that a scheduled opportunity really replaces.
        self.forced = np.array(
            [
                [self.sets.index(tuple(np.where(x, chosen, 1))) for chosen in self.sets]
                for x in self.states
            ]
        )
        self.downtime = np.zeros(size)
        self.up = np.ones((size, len(system.parts)))
        for (i, x), (p, part) in itertools.product(enumerate(self.states), enumerate(system.parts)):
            lacking = (part.needed or part.count) - np.count_nonzero(np.array(x)[groups == p])
            if lacking > 0:
                self.downtime[i] += lacking * part.cost_downtime
                self.up[i, p] = 0
        # By kind of opportunity and set: the prices, the set-up and the overtime.
        self.action_costs = np.zeros((2, len(self.sets), 3))
        for kind, name in enumerate(("scheduled", "unscheduled")):
            for s, chosen in enumerate(self.sets):
                prices = [getattr(part, f"cost_{name}") for part in parts]
                beyond = 0 if system.crew is None else max(sum(chosen) - system.crew, 0)
                setup = getattr(system, f"setup_{name}") * any(chosen)
                self.action_costs[kind, s] = np.dot(prices, chosen), setup, beyond * system.overtime
        self.wear = np.zeros((size, size))
        self.failing = np.zeros(size)
        self.calls = system.unscheduled_rate * np.eye(size)
        for x, k in itertools.product(self.states, range(len(parts))):
            if x[k] == 0:
                continue
            rate = parts[k].wear_rates[x[k] - 1]
            y = number[(*x[:k], x[k] - 1 if x[k] > worst[k] else new[k], *x[k + 1 :])]
            (self.calls if x[k] == 1 else self.wear)[number[x], y] += rate
            self.failing[number[x]] += rate * parts[k].cost_failure * (x[k] == 1)
        self.wear -= np.diag((self.wear + self.calls).sum(1))
        self.period = system.period if system.has_schedule else 4.0

    def optimum(self):
        """By relative value iteration."""
        prices = self.action_costs.sum(-1)

        def slope(t, values):
            best = (prices[1] + values[self.after]).min(1)
            return self.failing + self.downtime + self.wear @ values + self.calls @ best

        values = np.zeros(len(self.states))
        for _ in range(1000):
            scheduled = np.take_along_axis(prices[0] + values[self.after], self.forced, 1)
            start = scheduled.min(1) if self.system.has_schedule else values
            end = solve_ivp(slope, (0, self.period), start, rtol=1e-11, atol=1e-7).y[:, -1]
            change = end - values
            values = end - end[0]
            if np.ptp(change) < 1e-7 * change[0]:
                return change.mean() / self.period
        raise AssertionError("Value iteration did not converge.")

    def cost_by_kind(self, policy):
        """Failures, scheduled and unscheduled replacements, set-ups, overtime, any downtime."""
        return self._long_run(policy)[: 6 if self.downtime.any() else 5]

    def availability(self, policy):
        return self._long_run(policy)[6:]

    def _long_run(self, policy):
        """By matrix exponentials, with a further column for each cost and each part's uptime."""
        size = len(self.states)
        width = size + 6 + len(self.system.parts)

        def jump(unscheduled, fraction):
            moves = np.zeros((size, width))
            costs = [size + 1 + unscheduled, size + 3, size + 4]
            for i, x in enumerate(self.states):
                order = np.lexsort((x, self.groups))
                action = policy(np.array([*np.array(x)[order], unscheduled, fraction]))
                s = self.sets.index(tuple(action[np.argsort(order)].astype(int)))
                s = s if unscheduled else self.forced[i, s]
                moves[i, self.after[i, s]] = 1
                moves[i, costs] = self.action_costs[unscheduled, s]
            return moves

        product = np.eye(width)
        intervals = [(1.0, 1.0)]
        if self.system.has_schedule:
            product[:size] = jump(0, 0.0)
            edges = itertools.pairwise([0, *policy.switches, 1])
            intervals = [((a + b) / 2, b - a) for a, b in edges]
        for fraction, length in intervals:
            generator = np.zeros((width, width))
            generator[:size] = self.calls @ jump(1, fraction)
            generator[:size, :size] += self.wear
            generator[:size, size] = self.failing
            generator[:size, size + 5 :] = np.column_stack([self.downtime, self.up])
            product = expm(generator * length * self.period) @ product
        balance = np.vstack([product[:size, :size].T - np.eye(size), np.ones(size)])
        probabilities = np.linalg.lstsq(balance, np.eye(size + 1)[-1])[0]
        return probabilities @ product[:size, size:] / self.period
