"""PPO on `sharp` with plain Stable-Baselines3 calls, scored exactly. Copy it and change it."""

import gymnasium as gym
import torch
from stable_baselines3 import PPO

import cbm_gym
from cbm_gym import sb3
from cbm_gym.wrappers.vector import CentredReward

SCENARIO = "sharp"

torch.set_num_threads(1)
envs = gym.make_vec("CBM-v0", num_envs=1024, scenario=SCENARIO, autoreset_mode="SameStep")
learner = PPO(
    "MlpPolicy",
    sb3.as_vec_env(CentredReward(envs)),
    n_steps=32,
    batch_size=4096,
    n_epochs=3,
    gamma=0.995,
    gae_lambda=0.7,
    learning_rate=lambda remaining: 0.01 * max(remaining, 0),
    ent_coef=0.003,
    policy_kwargs={"net_arch": [32, 32]},
    seed=100,
)
watcher = sb3.ExactGapCallback(SCENARIO, every=500_000)
learner.learn(4_000_000, callback=watcher)

for decisions, along_the_way in watcher.curve:
    print(f"{decisions:>9,} decisions: gap {along_the_way.gap:.2%}")
result = cbm_gym.score(learner, SCENARIO)
print(f"Cost {result.cost:.2f} against {result.optimal_cost:.2f}: skill {result.skill:.3f}")
