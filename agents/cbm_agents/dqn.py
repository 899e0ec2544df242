"""Stable-Baselines3's DQN, aimed at the cost per unit of time."""

from typing import Any

import torch
from gymnasium.wrappers.vector import TransformReward
from stable_baselines3 import DQN
from stable_baselines3.common.utils import LinearSchedule

from cbm_agents.ppo import fleet_size
from cbm_gym import Task, sb3
from cbm_gym.wrappers import vector

ENVS = 512
LAYERS = [64, 64]
LEARNING_RATE = 0.002
MOST_REMEMBERED = 2_000_000
# The Huber loss shrinks errors above 1, which would make rare failures look cheap.
FAILURE_REWARD = 0.25
SETTINGS: dict[str, Any] = {
    "batch_size": 2048,
    "gamma": 0.995,
    "train_freq": 1,
    "exploration_fraction": 0.2,
    "exploration_final_eps": 0.1,
}
STEPS_PER_TARGET = 20


def agent(task: Task) -> DQN:
    torch.set_num_threads(1)
    count = fleet_size(task, ENVS)
    envs = TransformReward(
        vector.CentredReward(task.make_envs(count)), lambda r: FAILURE_REWARD * r
    )
    learner = DQN(
        "MlpPolicy",
        sb3.as_vec_env(envs),
        learning_rate=LinearSchedule(LEARNING_RATE, 0, 1),
        buffer_size=min(task.steps, MOST_REMEMBERED),
        target_update_interval=STEPS_PER_TARGET * count,
        policy_kwargs={
            "net_arch": LAYERS,
            "features_extractor_class": sb3.ConditionFeatures,
            "features_extractor_kwargs": {"conditions": task.conditions},
        },
        seed=task.seed,
        device="cpu",
        **SETTINGS,
    )
    task.track(learner, envs=count, layers=LAYERS, learning_rate=LEARNING_RATE, **SETTINGS)
    learner.learn(task.steps)
    return learner
