"""The mathematics written again, slowly, with SciPy and none of the package's analysis.

A `policy` here maps one observation to an action, or to the chance of each.
"""

import itertools
import math
import random

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import expm


def wear_without_renewal(model):
    rates = np.array(model.wear_rates)
    return np.diag(-rates) + np.diag(rates[1:], -1)


def wear(model):
    generator = wear_without_renewal(model)
    generator[0, -1] += model.wear_rates[0]
    return generator


def jumps(model):
    n = model.conditions
    result = np.zeros((model.actions, n, n))
    for i in range(n):
        result[0, i, i] = result[1, i, -1] = 1
        if model.repair:
            result[2, i, i] += 1 - model.repair.success
            result[2, i, min(i + model.repair.levels, n - 1)] += model.repair.success
    return result


def prices(model, unscheduled):
    name = "cost_unscheduled" if unscheduled else "cost_scheduled"
    return np.array([0, *(getattr(part, name) for part in (model, model.repair) if part)])


def _decision(model, policy, unscheduled, fraction):
    """The bordered jump at one opportunity. Its last column is the price paid."""
    n = model.conditions
    answers = [policy(np.array([r, unscheduled, fraction])) for r in range(1, n + 1)]
    probabilities = np.array([a if np.ndim(a) else np.eye(model.actions)[int(a)] for a in answers])
    probabilities = np.array(model.sensor or np.eye(n)) @ probabilities
    jump = np.eye(n + 1)
    jump[:n, :n] = np.einsum("ia,aij->ij", probabilities, jumps(model))
    jump[:n, n] = probabilities @ prices(model, unscheduled)
    return jump


def _generator(model, policy, fraction):
    n = model.conditions
    generator = model.unscheduled_rate * (_decision(model, policy, 1, fraction) - np.eye(n + 1))
    generator[:n, :n] += wear(model)
    generator[0, n] += model.wear_rates[0] * model.cost_failure
    return generator


def _mean_of_border(generator):
    n = len(generator) - 1
    system = np.vstack([generator[:n, :n].T, np.ones(n)])
    return np.linalg.lstsq(system, np.eye(n + 1)[-1])[0] @ generator[:n, n]


def cost(model, policy, switches=(), smooth=False):
    """The long-run cost of a policy that is constant, or `smooth`, between these shares."""
    if not model.has_schedule:
        return _mean_of_border(_generator(model, policy, 1.0))
    product = _decision(model, policy, 0, 0.0)
    size = len(product)

    def slope(fraction, flat):
        return (
            model.period * _generator(model, policy, fraction) @ flat.reshape(size, size)
        ).ravel()

    for start, end in itertools.pairwise(sorted({0, *switches, 1})):
        if smooth:
            path = solve_ivp(slope, (start, end), product.ravel(), "DOP853", rtol=1e-11, atol=1e-13)
            product = path.y[:, -1].reshape(size, size)
        else:
            length = model.period * (end - start)
            product = expm(_generator(model, policy, (start + end) / 2) * length) @ product
    return _mean_of_border(product - np.eye(size)) / model.period


def optimum(model):
    """The optimal cost and F(t), by relative value iteration. F is 0 for a new one at τ."""
    period = model.period if model.has_schedule else 5 / min(model.wear_rates)
    generator = wear(model)
    moves = jumps(model)
    failing = np.eye(model.conditions)[0] * model.wear_rates[0] * model.cost_failure

    def decided(values, unscheduled):
        return (prices(model, unscheduled)[:, None] + moves @ values).min(0)

    def slope(_, values):
        return generator @ values + failing + model.unscheduled_rate * (decided(values, 1) - values)

    values = np.zeros(model.conditions)
    tolerance = 1e-12 * model.cost_failure
    for _ in range(1000):
        start = decided(values, 0) if model.has_schedule else values
        path = solve_ivp(
            slope, (0, period), start, "DOP853", rtol=1e-11, atol=tolerance, dense_output=True
        )
        change = path.y[:, -1] - values
        if np.ptp(change) < 1e-8 * change.max():
            rate = change.mean() / period
            return rate, lambda t, path=path, rate=rate: path.sol(t) - rate * t
        values = path.y[:, -1] - path.y[-1, -1]
    raise AssertionError("Value iteration did not settle.")


def next_belief(model, belief, action, reading, info):
    if info["failures"] or info["time"] == 0:
        belief = np.eye(model.conditions)[-1]
        time = info["time_since_failure"]
    else:
        belief = belief @ jumps(model)[action]
        time = info["duration"]
    joint = belief @ expm(wear_without_renewal(model) * time)
    joint *= np.array(model.sensor)[:, int(reading) - 1]
    return joint / joint.sum()


def steps(model, policy, decisions, seed):
    """Event by event: the next observation, cost, duration and failures of each step."""
    rng = random.Random(seed)
    n = model.conditions
    condition = n
    residual = model.period
    unscheduled = not model.has_schedule

    def observe():
        row = model.sensor[condition - 1] if model.sensor else np.eye(n)[condition - 1]
        fraction = residual / model.period * unscheduled if model.has_schedule else 1
        return [rng.choices(range(1, n + 1), row)[0], unscheduled, fraction]

    observation = observe()
    rows = []
    for _ in range(decisions):
        action = policy(observation)
        paid = prices(model, unscheduled)[action]
        failures = 0
        condition = rng.choices(range(1, n + 1), jumps(model)[action, condition - 1])[0]
        gap = rng.expovariate(model.unscheduled_rate) if model.unscheduled_rate else math.inf
        unscheduled = gap < residual
        duration = min(gap, residual)
        residual = residual - gap if unscheduled else model.period
        left = duration
        while (left := left - rng.expovariate(model.wear_rates[condition - 1])) > 0:
            failures += condition == 1
            condition = condition - 1 or n
        observation = observe()
        rows.append([*observation, paid + failures * model.cost_failure, duration, failures])
    return np.array(rows)
