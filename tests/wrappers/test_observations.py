import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode

import reference
from cbm_gym import InputError, wrappers
from plays import VARIANTS, play, some_actions

VARIANT_OF = {
    "BeliefObservation": "repair-and-sensor",
    "EventObservation": "repair-and-sensor",
    "PosteriorObservation": "unknown-repair",
}
every_wrapper = pytest.mark.parametrize("name", VARIANT_OF)


def wrapped(name, **more):
    env_id, arguments = VARIANTS[VARIANT_OF[name]]
    return getattr(wrappers, name)(gym.make(env_id, **arguments, **more))


def beside_the_plain_steps(name):
    """Each action, the plain observation and info after it, and what the wrapper showed."""
    env = wrapped(name)
    actions = some_actions(400, 3) * (np.arange(400) % 3 == 0)
    plain = copy.deepcopy(env.unwrapped)
    for each in (env, plain):
        each.reset(seed=0)
    steps = zip(actions, play(plain, actions), play(env, actions), strict=True)
    rows = [(action, step[0], step[4], shown[0]) for action, step, shown in steps]
    assert any(info["failures"] for _, _, info, _ in rows) and set(actions) == {0, 1, 2}
    return plain.model, rows


def test_the_belief_is_bayes_rule():
    model, rows = beside_the_plain_steps("BeliefObservation")
    belief = np.eye(4)[-1]
    for action, observation, info, shown in rows:
        belief = reference.next_belief(model, belief, action, observation[0], info)
        assert shown == pytest.approx([*belief, *observation[1:]], abs=1e-6)


def test_the_events_are_enough_to_compute_the_belief():
    model, rows = beside_the_plain_steps("EventObservation")
    for action, observation, info, shown in rows:
        failed = info["failures"] > 0
        since = info["time_since_failure"] if failed else info["duration"]
        elapsed = np.log1p(since * (model.unscheduled_rate + 1 / model.period))
        reading = np.eye(4)[int(observation[0]) - 1]
        expected = [*reading, *observation[1:], *np.eye(3)[action], failed, elapsed]
        assert shown == pytest.approx(np.array(expected))


def test_the_posterior_is_the_conjugate_gamma():
    model, rows = beside_the_plain_steps("PosteriorObservation")
    _, observation, info, shown = rows[-1]
    shapes = 2 + np.array([observation[-1], *observation[7:11]])
    exposures = np.array([info["time"], *observation[3:7]])
    means = np.array([model.unscheduled_rate, *model.wear_rates])
    shifts = np.log(shapes / (2 / means + exposures) / means)
    assert shown[6:] == pytest.approx([*shifts, *shapes**-0.5], abs=1e-5)


@every_wrapper
@pytest.mark.filterwarnings("error", "ignore:.*different from the unwrapped version")
def test_gymnasiums_checker_passes(name):
    check_env(wrapped(name), skip_render_check=True)


@every_wrapper
def test_it_is_in_the_spec_survives_a_copy_and_forgets_at_a_reset(name):
    env = wrapped(name)
    actions = some_actions(50, 3)
    fresh = gym.make(EnvSpec.from_json(env.spec.to_json()))
    env.reset(seed=0)
    play(env, actions)
    assert play(copy.deepcopy(env), actions) == play(env, actions)
    np.testing.assert_equal(env.reset(seed=1), fresh.reset(seed=1))
    assert play(env, actions) == play(fresh, actions)


@every_wrapper
@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("native", [True, False])
def test_the_vector_wrapper_shows_what_single_ones_do(name, mode, native):
    env_id, arguments = VARIANTS[VARIANT_OF[name]]
    how = {"autoreset_mode": mode}
    how = how if native else {"vectorization_mode": "sync", "vector_kwargs": how}
    envs = gym.make_vec(env_id, 3, max_episode_steps=9, **how, **arguments)
    envs = getattr(wrappers.vector, name)(envs)
    singles = gym.vector.SyncVectorEnv(
        [lambda: wrapped(name, max_episode_steps=9)] * 3, autoreset_mode=mode
    )

    def alike(call):
        ours = call(envs)
        theirs = call(singles)
        assert ours[0] in envs.observation_space
        assert ours[0] == pytest.approx(theirs[0], abs=1e-6)
        for i in np.flatnonzero(theirs[-1].get("_final_obs", [])):
            assert ours[-1]["final_obs"][i] == pytest.approx(theirs[-1]["final_obs"][i], abs=1e-6)
        return ours

    alike(lambda each: each.reset(seed=0))
    for step, actions in enumerate(some_actions((40, 3), 3)):
        mask = alike(lambda each, actions=actions: each.step(actions))[3]
        mask = mask & (mode is AutoresetMode.DISABLED) | [False, step in (5, 17), False]
        if mask.any():
            alike(lambda each, mask=mask: each.reset(options={"reset_mask": mask}))


def test_the_wrong_environment_is_refused():
    with pytest.raises(InputError, match="needs CBMUnknown-v0"):
        wrappers.PosteriorObservation(gym.make("CBM-v0"))
    with pytest.raises(InputError, match="needs a cbm-gym environment"):
        wrappers.BeliefObservation(gym.make("CartPole-v1"))
