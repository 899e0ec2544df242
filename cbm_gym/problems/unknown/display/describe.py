"""Where the Bayes-optimal policy differs from plug-in, on slices of the states and in words."""

import itertools

import numpy as np

from cbm_gym.io.text import significant
from cbm_gym.model.component import Model
from cbm_gym.problems.unknown.solver.optimum import BayesOptimum, States

FAILURES = (0, 1, 2)
# The unscheduled opportunity that is shown comes after this fraction of a period.
_ELAPSED = 0.25
_POINTS = 2000


def opportunities(model: Model) -> dict[str, float]:
    """The kinds that are shown, each with the fraction of a period that has passed."""
    return {"scheduled": 0.0} | ({"unscheduled": _ELAPSED} if model.unscheduled_rate else {})


def replacements(
    optimum: BayesOptimum, period: int, elapsed: float, failures: int, times_worn: np.ndarray
) -> np.ndarray:
    """Whether the optimal policy and plug-in replace a worn component, with shape (2, times).

    Times are in periods. New components are taken to have worn as often as the prior expects.
    """
    model = optimum.prior.model
    times_new = np.maximum(period + elapsed - times_worn, 0)
    worn_so_far = np.maximum(model.wear_rates[1] * model.period * times_new, failures + 1)
    states = States(
        np.full(len(times_worn), period),
        np.full(len(times_worn), elapsed),
        np.array([times_worn, times_new]),
        np.array([np.full_like(worn_so_far, failures), worn_so_far]),
    )
    differences = np.array([optimum.differences(states), optimum.plug_in_differences(states)])
    return differences > (model.cost_unscheduled if elapsed else model.cost_scheduled)


def describe(optimum: BayesOptimum) -> str:
    model = optimum.prior.model
    kinds = opportunities(optimum.prior.model)
    last = optimum.grid.periods - 1
    early = min(1 + last // 8, last)
    periods = sorted({early, (early + last) // 2, last})
    rows = [["Period", "Failures", *(kind.capitalize() for kind in kinds)]]
    for period, failures in itertools.product(periods, FAILURES):
        limits = [_limits(optimum, period, elapsed, failures) for elapsed in kinds.values()]
        rows.append([str(period + 1), str(failures), *limits])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    table = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    notes = [
        "The table assumes that new components have so far worn at the prior's mean rate.",
        "A period begins with its scheduled opportunity.",
    ]
    if model.unscheduled_rate:
        notes.append(f"The unscheduled opportunity comes after {_ELAPSED:.0%} of the period.")
    return "\n".join(
        [
            "Leave a new component alone. Replace a worn one if the total time spent worn so far",
            "is below the limit in this table. Plug-in's limit is in brackets: where that is",
            "higher, the optimal policy waits in order to learn.",
            "",
            *table,
            "",
            *notes,
        ]
    )


def _limits(optimum: BayesOptimum, period: int, elapsed: float, failures: int) -> str:
    if period + elapsed == 0:
        return "-"  # An episode starts with a new component.
    times = (period + elapsed) * np.linspace(0, 1, _POINTS) ** 2
    optimal, plug_in = (
        _limit(replaces, times * optimum.prior.model.period)
        for replaces in replacements(optimum, period, elapsed, failures, times)
    )
    return f"{optimal} ({plug_in})"


def _limit(replaces: np.ndarray, times: np.ndarray) -> str:
    """The first time at which the policy waits. It is marked if it replaces again later."""
    if replaces.all() or not replaces.any():
        return "always" if replaces[0] else "never"
    waits = int(replaces.argmin())
    limit = significant(times[waits], 2)  # The times that were tried support no more digits.
    return f"{limit:g}" + " and some later times" * bool(replaces[waits:].any())
