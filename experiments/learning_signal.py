"""What do discounting and the raw reward cost a learner? PPO with one thing changed at a time."""

from functools import partial

from gymnasium.vector import VectorEnv
from gymnasium.wrappers.vector import TransformReward

from cbm_agents import ppo
from saving import new_figure, save
from seeds import Agent, draw_seeds, over_seeds

SCENARIOS = ("paper", "sharp")
SEEDS = 3
FAILURE_COST = 15_000  # In both scenarios.


def raw(envs: VectorEnv, scale: float = 1) -> VectorEnv:
    return TransformReward(envs, lambda rewards: rewards / scale)


VARIANTS: dict[str, Agent] = {
    "centred, γ = 0.999 (default)": ppo.agent,
    "centred, γ = 0.99": partial(ppo.agent, gamma=0.99),
    "centred, γ = 0.9": partial(ppo.agent, gamma=0.9),
    "raw over the failure cost": partial(ppo.agent, signal=partial(raw, scale=FAILURE_COST)),
    "raw, in money": partial(ppo.agent, signal=raw),
}

if __name__ == "__main__":
    results = {scenario: over_seeds(VARIANTS, scenario, SEEDS) for scenario in SCENARIOS}
    figure = new_figure(11, 3.2)
    for axes, scenario in zip(figure.subplots(1, 2, sharey=True), SCENARIOS, strict=True):
        draw_seeds(axes, results[scenario], scenario)
        axes.set_title(scenario)
    save("learning_signal", results, figure)
