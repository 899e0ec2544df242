"""PPO on `sharp` with plain Stable-Baselines3 calls, scored exactly. Copy it and change it.

Its one optional argument is the seed.
"""

import sys

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import cbm_gym
from cbm_gym import sb3
from cbm_gym.wrappers.vector import CentredReward

SCENARIO = "sharp"
SEED = int(sys.argv[1]) if sys.argv[1:] else 100

torch.set_num_threads(1)
venv = sb3.make_vec_env(SCENARIO, n_envs=512, wrappers=[CentredReward])
learner = PPO(
    "MlpPolicy",
    # On raw observations, PPO often stops replacing at unscheduled opportunities for good.
    VecNormalize(venv, norm_reward=False),
    n_steps=32,
    batch_size=4096,
    n_epochs=3,
    gamma=0.995,
    gae_lambda=0.5,
    learning_rate=lambda remaining: 0.007 * max(remaining, 0),
    ent_coef=0.005,
    policy_kwargs={"net_arch": [32, 32]},
    seed=SEED,
)
callback = sb3.ExactGapCallback(SCENARIO, every=250_000)
learner.learn(2_000_000, callback=callback)

for decisions, score in callback.curve:
    print(f"{decisions:>9,} decisions: gap {score.gap:.2%}")
result = cbm_gym.score(learner, SCENARIO)
print(f"Cost {result.cost:.2f} against {result.optimal_cost:.2f}: skill {result.skill:.3f}")
