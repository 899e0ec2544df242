"""A second implementation of values, by an adaptive ODE solver on dense matrices.

For a system it names every component and tries every set of them.
"""

import itertools

import numpy as np
from scipy.integrate import solve_ivp

import reference
from system_reference import Reference


class NamedComponents:
    """A system, as the arrays that `Truth` needs. The policy takes a batch."""

    def __init__(self, system, policy):
        named = Reference(system)
        self.period = named.period
        self.wear = named.wear
        self.opportunities = named.calls
        self.cost_rates = named.failing + named.downtime
        self.actions = np.array(named.sets)
        states = np.array(named.states)
        self._order = np.array([np.lexsort((x, named.groups)) for x in states])
        self.conditions = np.take_along_axis(states, self._order, 1)
        self._policy = policy
        # By kind of opportunity, state and set.
        effective = np.array([named.forced, np.indices(named.forced.shape)[1]])
        self.moves = np.eye(len(states))[np.take_along_axis(named.after[None], effective, 2)]
        self.prices = np.array([named.action_costs[k, effective[k]].sum(-1) for k in (0, 1)])
        self.observed_actions = self.actions[:, self._order].swapaxes(0, 1)

    def chances(self, observations):
        probabilities = np.asarray(self._policy(observations), float)[:, None]
        return np.where(self.observed_actions, probabilities, 1 - probabilities).prod(-1)


class OneComponent:
    def __init__(self, model, policy):
        n = model.conditions
        self.period = model.period if model.has_schedule else 4.0
        self.opportunities = model.unscheduled_rate * np.eye(n)
        self.wear = reference.wear(model) - self.opportunities
        self.cost_rates = np.eye(n)[0] * model.wear_rates[0] * model.cost_failure
        self.conditions = np.arange(1, n + 1)[:, None]
        self.moves = np.array([reference.jumps(model).swapaxes(0, 1)] * 2)
        self.prices = np.array([np.tile(reference.prices(model, k), (n, 1)) for k in (0, 1)])
        self.observed_actions = np.tile(np.arange(model.actions), (n, 1))
        self.chances = policy


class Truth:
    """The cost, and the values of minus the cost, of a policy that is smooth between `switches`."""

    def __init__(self, model, process, gamma, switches=()):
        self._process = process
        self._has_schedule = model.has_schedule
        self._edges = sorted({0, *switches, 1})
        n = self._n = len(process.wear)
        self._gamma = 1
        self._rate = 0
        period = self._flow()(1) @ self._scheduled_jump()
        balance = np.vstack([period[:n, :n].T - np.eye(n), np.ones(n)])
        self._start = np.linalg.lstsq(balance, np.eye(n + 1)[-1])[0]
        self.cost = self._start @ period[:n, n] / process.period
        self._before = self._start @ self._flow()(1)[:n, :n]
        self._forward = self._integrated(
            lambda t, p: -p @ self._generator(t)[:n, :n], self._start, self._edges[::-1]
        )
        nodes, weights = np.polynomial.legendre.leggauss(24)
        grid = [
            (a + (b - a) * (x + 1) / 2, (b - a) * w / 2)
            for a, b in itertools.pairwise(self._edges)
            for x, w in zip(nodes, weights, strict=True)
        ]
        self._decisions = 1
        self._decisions = sum(w * self.density(1, t).sum() for t, w in grid) + model.has_schedule

        self._gamma = gamma
        self._rate = self.cost * (gamma == 1)
        self._values = self._flow()
        period = self._values(1) @ self._scheduled_jump()
        self._end = np.linalg.lstsq(np.eye(n) - period[:n, :n], period[:n, n], 1e-9)[0]
        if gamma == 1:
            mean = sum(w * self.density(1, t) @ self.v(1, t) for t, w in grid)
            self._end += mean + self.density(0, 0) @ self.v(0, 0)

    def observations(self, unscheduled, fraction):
        conditions = self._process.conditions
        return np.column_stack([conditions, np.tile([unscheduled, fraction], (self._n, 1))])

    def q(self, unscheduled, fraction):
        """By state and action."""
        after = np.append(self._end, 1)
        if unscheduled:
            after = self._values(fraction) @ self._scheduled_jump() @ after
        return -(self._process.prices[unscheduled] + self._process.moves[unscheduled] @ after[:-1])

    def v(self, unscheduled, fraction):
        fraction = fraction if self._has_schedule else 1
        chances = self._process.chances(self.observations(unscheduled, fraction))
        return (chances * self.q(unscheduled, fraction)).sum(1)

    def density(self, unscheduled, fraction):
        """By state. Several may share an observation."""
        if not unscheduled:
            return self._before * self._has_schedule / self._decisions
        arrivals = self._forward(fraction) @ self._process.opportunities
        return arrivals * self._process.period / self._decisions

    def _decision(self, unscheduled, fraction):
        process = self._process
        chances = process.chances(self.observations(unscheduled, fraction))
        moves = np.einsum("xa,xay->xy", chances, process.moves[unscheduled])
        return self._gamma * np.column_stack(
            [moves, (chances * process.prices[unscheduled]).sum(1)]
        )

    def _scheduled_jump(self):
        jump = np.eye(self._n + 1)
        if self._has_schedule:
            jump[:-1] = self._decision(0, 0)
        return jump

    def _generator(self, fraction):
        process = self._process
        generator = np.zeros((self._n + 1, self._n + 1))
        generator[:-1] = np.column_stack([process.wear, process.cost_rates - self._rate])
        decision = self._decision(1, fraction if self._has_schedule else 1)
        generator[:-1] += process.opportunities @ decision
        return generator * process.period

    def _flow(self):
        size = self._n + 1
        path = self._integrated(
            lambda t, flat: (self._generator(t) @ flat.reshape(size, size)).ravel(),
            np.eye(size).ravel(),
            self._edges,
        )
        return lambda fraction: path(fraction).reshape(size, size)

    def _integrated(self, slope, start, edges):
        paths = []
        for span in itertools.pairwise(edges):
            low, high = sorted(span)

            def inside(t, y, low=low, high=high):
                return slope(min(max(t, low + 1e-12), high - 1e-12), y)

            path = solve_ivp(
                inside, span, start, "DOP853", dense_output=True, rtol=1e-9, atol=1e-10
            )
            paths.append((low, high, path.sol))
            start = path.y[:, -1]
        return lambda t: next(path(t) for low, high, path in paths if low <= t <= high)
