import dataclasses
import hashlib

import cbm_gym
from cbm_gym.benchmark.drawn_models import drawn_model

TUNING = range(30)
REPORTING = range(100, 130)


def test_each_reported_model_has_headroom_that_rounding_could_not_take_away():
    assert min(cbm_gym.solve(drawn_model(seed)).headroom for seed in REPORTING) > 0.05 + 1e-6


def test_no_two_seeds_share_a_model():
    assert len({drawn_model(seed) for seed in (*TUNING, *REPORTING)}) == 60


def test_the_reported_models_vary_in_form_and_in_units():
    models = [drawn_model(seed) for seed in REPORTING]
    assert {model.conditions for model in models} == {2, 3, 4, 5, 6}
    assert 6 <= sum(model.repair is not None for model in models) <= 24
    for field in ("period", "cost_failure"):
        values = [getattr(model, field) for model in models]
        assert max(values) > 1e4 * min(values)


def test_the_reported_models_never_change():
    """Published figures rest on them."""
    text = repr([dataclasses.astuple(drawn_model(seed)) for seed in REPORTING])
    assert hashlib.sha256(text.encode()).hexdigest().startswith("b68821fc25117dbb")
