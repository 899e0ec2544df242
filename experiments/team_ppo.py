"""Can a PettingZoo team learn from a ready id's reward? And from the raw one?

All the turbines of `wind-farm` share one PPO policy, through SuperSuit, which must be installed.
"""

import supersuit
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.utils import set_random_seed
from stable_baselines3.common.vec_env import VecNormalize

import cbm_gym
from saving import save
from seeds import REPORTING_SEEDS

SCENARIO = "wind-farm"
DECISIONS = 50_000
COPIES = 16
PLAIN_ID = "CBMSystem-v0"
READY_ID = "CBM/wind-farm-v0"
SEEDS = REPORTING_SEEDS[:3]


def skill(env_id: str, seed: int) -> float | None:
    env = cbm_gym.parallel_env(SCENARIO, env_id=env_id)
    agents = supersuit.pettingzoo_env_to_vec_env_v1(env)
    venv = supersuit.concat_vec_envs_v1(agents, COPIES, base_class="stable_baselines3")
    venv.venv.reset(seed=COPIES * seed)  # SuperSuit counts up from this seed.
    set_random_seed(seed)
    learner = PPO(
        "MlpPolicy",
        # The raw reward is in money, so it has no hope without scaling.
        VecNormalize(venv, norm_reward=env_id == PLAIN_ID),
        n_steps=32,
        batch_size=2048,
        n_epochs=2,
        gamma=0.9,
        gae_lambda=0.3,
        ent_coef=0.01,
        learning_rate=lambda remaining: 0.01 * max(remaining, 0),
    ).learn(DECISIONS * len(env.possible_agents))
    return cbm_gym.score(cbm_gym.from_team(learner), env).skill


if __name__ == "__main__":
    torch.set_num_threads(1)
    torch.distributions.Distribution.set_default_validate_args(False)  # It only saves time.
    skills = {env_id: [skill(env_id, seed) for seed in SEEDS] for env_id in (READY_ID, PLAIN_ID)}
    for env_id, found in skills.items():
        print(f"{env_id}: {found}")
    save("team_ppo", {"decisions": DECISIONS, "seeds": list(SEEDS), "skills": skills})
