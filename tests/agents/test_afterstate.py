import itertools

import numpy as np
import pytest

import cbm_gym
from cbm_agents import afterstate

PARTS = np.array([0, 0, 0, 1, 2, 2])
NEW = np.array([3, 3, 3, 2, 4, 4])
ONES = np.ones(6, int)


def as_observed(conditions):
    conditions = np.array(conditions)
    return np.array([[*conditions[np.lexsort((conditions, PARTS))], 0, 0]], np.float32)


@pytest.mark.parametrize(("worst", "states"), [(ONES, 200), (np.array([1, 1, 1, 0, 0, 0]), 450)])
def test_the_lattice_agrees_with_replacing_components_one_by_one(worst, states):
    lattice = afterstate.Lattice(PARTS, NEW, worst)
    seen = set()
    every_action = lattice.actions(np.arange(len(lattice.choices)))
    for conditions in itertools.product(*map(range, worst, NEW + 1)):
        observation = as_observed(conditions)
        state = lattice.locate(observation)[1].item()
        if state not in seen:
            seen.add(state)
            assert (lattice.failed[state] == np.bincount(PARTS, np.equal(conditions, 0))).all()
            left = [as_observed(row) for row in np.where(every_action, NEW, observation[:, :-2])]
            assert (lattice.after[state] == lattice.locate(np.vstack(left))[1]).all()
    assert seen == set(range(states))


def test_the_prices_are_found_with_the_set_up_and_the_overtime():
    rng = np.random.default_rng(0)
    choices = afterstate.Lattice(PARTS, NEW, ONES).choices
    total = choices.sum(1)
    true = np.array([choices @ [3, 5, 7], choices @ [11, 13, 17] + 40 * (total > 0)])
    true += 30 * np.maximum(total - 2, 0)
    kinds, chosen, failures = rng.integers([2, len(choices), 2], size=(500, 3)).T
    prices = afterstate.Prices(choices)
    prices.add(
        kinds, chosen, failures, true[kinds, chosen] + failures * rng.choice([200, 900], 500)
    )
    assert prices.fit() == pytest.approx(true, abs=0.01)


@pytest.mark.parametrize("name", ["wind-farm", "remote-farm"])
def test_it_nears_the_optimum_of_a_farm(name):
    assert cbm_gym.train("afterstate", name, 200_000).result.skill > 0.95


def test_it_refuses_one_component():
    with pytest.raises(cbm_gym.InputError, match="is for a system"):
        cbm_gym.train("afterstate", "sharp", 100)


def test_it_refuses_a_system_that_it_could_not_search():
    with pytest.raises(cbm_gym.InputError, match="use savings"):
        afterstate.Lattice(np.arange(10), np.full(10, 3), np.ones(10, int))
