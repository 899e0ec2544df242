"""From fitted rates to a policy, and to what an error in the rates could cost."""

import dataclasses
from dataclasses import dataclass

import numpy as np

import cbm_gym
from cbm_gym.io.checks import whole
from cbm_gym.logs.likelihood import Floats
from cbm_gym.model.component import Model

DRAWS = 200


@dataclass(frozen=True, kw_only=True)
class Recommendation:
    """The optimal policy for the fitted rates. Costs are per unit of time.

    Attributes:
        model: The fitted rates with the costs and opportunities given.
        description: The policy in plain words. `cbm_gym.solve(model).policy` plays it.
        threshold: t*, as `cbm_gym.solve` gives it.
        cost: The policy's cost if the rates are right.
        simple_cost: That of the best rule that ignores the clock.
        corrective_cost: That of running to failure.
        mean_gap: The policy's mean gap to the optimum, over rates drawn from the fit.
        gap_95: The gap that 95% of those draws stay below.
    """

    model: Model
    description: str
    threshold: float | None
    cost: float
    simple_cost: float
    corrective_cost: float
    mean_gap: float
    gap_95: float


def recommend(model: Model, log_rate_covariance: Floats, seed: int) -> Recommendation:
    random = np.random.default_rng(whole("seed", seed, 0))
    draws = random.multivariate_normal(
        np.log(model.wear_rates), log_rate_covariance, DRAWS, method="cholesky"
    )
    best = cbm_gym.solve(model)
    gaps = [
        cbm_gym.score(best.policy, dataclasses.replace(model, wear_rates=rates)).gap
        for rates in np.exp(draws)
    ]
    return Recommendation(
        model=model,
        description=best.describe(),
        threshold=best.threshold,
        cost=best.cost,
        simple_cost=best.simple_cost,
        corrective_cost=best.corrective_cost,
        mean_gap=float(np.mean(gaps)),
        gap_95=float(np.quantile(gaps, 0.95)),
    )
