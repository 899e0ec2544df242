"""The policy that the model-free learners return, and the greedy step that makes it."""

import numpy as np

from cbm_agents.offline.log import Grid


class TablePolicy:
    """`replaced` says which components to replace, with shape (slots, states, components)."""

    def __init__(self, grid: Grid, replaced: np.ndarray):
        self.grid = grid
        self.replaced = replaced.reshape(-1, replaced.shape[-1]).astype(int)

    @staticmethod
    def of_choices(grid: Grid, choices: np.ndarray) -> "TablePolicy":
        return TablePolicy(grid, grid.lattice.actions(choices.ravel()))

    def predict(self, observations: np.ndarray) -> np.ndarray:
        actions = self.replaced[self.grid.locate(observations)]
        return actions if self.grid.is_system else actions[:, 0]


def greedy(grid: Grid, prices: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The choice with the least price plus value of its afterstate, by slot and state.

    `prices` has the shape (kinds, choices), and `values` (slots, states).
    """
    lattice = grid.lattice
    values = values.copy()
    values[0, lattice.failed.any(1)] = np.inf  # A scheduled opportunity leaves none down.
    by_slot = zip(prices[grid.kinds], values, strict=True)
    return np.array([(price + value[lattice.after]).argmin(1) for price, value in by_slot])


def outcomes(grid: Grid, prices: np.ndarray, choices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The price and the afterstate of the choice in each slot and state, both flattened."""
    slots, states = np.indices(grid.shape)
    afterstates = slots * grid.shape[1] + grid.lattice.after[states, choices]
    return prices[grid.kinds[slots], choices].ravel(), afterstates.ravel()
