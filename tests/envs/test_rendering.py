import gymnasium as gym
import numpy as np
import pytest

from cbm_gym import InputError
from cbm_gym.problems.component.display import rendering
from cbm_gym.problems.component.dynamics import layout
from plays import IDS, VARIANTS, play, some_actions

EVENTS = np.array(
    [
        (0, 3, layout.SCHEDULED),
        (10, 2, layout.WORN),
        (20, 2, layout.UNSCHEDULED),
        (20, 3, layout.REPAIRED),
        (30, 2, layout.WORN),
        (40, 1, layout.WORN),
        (50, 3, layout.FAILED),
        (60, 3, layout.SCHEDULED),
        (60, 3, layout.REPLACED),
        (71, 3, layout.UNSCHEDULED),
    ],
    float,
)
PICTURE = """\
 condition 3 |----------          ----------                    ----------------------|
 condition 2 |          -----------         ----------                                |
 condition 1 |                                        ----------                      |
 opportunity |S                   u                                       S          u|
       event |                    r                             X         R           |
        time  0                                                                     71
u unscheduled, S scheduled, r repair, R replacement, X failure
"""


def test_text_shows_the_condition_and_every_kind_of_event():
    assert rendering.as_text(EVENTS, 3) == PICTURE


def test_pixels_mark_each_event_at_its_time():
    below_legend = rendering.as_pixels(EVENTS, 3)[50:]
    repair, failure, replacement = (
        np.nonzero((below_legend == colour).all(-1))[1].mean()
        for colour in ((0xE6, 0x9F, 0), (0xD5, 0x5E, 0), (0, 0x9E, 0x73))
    )
    assert (failure - repair) / (replacement - repair) == pytest.approx(30 / 40, abs=0.01)


def test_the_first_frame_shows_the_condition():
    new, worn = (rendering.as_pixels(np.array([[0, c, layout.UNSCHEDULED]]), 2) for c in (2, 1))
    assert (new != worn).any()


@pytest.mark.parametrize("variant", VARIANTS)
def test_rendering_changes_no_play_and_follows_it(variant):
    env_id, arguments = VARIANTS[variant]
    plain, drawn = (gym.make(env_id, render_mode=mode, **arguments) for mode in (None, "ansi"))
    actions = some_actions(400, plain.action_space.n)
    plain.reset(seed=0)
    drawn.reset(seed=0)
    start = drawn.render()
    steps = play(drawn, actions)
    assert steps == play(plain, actions) and plain.render() is None
    assert drawn.render().splitlines()[-2].endswith(f" {steps[-1][4]['time']:.6g}")
    drawn.reset()
    assert drawn.render() == start


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.parametrize("mode", ["ansi", "rgb_array"])
def test_a_sub_environment_is_drawn_as_a_single_environment(env_id, mode):
    envs = gym.make_vec(env_id, 2, render_mode=mode)
    env = gym.make(env_id, render_mode=mode)
    envs.reset(seed=0)
    env.reset(seed=1)
    for actions in some_actions((30, 2)):
        envs.step(actions)
        env.step(actions[1])
    first, second = envs.render()
    assert np.array_equal(second, env.render()) and not np.array_equal(first, second)
    if mode == "rgb_array":
        assert (second.shape, second.dtype) == ((320, 800, 3), np.uint8)


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_rendering_before_a_reset_is_refused(make):
    with pytest.raises(gym.error.ResetNeeded):
        make("CBM-v0", render_mode="ansi").render()


def test_an_unknown_mode_is_refused():
    with pytest.raises(InputError, match="Did you mean 'rgb_array'"):
        gym.make_vec("CBM-v0", render_mode="rgb-array")
