import numpy as np
import pytest
from pytest import approx

from cbm_gym import load
from cbm_gym.problems.component.solver import simple


@pytest.mark.parametrize("pace", [0.3, 1, 4])
def test_the_search_for_many_conditions_finds_what_trying_every_pair_does(pace, monkeypatch):
    model = load("repair", wear_rates=np.linspace(3, 1.5, 12) * pace)
    _, cost = simple.best_simple_rule(model)
    monkeypatch.setattr(simple, "MAX_PAIRS", 0)
    assert simple.best_simple_rule.__wrapped__(model)[1] == approx(cost, rel=1e-9)
