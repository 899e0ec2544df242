"""Models drawn from a seed, so that no learner can be tuned to a known one.

The ranges take in those of the ranked scenarios. Python promises the same `random()` from a seed
in every version, and each figure is rounded, so a seed means the same model on every machine.
"""

import functools
import random

from cbm_gym.io.text import significant
from cbm_gym.model.component import Model, Repair
from cbm_gym.scoring.solve import solve

LEAST_HEADROOM = 0.05


@functools.cache
def drawn_model(seed: int) -> Model:
    """The first of the seed's candidates whose best simple rule is 5% or more above the optimum."""
    generator = random.Random(seed)
    # The form is drawn once, or the forms that more often have headroom would crowd out the rest.
    conditions = 2 + int(5 * generator.random())
    has_repair = conditions > 2 and generator.random() < 0.5
    while True:
        model = _candidate(generator, conditions, has_repair)
        if solve(model).headroom >= LEAST_HEADROOM:
            return model


def _candidate(generator: random.Random, conditions: int, has_repair: bool) -> Model:
    def between(low: float, high: float, of: float = 1.0) -> float:
        """A log-uniform multiple of `of`, to three digits."""
        return significant(of * low * (high / low) ** generator.random())

    time_unit = between(1e-2, 1e4)
    failure = between(1e1, 1e7)
    wear_rates = [between(0.5, 2, 1 / time_unit) for _ in range(conditions)]
    period = between(0.1, 1.2, sum(1 / rate for rate in wear_rates))
    unscheduled = between(0.05, 0.7, failure)
    scheduled = between(0.05, 0.7, unscheduled)
    repair = None
    if has_repair:
        repair = Repair(
            cost_scheduled=between(0.15, 0.6, scheduled),
            cost_unscheduled=between(0.15, 0.6, unscheduled),
            success=between(0.5, 1),
            levels=1 + int(conditions // 2 * generator.random()),
        )
    return Model(
        wear_rates=wear_rates,
        period=period,
        unscheduled_rate=between(3, 20, 1 / period),
        cost_failure=failure,
        cost_scheduled=scheduled,
        cost_unscheduled=unscheduled,
        repair=repair,
    )
