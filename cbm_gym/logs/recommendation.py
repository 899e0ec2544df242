"""From fitted rates to a policy, and to what wrong rates or wrong readings could cost."""

import dataclasses
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from cbm_gym.io.checks import whole
from cbm_gym.io.result import Result
from cbm_gym.io.text import amount, percent
from cbm_gym.logs.estimation.likelihood import Floats
from cbm_gym.model import scenarios
from cbm_gym.model.component import Model
from cbm_gym.problems.component.display import describe as words
from cbm_gym.problems.component.policy import Plan
from cbm_gym.problems.component.solver.evaluation import Chain
from cbm_gym.problems.component.solver.simple import best_simple_rule
from cbm_gym.scoring.score import score
from cbm_gym.scoring.solve import solve

DRAWS = 200
_FRACTIONS_SHOWN = (0.01, 0.05, 0.1)
_FRACTIONS_SEARCHED = (*_FRACTIONS_SHOWN, 0.2, 0.3, 0.4, 0.5)


@dataclass(frozen=True)
class Misreading:
    """The policy's cost and the best simple rule's, if a fraction `share` of readings is wrong."""

    share: float
    cost: float
    simple_cost: float


@dataclass(frozen=True, kw_only=True, repr=False)
class Recommendation(Result):
    """The optimal policy for the fitted rates. Costs are per unit of time.

    Attributes:
        model: The fitted rates with the costs and opportunities given.
        description: The policy in the log's own terms. `cbm_gym.solve(model).policy` plays it.
        threshold: t*, as `cbm_gym.solve` gives it.
        cost: The policy's cost if the rates and the readings are right.
        simple_cost: That of the best rule that ignores the clock.
        corrective_cost: That of running to failure.
        mean_gap: The policy's mean gap to the optimum, over 200 draws of the rates from the fit.
        gap_95: The gap that 95% of those draws stay below.
        rough: Whether the fit is poor or has notices. The two gaps then mean little, and the
            report omits them.
        misreadings: The policy's `cost` and the best `simple_cost`, if a `share` of 1%, 5% or 10%
            of the readings is off by one condition.
        break_even: The fraction of wrong readings from which a simple rule costs less. None if that
            is over a half.
        fallback: That simple rule, in words, or None.
    """

    model: Model
    description: str
    threshold: float | None
    cost: float
    simple_cost: float
    corrective_cost: float
    mean_gap: float
    gap_95: float
    rough: bool
    misreadings: tuple[Misreading, ...]
    break_even: float | None
    fallback: str | None
    _comments: tuple[str, ...] = field(repr=False)

    def _statistics(self) -> dict[str, str]:
        costs = {"cost": amount(self.cost), "simple_cost": amount(self.simple_cost)}
        if not hasattr(self, "break_even"):  # Pickled by version 0.1.0.
            return costs
        return {
            **costs,
            "break_even": percent(self.break_even) if self.break_even else "None",
            **({"rough": "True"} if self.rough else {"mean_gap": percent(self.mean_gap)}),
        }

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write `model` to a new scenario file, with the log's names and unit as comments."""
        scenarios.save(self.model, Path(path).expanduser(), self._comments)


def recommend(
    model: Model,
    log_rate_covariance: Floats,
    seed: int,
    names: Sequence[str],
    unit: str | None,
    rough: bool,
) -> Recommendation:
    random = np.random.default_rng(whole("seed", seed, 0))
    draws = random.multivariate_normal(
        np.log(model.wear_rates), log_rate_covariance, DRAWS, method="cholesky"
    )
    best = solve(model)
    plan = best.memoryless_policy
    units = f"{unit}s" if unit else ""
    gaps = [score(plan, dataclasses.replace(model, wear_rates=r)).gap for r in np.exp(draws)]
    break_even = _break_even(plan, model)
    fallback = best_simple_rule(_misread(model, break_even))[0] if break_even else None
    return Recommendation(
        model=model,
        description=words.describe(plan, model, names, units),
        threshold=best.threshold,
        cost=best.cost,
        simple_cost=best.simple_cost,
        corrective_cost=best.corrective_cost,
        mean_gap=float(np.mean(gaps)),
        gap_95=float(np.quantile(gaps, 0.95)),
        rough=rough,
        misreadings=tuple(_costs(plan, model, fraction) for fraction in _FRACTIONS_SHOWN),
        break_even=break_even,
        fallback=words.describe(fallback, model, names, units) if fallback else None,
        _comments=(
            "Fitted to a maintenance log." + " The fit is in doubt: see its report." * rough,
            f"The unit of time is {f'the {unit}' if unit else 'that of the log'}.",
            "Commands number the conditions in the order of wear_rates, from the worst to new:",
            *(f'  condition {i} is "{name}" in the log' for i, name in enumerate(names, 1)),
        ),
    )


def _misread(model: Model, fraction: float) -> Model:
    """A wrong reading is of a neighbouring condition, each with the same probability."""
    n = model.conditions
    neighbours = np.eye(n, k=1) + np.eye(n, k=-1)
    sensor = (1 - fraction) * np.eye(n) + fraction * neighbours / neighbours.sum(1, keepdims=True)
    return dataclasses.replace(model, sensor=sensor.tolist())


def _costs(plan: Plan, model: Model, fraction: float) -> Misreading:
    misread = _misread(model, fraction)
    return Misreading(fraction, Chain(misread).cost(plan), best_simple_rule(misread)[1])


def _break_even(plan: Plan, model: Model) -> float | None:
    """The least fraction of wrong readings at which a simple rule costs less, by bisection."""

    def beaten(fraction: float) -> bool:
        costs = _costs(plan, model, fraction)
        return costs.simple_cost < costs.cost * (1 - 1e-9)

    low, high = 0.0, next(filter(beaten, _FRACTIONS_SEARCHED), None)
    while high and high - low > 1e-5:
        middle = (low + high) / 2
        low, high = (low, middle) if beaten(middle) else (middle, high)
    return high
