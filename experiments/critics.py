"""How wrong are the critics of Stable-Baselines3's PPO, A2C and DQN, over training and over γ?

The critic of PPO or A2C is compared with V of the sampled policy of that moment, and that of DQN
with Q of its greedy policy. Each finished run is kept in runs/critics, and is not repeated.
"""

import itertools
import json
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from matplotlib.figure import Figure
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper

import cbm_gym
from cbm_gym import sb3
from saving import new_figure, save
from seeds import REPORTING_SEEDS

# With three components, DQN has eight actions.
THREE_PARTS = cbm_gym.load("six-parts", parts=cbm_gym.load("six-parts").parts[:3])
SCENARIOS: dict[str, tuple[str, Any]] = {
    "sharp": ("CBM/sharp-v0", cbm_gym.load("sharp")),
    "three parts": ("CBM/six-parts-v0", THREE_PARTS),
}
LEARNERS: dict[str, Any] = {"PPO": PPO, "A2C": A2C, "DQN": DQN}
ENVIRONMENTS = 64
# The defaults of PPO and DQN are for one environment. These make fewer and larger updates.
SETTINGS: dict[str, dict[str, Any]] = {
    "PPO": {"n_steps": 32, "batch_size": 1024, "n_epochs": 4, "learning_rate": 0.003},
    "A2C": {},
    "DQN": {"train_freq": 2, "batch_size": 256, "learning_rate": 0.001, "buffer_size": 2**18},
}
COLOURS = {0.99: "#D55E00", 0.9: "#0072B2", 0.5: "#009E73"}
SEEDS = REPORTING_SEEDS[:5]
CHECKPOINTS = (10_240, 30_720, 61_440, 122_880, 245_760)
FOLDER = Path(__file__).parents[1] / "runs" / "critics"


class NumberedSets(VecEnvWrapper):
    """DQN needs one number for each set of components."""

    def __init__(self, venv: VecEnv):
        self._bits = np.arange(len(venv.action_space.sample()))
        super().__init__(venv, action_space=gym.spaces.Discrete(2 ** len(self._bits)))

    def reset(self) -> Any:
        return self.venv.reset()

    def step_async(self, actions: np.ndarray) -> None:
        self.venv.step_async(actions[:, None] >> self._bits & 1)

    def step_wait(self) -> Any:
        return self.venv.step_wait()


class CriticErrors(BaseCallback):
    """Measures between rollouts, when the last update has been made."""

    def __init__(self) -> None:
        super().__init__()
        self.rows: list[dict[str, float]] = []

    def _on_step(self) -> bool:
        return True

    def _on_rollout_start(self) -> None:
        if self.model.num_timesteps in CHECKPOINTS:
            self.rows.append(errors(self.model))

    _on_training_end = _on_rollout_start


def errors(model: Any) -> dict[str, float]:
    is_dqn = isinstance(model, DQN)
    truth = cbm_gym.values(model, model.env, model.gamma, deterministic=is_dqn)
    found = truth.compare(model)
    outputs = model.action_space.n if is_dqn else 1
    always_zero = truth.compare(lambda observations: np.zeros((len(observations), outputs)))
    return {
        "rmse": found.rmse,
        "bias": found.bias,
        "explained_variance": found.explained_variance,
        "relative_rmse": found.rmse / always_zero.rmse,
    }


def one_run(gamma: float, seed: int, scenario: str, learner: str) -> dict[str, Any]:
    env_id, model = SCENARIOS[scenario]
    venv = sb3.make_vec_env(model, ENVIRONMENTS, env_id=env_id)
    if learner == "DQN" and venv.action_space.shape:
        venv = NumberedSets(venv)
    settings = SETTINGS[learner]
    agent = LEARNERS[learner]("MlpPolicy", venv, gamma=gamma, seed=seed, device="cpu", **settings)
    callback = CriticErrors()
    agent.learn(CHECKPOINTS[-1], callback)
    curves = {name: [row[name] for row in callback.rows] for name in callback.rows[0]}
    case = {"scenario": scenario, "learner": learner, "gamma": gamma, "seed": seed}
    return case | {"gap": cbm_gym.score(agent, venv).gap} | curves


def kept_run(*case: Any) -> dict[str, Any]:
    file = FOLDER / f"{'-'.join(map(str, case))}.json"
    if not file.exists():
        FOLDER.mkdir(parents=True, exist_ok=True)
        file.write_text(json.dumps(one_run(*case)), "utf-8")
    return json.loads(file.read_text("utf-8"))


def curves_of(runs: list[dict[str, Any]], name: str, *case: Any) -> np.ndarray:
    """One statistic for a scenario, learner and γ, of shape (seeds, checkpoints)."""
    return np.array([r[name] for r in runs if (r["scenario"], r["learner"], r["gamma"]) == case])


def draw(runs: list[dict[str, Any]]) -> Figure:
    figure = new_figure(12, 5)
    grid = figure.subplots(2, len(SCENARIOS) * len(LEARNERS), sharex=True, sharey="row")
    thousands = np.array(CHECKPOINTS) / 1000
    for column, case in zip(grid.T, itertools.product(SCENARIOS, LEARNERS), strict=True):
        for axes, name in zip(column, ("rmse", "explained_variance"), strict=True):
            for gamma, colour in COLOURS.items():
                curves = curves_of(runs, name, *case, gamma)
                axes.plot(thousands, np.median(curves, 0), ".-", c=colour, label=f"γ = {gamma}")
                axes.fill_between(thousands, curves.min(0), curves.max(0), fc=colour, alpha=0.2)
            axes.spines[["top", "right"]].set_visible(False)
        column[0].set_title(f"{case[1]} on {case[0]}", fontsize=10)
    grid[0, 0].set(xscale="log", yscale="log", ylabel="RMSE, in units of the reward")
    grid[1, 0].set(ylim=(-0.5, 1.05), ylabel="explained variance")
    grid[1, 0].set_xticks([10, 30, 100], ["10", "30", "100"])
    figure.supxlabel("thousands of decisions (median and range of five seeds)", fontsize=10)
    handles = grid[0, 0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside upper center", ncols=len(COLOURS), frameon=False)
    return figure


def print_final_medians(runs: list[dict[str, Any]]) -> None:
    for case in itertools.product(SCENARIOS, LEARNERS, COLOURS):
        names = "rmse", "relative_rmse", "bias", "explained_variance"
        rmse, relative, bias, explained = (curves_of(runs, name, *case)[:, -1] for name in names)
        print(
            *case,
            f"RMSE {np.median(rmse):.3f} ({np.median(relative):.2f} of that of always 0),",
            f"share of bias in its square {np.median((bias / rmse) ** 2):.0%},",
            f"explained variance {np.median(explained):.2f},",
            f"gap of the greedy policy {np.median(curves_of(runs, 'gap', *case)):.1%}",
        )


if __name__ == "__main__":
    torch.set_num_threads(1)
    torch.distributions.Distribution.set_default_validate_args(False)  # This only saves time.
    runs = [kept_run(*case) for case in itertools.product(COLOURS, SEEDS, SCENARIOS, LEARNERS)]
    print_final_medians(runs)
    save("critics", {"decisions": CHECKPOINTS, "runs": runs}, draw(runs))
