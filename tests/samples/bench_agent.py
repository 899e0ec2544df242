"""The user's agent in the folders bench-*-release, where it is mine:agent."""

import numpy as np

import cbm_gym


def agent(task):
    envs, rewards = task.make_envs(10), 0.0
    envs.reset(seed=task.seed)
    for _ in range(20):
        rewards += envs.step(np.zeros(10, int))[1].sum()
    return cbm_gym.ThresholdPolicy("sharp", abs(rewards) % 7919 / 7919)
