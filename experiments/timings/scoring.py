"""Scoring and simulating."""

import os
import tempfile
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor

import cbm_gym
from cbm_gym import sb3
from cbm_gym.wrappers import ConditionObservation
from timing import COMMAND, Cell, Table, Work, in_turns, run_python
from timings.solving import PRIORS
from timings.stepping import single


class DoNothing(gym.Env):
    observation_space = gym.spaces.Box(0, 1, (3,))
    action_space = gym.spaces.Discrete(2)

    def reset(self, **_: Any) -> Any:
        return np.zeros(3, np.float32), {}

    def step(self, action: int) -> Any:
        return np.zeros(3, np.float32), 0.0, False, False, {}


def trained_network() -> PPO:
    """One that switches, since locating the switches is much of a score's work."""
    settings: dict[str, Any] = {"n_steps": 32, "batch_size": 1024, "gae_lambda": 0.5}
    venv = sb3.make_vec_env("CBM/sharp-v0", 128)
    return PPO("MlpPolicy", venv, 0.003, n_epochs=4, seed=0, **settings).learn(100_000)


def imitator(scenario: str, env: ConditionObservation) -> PPO:
    """A stock 64×64 network, trained to copy the optimum, so it switches as a good agent does."""
    best = cbm_gym.solve(scenario).memoryless_policy
    venv = sb3.make_vec_env(scenario, 256, 0)
    network = PPO("MlpPolicy", env, 0.01, seed=0, device="cpu")
    observations = np.asarray(venv.reset())
    actor = network.policy
    for _ in range(500):
        actions = best(observations)
        inputs = torch.as_tensor(env.observation(observations))
        logits = actor.action_net(actor.mlp_extractor.forward_actor(inputs)).view(-1, 2)
        actor.optimizer.zero_grad()
        torch.nn.functional.cross_entropy(logits, torch.tensor(actions.ravel())).backward()
        actor.optimizer.step()
        observations = np.asarray(venv.step(actions)[0])
    return network


class AtMostFour(gym.ActionWrapper):
    """A user's wrapper, of which `score` knows nothing."""

    def action(self, action: np.ndarray) -> np.ndarray:
        return action * (np.cumsum(action) <= 4)


def timed_score(network: PPO, scenario: str | gym.Env, turns: int) -> dict[str, Cell]:
    skills: list[float] = []
    work = Work(lambda: skills.append(cbm_gym.score(network, scenario).skill or 0.0))
    return in_turns({"Time": work}, turns) | {"Skill": {"number": skills[-1]}}


def scoring() -> Table:
    network = trained_network()
    monitored = Monitor(gym.make("CBM/sharp-v0"))
    evaluation = Work(lambda: evaluate_policy(network, monitored, n_eval_episodes=10))
    table = {
        "`score` on `CBM/sharp-v0`": timed_score(network, "CBM/sharp-v0", 9),
        "SB3's `evaluate_policy` there, 10 episodes": in_turns({"Time": evaluation}, 1),
    }
    plain = gym.make("CBMSystem-v0", scenario="six-parts")
    env = ConditionObservation(plain)
    network = imitator("six-parts", env)
    unwrapped = table["`score` on `six-parts`"] = timed_score(network, env, 3)
    for place, wrapped in (
        ("inside", ConditionObservation(AtMostFour(plain))),
        ("outside", AtMostFour(env)),
    ):
        row = timed_score(network, wrapped, 1)
        row["Time"]["ratio"] = row["Time"]["seconds"] / unwrapped["Time"]["seconds"]
        table[f"The same with a user's action wrapper {place} ours"] = row

    name = "large-wind-farm"
    network = imitator(name, ConditionObservation(gym.make("CBMSystem-v0", scenario=name)))
    table[f"`score` on `{name}`"] = timed_score(network, name, 1)
    with tempfile.TemporaryDirectory() as folder:
        network.save(saved := os.path.join(folder, "model.zip"))
        seconds, peak = run_python(*COMMAND, "score", name, saved)
    return table | {"The same with `cbm-gym score`": {"Time": seconds, "Peak memory": peak}}


def decisions() -> Table:
    """The time for one decision."""
    rule = cbm_gym.ThresholdPolicy("paper", 1.0)
    bayes = cbm_gym.solve(PRIORS[0]).policy
    envs = gym.make_vec("CBMUnknown-v0", 64, scenario=PRIORS[0])
    visited = [envs.reset(seed=0)[0]]
    for _ in range(255):
        visited.append(envs.step(bayes.predict(visited[-1])[0])[0])
    batch = np.random.default_rng(0).permutation(np.concatenate(visited))
    gym.register(
        "DoNothing-v0",
        lambda **_: DoNothing(),
        max_episode_steps=1000,
        order_enforce=False,
        disable_env_checker=True,
    )
    works = {
        "`simulate` of a threshold policy": Work(
            lambda: cbm_gym.simulate(rule, "paper", decisions=5 * 10**7), 5 * 10**7
        ),
        "The Bayes-optimal policy, one observation at a time": Work(
            lambda: [bayes.predict(row) for row in batch[:200]], 200
        ),
        "The same in batches of 4,096": Work(
            lambda: [bayes.predict(rows) for rows in np.split(batch, 4)], len(batch)
        ),
        "A step of an environment that does nothing": single("DoNothing-v0", 50_000),
    }
    return {row: {"Time for a decision": cell} for row, cell in in_turns(works, 5).items()}


class IdleSteps(gym.Wrapper):
    """A user's wrapper with memory, which appends the number of steps since the last action."""

    def __init__(self, env: gym.Env):
        super().__init__(env)
        self.observation_space = gym.spaces.Box(0, np.inf, (4,))

    def reset(self, **arguments: Any) -> Any:
        observation, info = self.env.reset(**arguments)
        self.idle = 0
        return np.append(observation, np.float32(self.idle)), info

    def step(self, action: int) -> Any:
        observation, *rest = self.env.step(action)
        self.idle = 0 if action else self.idle + 1
        return np.append(observation, np.float32(self.idle)), *rest


def beside_a_plain_loop(policy: Callable[[np.ndarray], int], env: gym.Env) -> dict[str, Cell]:
    steps = 300_000

    def plain_loop() -> float:
        cost = 0.0
        time = 0.0
        observation, _ = env.reset(seed=0)
        for _ in range(steps):
            observation, _, _, truncated, info = env.step(policy(observation))
            cost += info["cost"]
            time += info["duration"]
            if truncated:
                observation, _ = env.reset()
        return cost / time

    works = {
        "A plain loop": Work(plain_loop, steps),
        "`simulate`": Work(lambda: cbm_gym.simulate(policy, env, decisions=steps), steps),
    }
    row = in_turns(works, 3)
    row["`simulate`"]["ratio"] = row["`simulate`"]["seconds"] / row["A plain loop"]["seconds"]
    return row


def stateful_wrappers() -> Table:
    """The time for one decision."""

    def plain() -> gym.Env:
        return gym.make("CBM-v0", scenario="sharp")

    return {
        "`FrameStackObservation`": beside_a_plain_loop(
            lambda frames: int(frames[0, 0] == 1 and frames[1, 0] == 1),
            gym.wrappers.FrameStackObservation(plain(), 2),
        ),
        "A user's count of idle steps": beside_a_plain_loop(
            lambda observation: int(observation[0] == 1 and observation[3] > 1), IdleSteps(plain())
        ),
    }


TABLES = [scoring, decisions, stateful_wrappers]
