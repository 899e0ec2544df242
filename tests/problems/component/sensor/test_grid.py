import numpy as np
import pytest
from pytest import approx

from cbm_gym.problems.component.sensor.grid import BeliefGrid, knots


@pytest.mark.parametrize("least_probability", [np.inf, 1e-3])
@pytest.mark.parametrize(("conditions", "resolution"), [(2, 1000), (3, 7), (5, 4), (12, 1)])
def test_a_belief_is_the_average_of_its_nearby_corners(conditions, resolution, least_probability):
    grid = BeliefGrid(conditions, knots(resolution, least_probability))
    beliefs = np.random.default_rng(0).dirichlet(np.full(conditions, 0.3), 200)
    beliefs = np.vstack([beliefs, grid.beliefs])
    split = grid.split(beliefs)
    assert split @ grid.beliefs == approx(beliefs, abs=1e-12)
    rows, points = split.nonzero()
    assert np.abs(grid.beliefs[points] - beliefs[rows]).max() <= 2 * np.diff(grid.knots).max()
    assert grid.beliefs[grid.new, -1] == 1
