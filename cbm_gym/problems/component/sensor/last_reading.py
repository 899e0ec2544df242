"""The best policy of the last reading alone.

Policy iteration does not apply, since a reading is not a state. Instead each reading takes the
action that is best on average over the conditions behind it, as far as that lowers the exact cost
(the Frank-Wolfe method). That finds a local optimum, so it starts from several plans.
"""

import functools

import numpy as np

from cbm_gym.model.component import Model
from cbm_gym.problems.component.policy import Plan, unchecked_plan
from cbm_gym.problems.component.solver.evaluation import Chain
from cbm_gym.problems.component.solver.optimum import fully_observed
from cbm_gym.problems.component.solver.simple import best_simple_rule

_ROUNDS = 30
_FINER = 16
_STEP_SIZES = 0.5 ** np.arange(8)


@functools.lru_cache(maxsize=32)
def best_of_last_reading(model: Model) -> tuple[Plan, float]:
    chain = Chain(model)
    steps = 1 if not model.has_schedule else 512 if chain.n <= 4 else 64 if chain.n <= 16 else 16
    edges = np.linspace(0, 1, steps + 1)
    plans = [fully_observed(model).plan, best_simple_rule(model)[0]]
    plans += [plan for start in plans for plan in _improved(chain, edges, start)]
    best, _ = _cheapest(chain, plans)
    switches = best.edges[1:-1, None]
    if 0 < len(switches) <= steps // 4:
        near = switches + np.linspace(-1, 1, 2 * _FINER + 1) / steps
        plans += _improved(chain, np.union1d(edges, near.clip(0, 1)), best)
    return _cheapest(chain, plans)


def _cheapest(chain: Chain, plans: list[Plan]) -> tuple[Plan, float]:
    costs = np.array([chain.cost(plan) for plan in plans])
    # The earlier plans are the simpler ones.
    first = int(np.argmax(costs <= costs.min() * (1 + 1e-7)))
    return plans[first], float(costs[first])


def _improved(chain: Chain, edges: np.ndarray, start: Plan) -> list[Plan]:
    """The local optimum on these edges: rounded to deterministic actions, and as it is."""
    rows = [*start.interval_at((edges[:-1] + edges[1:]) / 2), -1]
    table = _descend(chain, edges, start.table[rows])
    rounded = np.eye(chain.model.actions)[table.argmax(-1)]
    return [unchecked_plan(edges, t[:-1], t[-1]) for t in (rounded, table)]


def _descend(chain: Chain, edges: np.ndarray, table: np.ndarray) -> np.ndarray:
    def cost(table: np.ndarray) -> float:
        return chain.cost(unchecked_plan(edges, table[:-1], table[-1]))

    for _ in range(_ROUNDS):
        towards = _greedy(chain, edges, table) - table
        now = cost(table)
        tries = (table + size * towards for size in _STEP_SIZES)
        better = next((tried for tried in tries if cost(tried) < now * (1 - 1e-9)), None)
        if better is None:
            break
        table = better
    return table


def _greedy(chain: Chain, edges: np.ndarray, table: np.ndarray) -> np.ndarray:
    """The actions that are best on average over the stationary distribution of the condition.

    Both tables have the shape (intervals + 1, readings, actions), with the scheduled one last.
    """
    n = chain.n
    intervals = chain.intervals(table[:-1], np.diff(edges))
    jump = chain.scheduled_jump(table[-1])
    period = functools.reduce(lambda product, interval: interval @ product, intervals, jump)
    _, at_period = chain.long_run(period)
    values = [jump @ np.append(at_period, np.ones(len(chain.kinds)))]
    probabilities = [np.linalg.inv(chain.balance(period))[-1]]
    for rising, falling in zip(intervals, intervals[::-1], strict=True):
        values.append(rising @ values[-1])
        probabilities.append(probabilities[-1] @ falling[:n, :n])

    def by_reading(weights: np.ndarray, value: np.ndarray, unscheduled: int) -> np.ndarray:
        return chain.sensor.T @ (weights[..., None] * chain.action_values(value, unscheduled))

    at_edges = by_reading(np.array(probabilities[::-1]), np.array(values)[:, :n], 1)
    losses = np.array(
        [*(at_edges[1:] + at_edges[:-1]), by_reading(probabilities[-1], at_period, 0)]
    )
    return np.eye(chain.model.actions)[losses.argmin(-1)]
