"""A linear value function of the afterstate, and LSTD for the average cost.

With y the conditions after the action and t the residual time,

    Q(state, action) = price(action) + V(y, t),    V(y, t) = Σ w[a, i] · ψ_a(t) · φ_i(y).

The ψ are polynomials in √t. For one component φ is a table. For a system it holds a table for each
part, and the products of the counts in each condition. The degree of ψ grows with the log.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import linalg, sparse

from cbm_agents.offline.log import Grid, Log

# The degree in time is this multiple of the sixth root of the log's size.
DEGREE = 0.7
MOST_STATE_FEATURES = 80
# A feature's scale sets how strongly the ridge holds it, relative to the counts themselves.
TABLE_SCALE = 0.5
PRODUCT_SCALE = 0.1
RIDGE = 0.1


def state_features(grid: Grid) -> np.ndarray:
    """The principal components of the counts, their products and the parts' tables."""
    lattice = grid.lattice
    columns = [np.ones((len(lattice.worn), 1)), lattice.worn]
    for pair in itertools.combinations(lattice.worn.T, 2):
        columns.append(PRODUCT_SCALE * np.prod(pair, 0)[:, None])
    for of_part in np.split(grid.conditions, lattice.firsts[1:], 1):
        numbers = np.unique(of_part, axis=0, return_inverse=True)[1]
        columns.append(TABLE_SCALE * np.eye(numbers.max() + 1)[numbers])
    directions, scales, _ = linalg.svd(np.hstack(columns), full_matrices=False)
    kept = min((scales > 1e-9 * scales[0]).sum(), MOST_STATE_FEATURES)
    return (directions * scales)[:, :kept]


class Features:
    """Products of ψ, with shape (slots, degree + 1), and φ, with shape (states, features).

    A table is a flattened array of shape (slots, states). Φ is the matrix that takes the weights
    to the table of their values.
    """

    def __init__(self, log: Log):
        degree = round(DEGREE * log.size ** (1 / 6))
        self.shape = log.grid.shape
        self.psi = legvander(2 * np.sqrt(log.grid.fractions) - 1, degree)
        self.psi /= 1 + np.arange(degree + 1)
        self.phi = state_features(log.grid)
        self.size = self.psi.shape[1] * self.phi.shape[1]
        self.afterstates = log.decisions.afterstates
        self.visits = self.total(np.ones(log.size))
        self.gram = self.between(sparse.diags_array(self.visits)) + RIDGE * np.eye(self.size)

    def total(self, by_step: np.ndarray) -> np.ndarray:
        """The table of sums over the logged steps that start from each afterstate."""
        return np.bincount(self.afterstates, by_step, math.prod(self.shape))

    def moves(self, ends: np.ndarray) -> sparse.csr_array:
        """The counts of logged steps, by afterstate and end."""
        shape = 2 * (math.prod(self.shape),)
        return sparse.csr_array((np.ones(len(ends)), (self.afterstates, ends)), shape)

    def table(self, weights: np.ndarray) -> np.ndarray:
        """Φ w."""
        return (self.psi @ weights.reshape(self.psi.shape[1], -1) @ self.phi.T).ravel()

    def project(self, table: np.ndarray) -> np.ndarray:
        """Φᵀ x."""
        return (self.psi.T @ table.reshape(self.shape) @ self.phi).ravel()

    def between(self, matrix: sparse.sparray) -> np.ndarray:
        """Φᵀ M Φ, without forming Φ."""
        states = self.shape[1]
        by_time = matrix @ sparse.kron(self.psi, sparse.eye_array(states), "csr")
        both = (sparse.kron(self.psi.T, sparse.eye_array(states), "csr") @ by_time).toarray()
        right = (both.reshape(-1, states) @ self.phi).reshape(-1, states, self.size)
        return (self.phi.T @ right).reshape(self.size, self.size)


class Evaluation(NamedTuple):
    """What LSTD finds for one policy.

    Attributes:
        cost: Per unit of time.
        values: The table of V.
        errors: Each logged step's temporal-difference error.
        influence: How much `cost` would rise with each logged step's cost.
    """

    cost: float
    values: np.ndarray
    errors: np.ndarray
    influence: np.ndarray


def lstd(
    log: Log, features: Features, next_prices: np.ndarray, next_afterstates: np.ndarray
) -> Evaluation:
    """Solve for V and the cost rate ρ of the policy that goes on so after each logged step:

    Σ features · (running cost + next price - ρ·duration + V(next) - V) = 0,    Σ V = 0.
    """
    costs = log.running_costs + next_prices
    # Time is counted in mean steps, so that its unit does not matter.
    mean_step = log.data.durations.mean()
    durations = log.data.durations / mean_step
    matrix = features.gram - features.between(features.moves(next_afterstates))
    timing = features.project(features.total(durations))
    bordered = np.block([[matrix, timing[:, None]], [features.project(features.visits), 0]])
    factors = linalg.lu_factor(bordered)
    solution = linalg.lu_solve(factors, np.append(features.project(features.total(costs)), 0))
    values = features.table(solution[:-1])
    errors = costs - solution[-1] * durations + values[next_afterstates]
    errors -= values[features.afterstates]
    adjoint = linalg.lu_solve(factors, np.append(np.zeros(features.size), 1), trans=1)
    influence = features.table(adjoint[:-1])[features.afterstates] / mean_step
    return Evaluation(solution[-1] / mean_step, values, errors, influence)
