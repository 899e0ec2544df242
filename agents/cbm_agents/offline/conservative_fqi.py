"""Fitted Q-iteration that is pessimistic where the log has few data (Jin, Yang and Wang, 2021).

Each sweep regresses V on one step ahead, for the average cost:

    V(y, t) ← running cost - ρ·duration + min [price + V(next) + penalty(next)].

The penalty is a multiple of the regression's standard error at that afterstate. An action whose
price the log does not determine is never taken.
"""

import numpy as np
from scipy import linalg

from cbm_agents.offline.linear import Features
from cbm_agents.offline.log import Log
from cbm_agents.offline.policy import TablePolicy, greedy, outcomes
from cbm_gym import Task

IMPROVEMENTS = 12
SWEEPS = 10
# The penalty, in standard errors.
PESSIMISM = 1.5


def leverages(features: Features, inverse: np.ndarray) -> np.ndarray:
    """The diagonal of Φ (ΦᵀΦ)⁻¹ Φᵀ, as a table: the regression's variance for noise of size 1."""
    psi = features.psi
    phi = features.phi
    blocks = inverse.reshape(2 * (psi.shape[1], phi.shape[1]))
    by_slot = np.einsum("sa,aibj,sb->sij", psi, blocks, psi, optimize=True)
    return ((phi @ by_slot) * phi).sum(2).ravel()


def agent(task: Task) -> TablePolicy:
    log = Log(task)
    grid = log.grid
    features = Features(log)
    inverse = linalg.inv(features.gram)
    # Until a failure is seen, the prices are all that shows how large a cost can be.
    noise = log.data.costs.std()
    penalties = PESSIMISM * noise * np.sqrt(leverages(features, inverse))
    allowed_prices = np.where(log.priced, log.price_table, np.inf)
    moves = features.moves(log.next_states)
    costs = features.total(log.running_costs)
    durations = features.total(log.data.durations)

    values = np.zeros(len(penalties))
    choices = greedy(grid, allowed_prices, penalties.reshape(grid.shape))
    for _ in range(IMPROVEMENTS):
        prices, afterstates = outcomes(grid, log.price_table, choices)
        for _ in range(SWEEPS):
            targets = costs + moves @ (prices + (values + penalties)[afterstates])
            rho = (targets - features.visits * values).sum() / durations.sum()
            values = features.table(inverse @ features.project(targets - rho * durations))
        choices = greedy(grid, allowed_prices, (values + penalties).reshape(grid.shape))
    return TablePolicy.of_choices(grid, choices)


agent.track = "offline"  # type: ignore[attr-defined]
