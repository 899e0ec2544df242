"""Bounds on the optimum with a sensor, from one grid of beliefs.

Lower: split every belief among the grid's corners as it moves. The value is concave in the belief,
so splitting is free information, and the optimum of that problem is below the true one.

Upper: an agent can really keep a grid point as its memory, and move it by those same probabilities.
Its exact cost comes from the chain of true condition and memory together.

Both come from sweeps over whole periods. Time is counted in periods.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import sparse

from cbm_gym.model.component import mean_step
from cbm_gym.problems.component.sensor.belief import weighed
from cbm_gym.problems.component.sensor.grid import BeliefGrid, grid_size, knots
from cbm_gym.problems.component.sensor.sweeps import bound_cost, expected_sweeps
from cbm_gym.problems.component.solver.evaluation import Chain

# Work is counted in multiplications, not seconds, so that the result is the same on any machine.
_WORK = 4e9
_CALL_WORK = 30_000
_RESOLUTIONS = (1000, 700, 500, 300, 200, 140, 100, 70, 50, 35, 25, 18, 13, 10, 8, 6, 5, 4, 3, 2, 1)
_FINE_STEPS = 64
_STEPS_PER_EVENT = 8
_SLOW_WEAR = 0.025


def affordable_resolution(chain: Chain) -> int | None:
    """The finest grid that fits the budget of work, if any does."""
    wear = -np.diagonal(chain.wear)[: chain.n]
    sweeps = expected_sweeps((1 / wear).sum())
    for resolution in _RESOLUTIONS:
        steps = _steps(wear.max() / np.diff(_knots(chain, resolution)).min() + chain.arrivals)
        if sweeps * steps * _step_work(chain, resolution) <= _WORK:
            return resolution
    return None


def _knots(chain: Chain, resolution: int) -> np.ndarray:
    """Where wear is slow many readings add up, so beliefs near certainty must be distinguished."""
    wear_per_step = chain.model.wear_rates[-1] * mean_step(chain.model)
    if wear_per_step >= _SLOW_WEAR:
        return knots(resolution)
    return knots(resolution, wear_per_step * math.sqrt(resolution) / 3)


def _steps(events: float) -> int:
    """The Runge-Kutta steps for a period in which a grid point is left this often."""
    return math.ceil(max(events, min(_FINE_STEPS, _STEPS_PER_EVENT * events)))


def _step_work(chain: Chain, resolution: int) -> float:
    entries = grid_size(chain.n, resolution) * chain.model.actions * chain.n**2
    return 4 * (_CALL_WORK + entries * min(chain.n, 2 * resolution))


class BeliefMDP:
    """The belief MDP on a grid, solved by value iteration with Runge-Kutta steps in time.

    Attributes:
        bounds: On the true optimum, per unit of the model's time.
        values: Of shape (steps + 1, grid points), by rising residual time.
    """

    def __init__(self, chain: Chain, resolution: int):
        n = chain.n
        self.chain = chain
        self.grid = BeliefGrid(n, _knots(chain, resolution))
        beliefs = self.grid.beliefs
        self._wear = chain.wear[:n, :n].copy()
        self._failure_rate = self._wear[0, -1]
        self._wear[0, -1] = 0
        self._drift = self._drift_generator()
        self._reading_probabilities = (beliefs @ chain.sensor).T
        after_reading = weighed(beliefs, chain.sensor.T[:, None])
        # Rows by action, reading and point.
        self._after = self.grid.split((after_reading @ chain.moves[:, None]).reshape(-1, n))

        fastest = -self._drift.diagonal().min() - self._wear.min() + chain.arrivals
        self._steps = _steps(fastest)
        sweeps = math.ceil(4 * _WORK / (self._steps * _step_work(chain, resolution)))
        self.values = np.zeros((self._steps + 1, self.grid.size))
        lower, _ = bound_cost(self._sweep_optimum, np.zeros(self.grid.size), sweeps)
        self._choices = [self._choose(values, 1) for values in self.values[:-1]]
        start = np.tile(self.values[-1][:, None], n)
        _, upper = bound_cost(self._sweep_agent, start, sweeps)
        self.bounds = lower / chain.period, upper / chain.period

    def _drift_generator(self) -> sparse.csr_array:
        """How the grid point moves while no failure comes."""
        beliefs = self.grid.beliefs
        grid = self.grid
        velocity = beliefs @ self._wear + self._failure_rate * beliefs[:, :1] * beliefs
        instant = 0.25 * np.diff(grid.knots).min() / -self._wear.min()
        moved = grid.split(np.maximum(beliefs + instant * velocity, 0)) / instant
        moved = moved - sparse.diags_array(moved.diagonal())
        return sparse.csr_array(moved - sparse.diags_array(moved.sum(1)))

    def _runge_kutta(self, slope: Callable[[np.ndarray], np.ndarray], y: np.ndarray) -> np.ndarray:
        h = 1 / self._steps
        a = slope(y)
        b = slope(y + h / 2 * a)
        c = slope(y + h / 2 * b)
        return y + h / 6 * (a + 2 * (b + c) + slope(y + h * c))

    def _action_values(self, values: np.ndarray, unscheduled: int) -> np.ndarray:
        after = (self._after @ values).reshape(-1, *self._reading_probabilities.shape)
        return after + self.chain.prices[unscheduled, :, None, None]

    def _choose(self, values: np.ndarray, unscheduled: int) -> np.ndarray:
        """For each reading and point, the row of `_after` that its best action has."""
        best = self._action_values(values, unscheduled).argmin(0).ravel()
        return (best * len(best) + np.arange(len(best))).astype(np.int32)

    def _sweep_optimum(self, values: np.ndarray) -> np.ndarray:
        chain = self.chain
        failures = self._failure_rate * self.grid.beliefs[:, 0]

        def decided(v: np.ndarray, unscheduled: int) -> np.ndarray:
            return (self._action_values(v, unscheduled).min(0) * self._reading_probabilities).sum(0)

        def slope(v: np.ndarray) -> np.ndarray:
            failing = failures * (chain.model.cost_failure + v[self.grid.new] - v)
            return self._drift @ v + failing + chain.arrivals * (decided(v, 1) - v)

        self.values[0] = decided(values, 0) if chain.model.has_schedule else values
        for k in range(self._steps):
            self.values[k + 1] = self._runge_kutta(slope, self.values[k])
        return self.values[-1].copy()

    def _sweep_agent(self, values: np.ndarray) -> np.ndarray:
        """`values` has the shape (grid points, n): the point in memory, and the true condition."""
        chain = self.chain
        n = self.chain.n

        def decided(w: np.ndarray, unscheduled: int, rows: np.ndarray) -> np.ndarray:
            after = (self._after @ w).reshape(chain.model.actions, -1, n)
            after = after @ chain.moves.swapaxes(1, 2) + chain.prices[unscheduled, :, None, None]
            chosen = after.reshape(-1, n).take(rows, axis=0).reshape(n, -1, n)
            return np.einsum("rgi,ir->gi", chosen, chain.sensor)

        def slope(w: np.ndarray) -> np.ndarray:
            change = self._drift @ w + w @ self._wear.T + chain.arrivals * (decided(w, 1, rows) - w)
            change[:, 0] += self._failure_rate * (chain.model.cost_failure + w[self.grid.new, -1])
            return change

        if chain.model.has_schedule:
            values = decided(values, 0, self._choose(self.values[-1], 0))
        for rows in self._choices:  # noqa: B007
            values = self._runge_kutta(slope, values)
        return values

    def best_actions(self, inputs: np.ndarray) -> np.ndarray:
        """For rows of a belief, whether unscheduled, and the residual time over the period."""
        chain = self.chain
        beliefs = inputs[:, :-2]
        unscheduled = inputs[:, -2]
        fractions = inputs[:, -1]
        position = np.where(unscheduled, fractions, 1.0)[:, None] * self._steps
        step = np.minimum(position.astype(int), self._steps - 1)
        columns = []
        for move in chain.moves:
            points, weights = self.grid.corners(beliefs @ move)
            before = self.values[step, points]
            after = self.values[step + 1, points]
            columns.append((weights * (before + (position - step) * (after - before))).sum(1))
        return (np.array(columns).T + chain.prices[unscheduled.astype(int)]).argmin(1)
