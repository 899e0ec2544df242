"""The paper's rule for one component, applied to each component of a system on its own.

Each takes the others' failures for a Poisson stream of unscheduled opportunities. It knows nothing
of the crew, and allows for a set-up only by adding a share of it to its prices.
"""

from typing import Any

import numpy as np

from cbm_gym import Baseline, Model, Plan, System, score, solve

SETUP_SHARES = (0, 0.25, 0.5, 1)
_MOST_ROUNDS, _PRECISION = 100, 1e-7


class EachAlone:
    def __init__(self, system: System, setup_share: float):
        self._counts = [part.count for part in system.parts]
        self._plans = _fixed_point(system, setup_share)

    def predict(self, observations: np.ndarray, *_: Any, **__: Any) -> tuple[np.ndarray, None]:
        rows = np.atleast_2d(observations)
        by_part = np.split(rows[:, :-2].astype(int), np.cumsum(self._counts)[:-1], axis=1)
        actions = []
        for plan, conditions in zip(self._plans, by_part, strict=True):
            table = np.concatenate([plan.scheduled[None], plan.unscheduled]).argmax(-1)
            stretch = np.searchsorted(plan.edges[:-1], rows[:, -1], "right") * (rows[:, -2] == 1)
            actions.append(table[stretch[:, None], conditions - 1])
        return np.hstack(actions).reshape(*np.shape(observations)[:-1], -1), None


def _fixed_point(system: System, setup_share: float) -> list[Plan]:
    """Each part's rule is the best for the rate of failures that the others' rules bring."""
    counts = np.array([part.count for part in system.parts])
    failure_rates = np.array([1 / sum(1 / r for r in part.wear_rates) for part in system.parts])
    for _ in range(_MOST_ROUNDS):
        others = system.unscheduled_rate + (counts @ failure_rates - failure_rates)
        if not system.has_schedule:  # A lone component's own failures find it new.
            others = np.where(others > 0, others, failure_rates)
        models = [
            Model(
                wear_rates=part.wear_rates,
                period=system.period,
                unscheduled_rate=rate,
                cost_failure=part.cost_failure,
                cost_scheduled=part.cost_scheduled + setup_share * system.setup_scheduled,
                cost_unscheduled=part.cost_unscheduled + setup_share * system.setup_unscheduled,
            )
            for part, rate in zip(system.parts, others, strict=True)
        ]
        plans = [solve(model).memoryless_policy for model in models]
        before, failure_rates = failure_rates, np.array(list(map(_failure_rate, plans, models)))
        if np.allclose(failure_rates, before, _PRECISION, 0):
            break
    return plans


def _failure_rate(plan: Plan, model: Model) -> float:
    return score(plan, model).cost_by_kind["failures"] / model.cost_failure


def best_rule(model: Model | System) -> Any:
    """With the share of the set-up that costs the least. For one component, the optimum."""
    if isinstance(model, Model):
        return solve(model).policy
    if not (model.setup_scheduled or model.setup_unscheduled):
        return EachAlone(model, 0)
    rules = [EachAlone(model, share) for share in SETUP_SHARES]
    return min(rules, key=lambda rule: score(rule, model).cost)


agent = Baseline(best_rule)
