import gymnasium as gym
import pytest

import cbm_gym


def test_another_librarys_environment_is_not_taken_for_the_one_beneath_it():
    class Transformed:
        """Passes on what it lacks, as TorchRL's environments do."""

        def __getattr__(self, name):
            return getattr(gym.make("CBM-v0"), name)

    for judge in (cbm_gym.score, cbm_gym.simulate):
        with pytest.raises(cbm_gym.InputError, match="Transformed is neither"):
            judge(lambda seen: seen[0] == 1, Transformed())
