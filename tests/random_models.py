"""Random models and plans, from a seed or from hypothesis."""

import math

import numpy as np
from hypothesis import strategies as st

from cbm_gym import Model, Repair
from cbm_gym.problems.component.policy import Plan

seeds = st.integers(0, 2**32)


def random_model(seed, conditions=None, repair=None, sensor=False, paper_costs=False):
    """One in six has no schedule, and one in six no unscheduled opportunities."""
    rng = np.random.default_rng(seed)

    def between(low, high, size=None):
        return np.exp(rng.uniform(math.log(low), math.log(high), size))

    n = conditions or int(rng.integers(2, 6))
    lacking = rng.integers(6)
    scheduled, unscheduled = between(10, 900 if paper_costs else 1500, 2)
    if paper_costs or rng.random() < 0.7:
        scheduled, unscheduled = sorted([scheduled, unscheduled])
    fixing = Repair(
        cost_scheduled=scheduled * between(0.1, 1.2),
        cost_unscheduled=unscheduled * between(0.1, 1.2),
        success=rng.uniform(0.2, 1),
        levels=int(rng.integers(1, 3)),
    )
    return Model(
        wear_rates=between(0.3, 3, n),
        period=math.inf if lacking == 0 else between(0.5, 4),
        unscheduled_rate=0 if lacking == 1 else between(0.3, 8),
        cost_failure=1000,
        cost_scheduled=scheduled,
        cost_unscheduled=unscheduled,
        repair=fixing if (rng.random() < 0.5 if repair is None else repair) else None,
        sensor=0.6 * np.eye(n) + 0.4 * rng.dirichlet(np.ones(n), n) if sensor else None,
    )


def paper_model(seed):
    return random_model(seed, conditions=2, repair=False, paper_costs=True)


def random_plan(model, seed, stochastic=False):
    rng = np.random.default_rng(seed)
    edges = np.array([0, *np.sort(rng.choice(np.arange(1, 97), 3, replace=False)) / 97, 1])
    table = rng.dirichlet([3, 1, 1][: model.actions], (len(edges), model.conditions))
    if not stochastic:
        table = np.eye(model.actions)[table.argmax(-1)]
    return Plan(edges, table[:-1], table[-1])


def in_other_units(model, time, money):
    """The same model, with every time multiplied by `time` and every cost by `money`."""

    def costs(part):
        return {n: getattr(part, n) * money for n in ("cost_scheduled", "cost_unscheduled")}

    repair = model.repair
    return Model(
        wear_rates=[rate / time for rate in model.wear_rates],
        period=model.period * time,
        unscheduled_rate=model.unscheduled_rate / time,
        cost_failure=model.cost_failure * money,
        repair=repair and Repair(success=repair.success, levels=repair.levels, **costs(repair)),
        sensor=model.sensor,
        **costs(model),
    )
