"""Our wrappers respect what the wrappers inside them do, or refuse."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers as stock

from cbm_gym import InputError, sb3, wrappers
from plays import play, some_actions

ACTIONS = some_actions(120)


def started(env):
    env.reset(seed=0)
    return env


def flipped(env):
    return stock.TransformAction(env, lambda action: 1 - action, None)


class Repeated(gym.Wrapper):
    def step(self, action):
        first = self.env.step(action)[1]
        observation, reward, *rest = self.env.step(0)
        return observation, first + reward, *rest


@pytest.mark.parametrize(
    "kind", [lambda e: wrappers.CentredReward(e, 1), wrappers.SimpleRuleReward]
)
def test_an_inner_fee_reaches_the_learner(kind):
    class Fee(gym.Wrapper):
        def step(self, action):
            observation, reward, *rest = self.env.step(action)
            return observation, reward - 300 * action, *rest

    with_fee = gym.make("CBM-v0", cost_scheduled=4300, cost_unscheduled=10300)
    ours = started(kind(Fee(gym.make("CBM-v0"))))
    theirs = started(kind(with_fee))
    if kind is wrappers.SimpleRuleReward:
        theirs.cost_rate = ours.cost_rate
    assert [s[1] for s in play(ours, ACTIONS)] == pytest.approx(
        [s[1] for s in play(theirs, ACTIONS)]
    )


def test_steps_that_an_inner_wrapper_joins_count_in_full():
    recorded = started(wrappers.RecordRegret(Repeated(gym.make("CBM-v0"))))
    centred = started(wrappers.SimpleRuleReward(Repeated(gym.make("CBM-v0"))))
    plain = started(wrappers.RecordRegret(wrappers.SimpleRuleReward(gym.make("CBM-v0"))))
    steps = play(plain, np.column_stack([ACTIONS, 0 * ACTIONS]).ravel())
    play(recorded, ACTIONS)
    assert (recorded.decisions, recorded.regret) == (240, plain.regret)
    assert sum(s[1] for s in play(centred, ACTIONS)) == pytest.approx(sum(s[1] for s in steps))
    with pytest.raises(InputError, match="every step"):
        started(wrappers.BeliefObservation(Repeated(gym.make("CBM-v0")))).step(0)


@pytest.mark.parametrize("kind", [wrappers.BeliefObservation, wrappers.EventObservation])
def test_a_view_follows_the_action_that_was_really_taken(kind):
    def make():
        return gym.make("CBM-v0", scenario="noisy-sensor")

    assert play(started(kind(flipped(make()))), 1 - ACTIONS) == play(started(kind(make())), ACTIONS)


def test_so_does_the_regret_of_a_vector():
    plain = started(wrappers.vector.RecordRegret(gym.make_vec("CBM-v0", 3)))
    inner = stock.vector.TransformAction(gym.make_vec("CBM-v0", 3), lambda actions: 1 - actions)
    outside = started(wrappers.vector.RecordRegret(inner))
    for actions in some_actions((50, 3)):
        plain.step(actions)
        outside.step(1 - actions)
    assert outside.regret == plain.regret > 0


def test_what_cannot_be_respected_is_refused():
    for kind in (wrappers.BeliefObservation, wrappers.ConditionObservation):
        with pytest.raises(InputError, match="needs the plain observation"):
            kind(stock.NormalizeObservation(gym.make("CBM-v0")))
    with pytest.raises(InputError, match="TransformAction in the sub-environments"):
        wrappers.vector.BeliefObservation(gym.make_vec("CBM-v0", 2, "sync", wrappers=[flipped]))
    listed = stock.vector.DictInfoToList(gym.make_vec("CBM-v0", 2))
    with pytest.raises(InputError, match="changed the info"):
        started(wrappers.vector.CentredReward(listed)).step([0, 0])


def test_the_vec_env_passes_on_terminations_and_nested_info():
    class EndsOnReplacing(gym.vector.VectorWrapper):
        def step(self, actions):
            observations, rewards, _, truncated, info = self.env.step(actions)
            ended = actions == 1
            info |= {"end": {"why": np.array(["a", "b"]), "_why": ended}, "_end": ended}
            return observations, rewards, ended, truncated, info

    venv = sb3.make_vec_env(n_envs=2, seed=0, wrappers=[EndsOnReplacing], period=1e4)
    start = venv.reset()
    observations, _, dones, (going, ended) = venv.step(np.array([0, 1]))
    assert dones.tolist() == [False, True] and "end" not in going
    assert (ended["end"], ended["TimeLimit.truncated"]) == ({"why": "b"}, False)
    assert ended["terminal_observation"][1] == observations[0, 1] == 1
    assert (observations[1] == start[1]).all()


@pytest.mark.parametrize("name", wrappers.vector.__all__)
def test_the_wrong_form_of_a_wrapper_names_the_right_one(name):
    for module, make in ((wrappers, gym.make_vec), (wrappers.vector, gym.make)):
        with pytest.raises(InputError, match="for a single environment, and"):
            getattr(module, name)(make("CBM-v0"))
