"""A policy that does not play as its table says gets the right number, or none."""

import numpy as np
import pytest
from pytest import approx

from cbm_gym import InputError, ThresholdPolicy, load, load_policy, score, simulate, train
from cbm_gym.training import run as running

RULE = ThresholdPolicy("sharp", 0.6)
COST = approx(1867.97, abs=0.005)


def test_an_output_array_may_be_used_again():
    probabilities = np.zeros(2)
    actions = np.zeros(10_000, int)

    def function(observation):
        probabilities[:] = RULE.probabilities(observation)
        return probabilities

    class Predictor:
        def predict(self, observations):
            actions[: len(observations)] = RULE(observations)
            return actions[: len(observations)]

    played = simulate(RULE, "sharp", decisions=3000).cost
    for policy in (function, Predictor()):
        assert score(policy, "sharp").cost == COST
        assert simulate(policy, "sharp", decisions=3000).cost == approx(played)


@pytest.mark.parametrize("sway", [0.002, 0.3])
def test_actions_that_depend_on_the_batch_are_taken_one_at_a_time(sway):
    class Swayed:
        def predict(self, seen):
            far = seen[:, 2] >= 0.6 + sway * (len(seen) > 1)
            return (seen[:, 0] == 1) & ((seen[:, 1] == 0) | far)

    assert score(Swayed(), "sharp").cost == COST


class Twice:
    """Replaces on two worn readings in a row."""

    worn = False

    def reset(self):
        self.worn = False

    def act(self, observation, info):
        replace = self.worn and observation[0] == 1
        self.worn = observation[0] == 1
        return int(replace)


class TwiceByState:
    def predict(self, observations, state=None, episode_start=None, deterministic=True):
        worn = observations[:, 0] == 1
        return (worn & (False if state is None else state)).astype(int), worn


def twice_in_hiding():
    agent = Twice()
    return lambda observation: agent.act(observation, {})


@pytest.mark.parametrize("make", [TwiceByState, twice_in_hiding])
def test_hidden_state_is_refused_by_score_and_carried_by_simulate(make):
    for model in ("sharp", load("sharp", wear_rates=[1e-6, 1e-6])):
        with pytest.raises(
            InputError, match=r"for \[1, .* action 0, and in play action 1.*simulate"
        ):
            score(make(), model)
    assert simulate(make(), "sharp", decisions=8000) == simulate(Twice(), "sharp", decisions=8000)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("own_generator", [True, False])
def test_one_rare_random_draw_for_the_whole_batch_is_noticed(seed, own_generator):
    class Explorer:
        def __init__(self):
            np.random.seed(seed)
            self.rng = np.random.default_rng(seed) if own_generator else np.random

        def predict(self, seen):
            return (seen[:, 0] == 1) ^ (self.rng.random() < 0.003)

    with pytest.raises(InputError, match="simulate"):
        score(Explorer(), "sharp")


def test_state_that_changes_no_action_is_no_obstacle():
    class Counting:
        def predict(self, observations, state=None):
            return RULE(observations), (state or 0) + 1

    assert score(Counting(), "sharp").cost == COST


def test_a_run_whose_policy_hides_state_is_simulated(monkeypatch, capsys):
    monkeypatch.setitem(running.SIMULATED_DECISIONS, False, 100)

    def learner(task):
        task.track(TwiceByState())
        task.make_env().step(0)

    run = train(learner, "sharp")
    assert (run.result.decisions, run.curve) == (100, [])
    assert "not a function of the observation" in capsys.readouterr().err


def test_a_score_says_when_state_changed_though_the_actions_did_not():
    class Counting:
        calls = 0

        def __call__(self, observation):
            self.calls += 1
            return RULE(observation)

    counts = np.zeros(1)

    def counting(observation):
        counts[0] += 1
        return RULE(observation)

    for agent in (Counting(), counting):
        result = score(agent, "sharp")
        assert result.cost == COST and "state changed" in str(result.method)
    assert "state" not in str(score(lambda seen: RULE(seen), "sharp").method)


class Hesitant:
    def probabilities(self, observations):
        worn = np.where(observations[:, 0] == 1, 0.9, 0.1)
        return np.column_stack([1 - worn, worn])


def test_probabilities_are_used_only_if_they_are_those_of_the_actions():
    class Sampling(Hesitant):
        bias = 0.0

        def predict(self, seen):
            return np.random.random(len(seen)) < self.probabilities(seen)[:, 1] + self.bias

    class Deciding(Hesitant):
        def predict(self, seen):
            return RULE(seen)

    class Called(Hesitant):
        def __call__(self, seen):
            return RULE(seen)

    agent = Sampling()
    assert score(agent, "sharp").cost == score(Hesitant(), "sharp").cost
    assert score(Deciding(), "sharp").cost == score(Called(), "sharp").cost == COST
    agent.bias = 0.03
    with pytest.raises(InputError, match="not a function"):
        score(agent, "sharp")


@pytest.mark.parametrize(
    ("agent", "trained_on", "fields"),
    [
        ("lspi", "five-conditions", {"wear_rates": [1, 1]}),
        ("q-learning", "sharp", {"wear_rates": [1, 1, 1]}),
        *(
            (name, "wind-farm", {"turbine": {"wear_rates": [1, 1]}})
            for name in ("afterstate", "ppo")
        ),
    ],
)
def test_a_learnt_policy_is_refused_on_another_number_of_conditions(agent, trained_on, fields):
    model = load(trained_on, **({"turbine": {"count": 2}} if "turbine" in fields else {}))
    policy = train(agent, model, 1000).policy
    with pytest.raises(InputError, match=r"is for [\d, ]+ conditions"):
        score(policy, load(model, **fields))


@pytest.mark.parametrize(("made_for", "played_on"), [(2, 3), (3, 2)])
def test_a_belief_policy_is_refused_on_another_number_of_conditions(made_for, played_on):
    def model(n):
        return load("sharp", wear_rates=[1] * n, sensor=0.7 * np.eye(n) + 0.3 / n)

    policy = load_policy("belief", model(made_for))
    with pytest.raises(InputError, match=f"is for {made_for} conditions"):
        simulate(policy, model(played_on), decisions=100)
