import gymnasium as gym
import torch

from cbm_gym.sb3.features import ConditionFeatures


def test_monitoring_is_not_mistaken_for_a_view():
    plain, monitored = (
        ConditionFeatures(gym.make(f"cbm_gym:{name}").observation_space, conditions=2)
        for name in ("CBM-v0", "CBMUnknown-v0")
    )
    observation = torch.tensor([[1, 1, 0.75, 9, 9, 9, 9, 9]])
    assert monitored(observation).tolist() == [[0, 0, 1, 0, 1, 0]]
    assert plain(observation[:, :3]).tolist() == [[0, 0, 1, 0, 1, 0]]
