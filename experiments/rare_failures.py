"""Why does plain PPO give up on unscheduled opportunities in `rare-failures`, and what cures it?"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch
from gymnasium.vector import VectorEnv
from gymnasium.wrappers.vector import TransformReward
from matplotlib.ticker import EngFormatter
from stable_baselines3 import PPO

import cbm_gym
from cbm_agents import ppo
from saving import new_figure, save
from seeds import Agent, draw_seeds, one_run, over_seeds

SCENARIO = "rare-failures"
SEEDS = 10
# Early in the period it is right to replace a worn component, and wrong to replace a new one.
PROBES = torch.tensor([[1, 1, 0.9], [2, 1, 0.9]])
AS_A_NUMBER = {"net_arch": ppo.LAYERS}
USUAL: dict[str, Any] = {"gamma": 0.995, "gae_lambda": 0.7, "ent_coef": 0.003}
VARIANTS: dict[str, Agent] = {
    "neither; γ 0.995, GAE λ 0.7": partial(
        ppo.agent, policy="MlpPolicy", policy_kwargs=AS_A_NUMBER, **USUAL
    ),
    "neither": partial(ppo.agent, policy="MlpPolicy", policy_kwargs=AS_A_NUMBER),
    "own inputs only": partial(ppo.agent, policy="MlpPolicy"),
    "barrier only": partial(ppo.agent, policy_kwargs=AS_A_NUMBER),
    "both (default)": ppo.agent,
}


class ProbedTask:
    """A task that records the probability of replacing at each probe, as learning goes on."""

    def __init__(self, task: cbm_gym.Task, probabilities: list[list[float]]):
        self.task = task
        self.probabilities = probabilities

    def __getattr__(self, name: str) -> Any:
        return getattr(self.task, name)

    def track(self, learner: PPO, **settings: Any) -> None:
        self.learner = learner
        self.task.track(learner, **settings)

    def make_envs(self, count: int) -> VectorEnv:
        return TransformReward(self.task.make_envs(count), self.record)

    def record(self, rewards: np.ndarray) -> np.ndarray:
        if self.learner.num_timesteps >= 40_000 * len(self.probabilities):
            with torch.no_grad():
                distribution = self.learner.policy.get_distribution(PROBES)
                replacing = distribution.log_prob(torch.ones(len(PROBES))).exp()
            self.probabilities.append([self.learner.num_timesteps, *replacing.tolist()])
        return rewards


def probed_run(agent: Callable[..., PPO], scenario: str, seed: int) -> dict[str, Any]:
    probabilities: list[list[float]] = []
    result = one_run(lambda task: agent(ProbedTask(task, probabilities)), scenario, seed)
    return result | {"probabilities": probabilities}


if __name__ == "__main__":
    results = over_seeds(VARIANTS, SCENARIO, SEEDS, probed_run)
    figure = new_figure(13, 3.4)
    *panels, last = figure.subplots(1, 3, width_ratios=(1, 1, 1.3))
    first, *_, default = VARIANTS
    for axes, label in zip(panels, (first, default), strict=True):
        for run in results[label]:
            decisions, worn, new = np.transpose(run["probabilities"])
            lines = axes.semilogy(decisions, worn, "#0072B2", decisions, new, "#E69F00", lw=1)
        axes.set(title=label, xlabel="decisions", ylabel="chance of replacing", ylim=(1e-8, 2))
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.legend(lines, ["worn: should be 1", "new: should be 0"], loc="lower right")
    draw_seeds(last, results, SCENARIO)
    for run in (run for runs in results.values() for run in runs):
        run["least_probability_when_worn"] = min(worn for _, worn, _ in run.pop("probabilities"))
    save("rare_failures", results, figure)
