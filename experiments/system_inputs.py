"""Which inputs and reward should a system's ready id have?

PPO trains briefly on tuning seeds, with the ready id's choices and with one of them changed. Then
five episodes of each trained policy show how well each reward's return ranks the policies by cost.
A scenario that is in the results is not done again.
"""

import json
import statistics
from collections.abc import Callable
from typing import Any, TypeAlias

import gymnasium as gym
import numpy as np
import torch
from gymnasium.vector import VectorEnv, VectorWrapper
from scipy.stats import spearmanr
from stable_baselines3 import PPO

import cbm_gym
from cbm_gym import sb3
from cbm_gym.wrappers.vector import ConditionObservation, SimpleRuleReward
from saving import RESULTS, save

SCENARIOS = ("six-parts", "wind-farm", "pump-station", "factory")
TUNING_SEEDS = (0, 1)
STEPS = 300_000
DECISIONS = 100_000
EPISODES = 5
Stack: TypeAlias = Callable[[str, int], VectorEnv]


def ready(scenario: str, size: int) -> Any:
    return gym.make_vec(f"CBM/{scenario}-v0", size, autoreset_mode="SameStep")


def plain_inputs(scenario: str, size: int) -> VectorEnv:
    return ready(scenario, size).env


class ByOpportunity(VectorWrapper):
    """As for one component: the one-hot conditions for each kind of opportunity, and for time."""

    def __init__(self, scenario: str, size: int):
        super().__init__(ready(scenario, size))
        width = 3 * (gym.spaces.flatdim(self.env.single_observation_space) - 2)
        self.single_observation_space = gym.spaces.Box(-2, 2, (width,))

    def split(self, inputs: np.ndarray) -> np.ndarray:
        one_hot = inputs[..., :-2]
        unscheduled = inputs[..., -2:-1]
        clock = inputs[..., -1:]
        return np.hstack([one_hot * (1 - unscheduled), one_hot * unscheduled, one_hot * clock])

    def reset(self, **arguments: Any) -> Any:
        inputs, info = self.env.reset(**arguments)
        return self.split(inputs), info

    def step(self, actions: Any) -> Any:
        inputs, *rest, info = self.env.step(actions)
        for i in np.flatnonzero(info.get("_final_obs", ())):
            info["final_obs"][i] = self.split(info["final_obs"][i])
        return self.split(inputs), *rest, info


def unshaped_reward(scenario: str, size: int) -> VectorEnv:
    return ConditionObservation(SimpleRuleReward(ready(scenario, size).unwrapped))


STACKS: dict[str, Stack] = {
    "the ready id": ready,
    "plain inputs": plain_inputs,
    "inputs by opportunity": ByOpportunity,
    "SimpleRuleReward": unshaped_reward,
}


def trained(stack: Stack, scenario: str, seed: int) -> PPO:
    return PPO(
        "MlpPolicy",
        sb3.as_vec_env(stack(scenario, 256)),
        n_steps=16,
        batch_size=1024,
        n_epochs=2,
        gamma=0.98,
        gae_lambda=0.5,
        ent_coef=0.02,
        learning_rate=lambda remaining: 0.01 * max(remaining, 0),
        seed=seed,
    ).learn(STEPS)


def mean_returns(learner: PPO, stack: Stack, scenario: str, seed: int) -> dict[str, float]:
    """Of the same greedy episodes under each reward."""
    stacks = {"played": stack, "shaped": ready, "SimpleRuleReward": unshaped_reward}
    envs = {name: make(scenario, EPISODES) for name, make in stacks.items()}
    seen = {name: each.reset(seed=seed)[0] for name, each in envs.items()}
    returns = dict.fromkeys(envs, 0.0)
    network = learner.policy
    for _ in range(999):  # The last step of an episode would reset it.
        with torch.no_grad():
            hidden = network.mlp_extractor.forward_actor(torch.as_tensor(seen["played"]))
            actions = network.action_net(hidden).reshape(EPISODES, -1, 2).argmax(-1).numpy()
        for name, each in envs.items():
            seen[name], rewards, *_ = each.step(actions)
            returns[name] += float(np.mean(rewards))
    del returns["played"]
    return returns


def one_run(stack: Stack, scenario: str, seed: int, episodes_seed: int) -> dict[str, Any]:
    learner = trained(stack, scenario, seed)
    result = cbm_gym.simulate(learner, stack(scenario, 256), decisions=DECISIONS)
    cost = result.cost
    if result.optimal_cost is not None and result.regret is not None:
        cost = result.optimal_cost + result.regret  # This has far less noise.
    returns = mean_returns(learner, stack, scenario, episodes_seed)
    return {"seed": seed, "cost": cost, "returns": returns}


if __name__ == "__main__":
    torch.set_num_threads(1)
    torch.distributions.Distribution.set_default_validate_args(False)  # It only saves time.
    saved = RESULTS / "system_inputs.json"
    found = json.loads(saved.read_text())["scenarios"] if saved.exists() else {}
    for scenario in [name for name in SCENARIOS if name not in found]:
        simple_cost = ready(scenario, 1).env.cost_rate
        runs: dict[str, list[dict[str, Any]]] = {}
        for k, (label, stack) in enumerate(STACKS.items()):
            runs[label] = [one_run(stack, scenario, s, 100 * k + 10 * s) for s in TUNING_SEEDS]
            ratios = [run["cost"] / simple_cost for run in runs[label]]
            print(f"{scenario}, {label}: {statistics.mean(ratios):.2f} of the simple rule's cost")
        every = [run for seeds in runs.values() for run in seeds]
        savings = [simple_cost - run["cost"] for run in every]
        correlations = {
            reward: spearmanr(savings, [run["returns"][reward] for run in every]).statistic
            for reward in every[0]["returns"]
        }
        print(f"{scenario}: rank correlation of return and saving: {correlations}")
        found[scenario] = {"simple_cost": simple_cost, "runs": runs, "ranking": correlations}
        save("system_inputs", {"steps": STEPS, "scenarios": found})
