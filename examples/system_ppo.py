"""Stable-Baselines3's PPO on a system: python examples/system_ppo.py CBM/wind-farm-v0 [SEED]"""

import sys

import torch
from stable_baselines3 import PPO

import cbm_gym
from cbm_gym import sb3

env_id = sys.argv[1] if sys.argv[1:] else "CBM/six-parts-v0"
torch.set_num_threads(1)
model = PPO(
    "MlpPolicy",
    sb3.make_vec_env(env_id, n_envs=512),
    n_steps=8,
    batch_size=1024,
    n_epochs=2,
    gamma=0.98,
    gae_lambda=0.3,
    ent_coef=0.02,
    learning_rate=lambda remaining: 0.01 * max(remaining, 0),
    seed=int(sys.argv[2]) if sys.argv[2:] else 0,
).learn(1_000_000)
result = cbm_gym.score(model, env_id)  # Beyond the solver, use `simulate`.
print(result)
