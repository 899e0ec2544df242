"""Actors and teams of a system."""

import dataclasses

import numpy as np
import pytest
import torch
from pytest import approx

import cbm_gym
from cbm_gym import InputError, from_team, from_torch, score, simple_rule, simulate

[TURBINE] = cbm_gym.load("wind-farm").parts
FARM = cbm_gym.load("wind-farm", parts=[dataclasses.replace(TURBINE, count=3)])
WORST = approx(score(simple_rule(FARM, 1, 1), FARM).cost)


def leads(seen):
    """Positive for a component in condition 1."""
    return 30 - 20 * seen[:, :3]


def pairs(seen):
    return torch.stack([torch.zeros_like(leads(seen)), leads(seen)], -1)


@pytest.mark.parametrize(
    ("actor", "outputs"),
    [
        (leads, "logits"),
        (lambda seen: leads(seen).sigmoid(), "probabilities"),
        (pairs, "values"),
        (lambda seen: -pairs(seen), "costs"),
        (lambda seen: pairs(seen).flatten(1), "logits"),
        (lambda seen: pairs(seen).softmax(-1), "probabilities"),
        (lambda seen: list(pairs(seen).unbind(1)), "logits"),
    ],
)
def test_an_actor_may_lay_its_heads_out_in_any_usual_way(actor, outputs):
    assert score(from_torch(actor, outputs), FARM).cost == WORST


def test_one_logit_for_each_component_is_sampled_on_its_own_and_a_seed_repeats_it():
    actor = from_torch(lambda seen: leads(seen) / 10, "logits")
    played = simulate(actor, FARM, decisions=20_000, deterministic=False)
    sigmoids = simulate(lambda seen: 1 / (1 + np.exp(2 * seen[:3] - 3)), FARM, decisions=20_000)
    assert played.regret == approx(sigmoids.regret, rel=0.03)
    assert played == simulate(actor, FARM, decisions=20_000, deterministic=False)
    assert played.method.actions == "sampled"


def test_an_actor_of_another_width_is_refused():
    with pytest.raises(InputError, match="one or two columns for each component"):
        score(from_torch(torch.nn.Linear(5, 4), "logits"), FARM)


def late(seen):
    own, _, _, _, unscheduled, residual = seen
    return int(own <= 2 and (not unscheduled or residual > 0.2 * own))


def test_a_team_is_scored_as_it_plays_in_its_environment():
    env = cbm_gym.parallel_env(FARM)
    team = dict.fromkeys(env.possible_agents, late) | {"turbine_1": lambda seen: 0}
    table = score(from_team(team), env).policy
    observations = env.reset(seed=0)[0]
    for _ in range(500):
        state = env.state()
        actions = {name: team[name](observations[name]) for name in team}
        replaced = state[:3][np.array(list(actions.values())) == 1]
        assert sorted(state[:3][table(state) == 1]) == sorted(replaced)
        observations = env.step(actions)[0] if env.agents else env.reset()[0]


def test_a_shared_policy_is_queried_in_batches():
    sizes = []

    class Shared:
        def predict(self, seen):
            sizes.append(len(seen))
            return (seen[:, 0] == 1).astype(int)

    assert score(from_team(Shared()), FARM).cost == WORST
    assert max(sizes) > 1000
    assert (
        score(from_team(from_torch(lambda seen: pairs(seen)[:, 0], "logits")), FARM).cost == WORST
    )


@pytest.mark.parametrize(
    ("team", "scenario", "message"),
    [({"turbine_0": late}, FARM, "turbine_2"), (late, "sharp", "is for a system")],
)
def test_a_team_that_does_not_fit_is_refused(team, scenario, message):
    with pytest.raises(InputError, match=message):
        score(from_team(team), scenario)
