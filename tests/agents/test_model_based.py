import dataclasses

import gymnasium as gym
import numpy as np
import pytest

import cbm_gym
from cbm_agents import model_based

MODELS = {
    "a repair of two levels": cbm_gym.load("repair", repair={"levels": 2, "success": 0.6}),
    "no schedule": cbm_gym.load("sharp", period="inf"),
    # Sharing each step equally among the conditions passed through would miss these rates by far.
    "several changes a step": cbm_gym.load(
        "five-conditions", wear_rates=(6, 0.7, 3), unscheduled_rate=0
    ),
}


def fitted_to_random_play(model):
    rng = np.random.default_rng(0)
    data = model_based.Experience(model.conditions, model.actions)
    envs = gym.make_vec("CBM-v0", 1000, scenario=model)
    before = envs.reset(seed=0)[0]
    steps = []
    for _ in range(200):
        actions = rng.integers(model.actions, size=1000) * (rng.random(1000) < 0.2)
        after, _, _, _, info = envs.step(actions)
        steps.append((before, actions, after, info["cost"], info["duration"], info["failures"]))
        before = after
    data.add(steps)
    return [data.fit() for _ in range(20)][-1]


@pytest.mark.parametrize("name", MODELS)
def test_the_fit_finds_the_model(name):
    true = MODELS[name]
    found = fitted_to_random_play(MODELS[name])
    assert found.wear_rates == pytest.approx(true.wear_rates, rel=0.05)
    assert found.unscheduled_rate == pytest.approx(true.unscheduled_rate, rel=0.01)
    exact = ["period", "cost_failure"]
    exact += ["cost_scheduled"] * true.has_schedule + ["cost_unscheduled"] * (
        true.unscheduled_rate > 0
    )
    for field in exact:
        assert getattr(found, field) == pytest.approx(getattr(true, field))
    if true.repair:
        repairs = [dataclasses.astuple(model.repair) for model in (found, true)]
        assert repairs[0] == pytest.approx(repairs[1], rel=0.03)


@pytest.mark.parametrize("steps", [1, 2, 60])
def test_it_gives_a_policy_before_it_has_seen_a_failure_or_every_price(steps):
    run = cbm_gym.train("model-based", cbm_gym.load("repair", wear_rates=[1e-6] * 4), steps, 0)
    assert run.decisions == steps and run.result.gap < float("inf")


def test_it_stops_exploring_as_it_grows_sure():
    model = cbm_gym.load("sharp")
    never_acting = cbm_gym.solve(model).gap(cbm_gym.solve(model).corrective_cost)
    run = cbm_gym.train("model-based", model, 2_000_000, 0)
    assert run.result.skill > 0.999 and run.learning_gap < never_acting / 4


@pytest.mark.parametrize("problem", ["noisy-sensor", cbm_gym.Prior(cbm_gym.load("sharp"))])
def test_it_refuses_a_problem_of_another_form(problem):
    with pytest.raises(cbm_gym.InputError, match="a sensor or unknown rates"):
        cbm_gym.train("model-based", problem, 100)
