"""What do Stable-Baselines3's PPO and DQN learn on the ready ids, with no settings at all?

Each run is saved as it ends, and those in the results are not done again.
"""

import json
from typing import Any

import gymnasium as gym
import torch
from stable_baselines3 import DQN, PPO

import cbm_gym
from saving import RESULTS, save
from seeds import REPORTING_SEEDS

STEPS = 100_000
SCENARIOS = ("sharp", "repair", "rare-failures", "five-conditions", "paper", "noisy-sensor")

if __name__ == "__main__":
    torch.set_num_threads(1)
    torch.distributions.Distribution.set_default_validate_args(False)  # It only saves time.
    saved = RESULTS / "stock_learners.json"
    skills: dict[str, Any] = json.loads(saved.read_text())["skills"] if saved.exists() else {}
    for scenario in SCENARIOS:
        for algorithm in (PPO, DQN):
            found = skills.setdefault(f"{algorithm.__name__} on {scenario}", [])
            count = 5 if (algorithm, scenario) == (PPO, "sharp") else 1
            for seed in REPORTING_SEEDS[len(found) : count]:
                env = gym.make(f"CBM/{scenario}-v0")
                found.append(
                    cbm_gym.score(algorithm("MlpPolicy", env, seed=seed).learn(STEPS), env).skill
                )
                save("stock_learners", {"steps": STEPS, "skills": skills})
    for label, found in skills.items():
        print(label, *(f"{skill:.3f}" for skill in found))
