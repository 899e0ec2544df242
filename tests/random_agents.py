"""Agents of every kind, with random weights, and the way that a user's own loop would call each."""

import copy
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

import cbm_gym
from cbm_gym.scoring.adapters.layers import layers_of

# They keep the space, and change the observations in it.
UNFIT_FOR_TEAMS = {"OfOne", "TransformObservation", "DelayObservation"}


class Drawn(NamedTuple):
    """`start(env, rng)` gives a function from an observation to the action of a plain loop."""

    agent: object
    start: Callable
    inexact: bool = False


def sampled(probabilities, space, rng):
    """With the random numbers that `simulate` uses."""
    if isinstance(space, spaces.Discrete):
        return int((np.cumsum(probabilities)[:-1] <= rng.random()).sum())
    if np.isin(probabilities, (0, 1)).all():
        return probabilities.astype(int)
    return (rng.random(len(probabilities), np.float32) < probabilities).astype(int)


def is_listed(space):
    return isinstance(space, spaces.Discrete | spaces.MultiDiscrete | spaces.MultiBinary)


def flat(seen):
    return np.ravel(seen["all"] if isinstance(seen, dict) else seen)


def signals_of(env, rng):
    """A wavy function of a flat observation, with an entry for each thing to choose."""
    width = spaces.flatdim(env.observation_space)
    weights = rng.normal(size=(width, 8))
    return lambda seen: np.sin(2 * (np.asarray(seen, float)[..., None] * weights).sum(-2))


def action_from(signals, space):
    if isinstance(space, spaces.Discrete):
        return signals[..., : space.n].argmax(-1)
    if isinstance(space, spaces.Box):
        return signals[..., : space.shape[0]].astype(np.float32)
    if isinstance(space, spaces.Tuple):
        return tuple((signals[..., k] > 0.3).astype(int) for k in range(len(space)))
    return (signals[..., : space.shape[0]] > 0.3).astype(int)


def function(env, rng, deterministic):
    signals = signals_of(env, rng)

    def policy(seen):
        return action_from(signals(flat(seen)), env.action_space)

    return Drawn(policy, lambda *_: policy)


def probabilities(env, rng, deterministic):
    space = env.action_space
    if deterministic or not is_listed(space):
        return None
    signals = signals_of(env, rng)

    def policy(seen):
        weights = np.exp(2 * signals(flat(seen)))
        if isinstance(space, spaces.Discrete):
            return weights[: space.n] / weights[: space.n].sum()
        return (weights / (1 + weights))[: space.shape[0]]

    return Drawn(policy, lambda env, rng: lambda seen: sampled(policy(seen), space, rng))


def team(env, rng, deterministic):
    space = env.action_space
    is_plain = env.observation_space == env.unwrapped.observation_space
    wrappers = {type(layer).__name__ for layer in layers_of(env)}
    if not is_plain or not isinstance(space, spaces.MultiDiscrete) or wrappers & UNFIT_FOR_TEAMS:
        return None
    limits = rng.random(3)

    def member(seen):
        return int(seen[0] <= 1 and (not seen[-2] or seen[-1] > limits[int(seen[1])]))

    def act(seen):
        return np.array([member([own, *seen]) for own in seen[:-2]])

    return Drawn(cbm_gym.from_team(member), lambda *_: act)


def masked(env, rng, deterministic):
    if not hasattr(env, "action_masks"):
        return None
    signals = signals_of(env, rng)

    class Predictor:
        def predict(self, seen, action_masks):
            scores = signals(seen.reshape(len(seen), -1))[:, : env.action_space.n]
            return np.where(action_masks, scores, -9).argmax(1)

    def start(own, rng):
        return lambda seen: Predictor().predict(seen[None], own.action_masks())[0]

    return Drawn(Predictor(), start)


def predictor(env, rng, deterministic, sway=0.0):
    signals = signals_of(env, rng)

    class Predictor:
        def predict(self, seen):
            seen = seen["all"] if isinstance(seen, dict) else seen
            rows = seen.reshape(len(seen), -1)
            return action_from(signals(rows + sway * (rows.mean(0) - rows)), env.action_space)

    def act(seen):
        return action_from(signals(flat(seen)), env.action_space)

    return Drawn(Predictor(), lambda *_: act)


def swayed_by_the_batch(env, rng, deterministic):
    return predictor(env, rng, deterministic, sway=0.5)


def online(env, rng, deterministic):
    signals = signals_of(env, rng)

    first = flat(copy.deepcopy(env).reset(seed=0)[0])

    class Smoothing:
        mean = 0.0

        def reset(self):
            self.mean = 0.0

        def act(self, seen, info=None):
            # It forgets at the observation of a reset, so being probed does not change it.
            self.mean = (self.mean * (flat(seen) != first).any() + flat(seen)) / 2
            return action_from(signals(self.mean), env.action_space)

    return Drawn(Smoothing(), lambda *_: Smoothing().act, inexact=True)


def function_with_memory(env, rng, deterministic):
    drawn = online(env, rng, deterministic)
    return drawn._replace(agent=drawn.start(env, rng))


def torch_actor(env, rng, deterministic):
    space = env.action_space
    if isinstance(space, spaces.Box) or isinstance(env.observation_space, spaces.Dict):
        return None
    if not (deterministic or is_listed(space)):
        return None
    heads = [space.n] if isinstance(space, spaces.Discrete) else [2] * len(space.sample())
    width = spaces.flatdim(env.observation_space)
    outputs = int(sum(heads))
    layers = torch.nn.Flatten(), torch.nn.Linear(width, 8), torch.nn.Tanh(), torch.nn.Dropout()
    actor = randomised(torch.nn.Sequential(*layers, torch.nn.Linear(8, outputs)), rng)

    def act(seen, own, rng):
        actor.eval()
        with torch.no_grad():
            logits = actor(torch.as_tensor(seen).float()[None]).reshape(len(heads), -1).double()
        actor.train()
        if hasattr(own, "action_masks"):
            logits[0, ~own.action_masks()] = -np.inf
        if deterministic:
            return logits.argmax(1).numpy()[0 if isinstance(space, spaces.Discrete) else ...]
        chances = logits.softmax(1).numpy()
        return sampled(
            chances[0] if isinstance(space, spaces.Discrete) else chances[:, 1], space, rng
        )

    agent = cbm_gym.from_torch(actor, "logits")
    return Drawn(agent, lambda own, rng: lambda seen: act(seen, own, rng))


def sb3_model(env, rng, deterministic):
    if isinstance(env.action_space, spaces.Tuple):
        return None
    venv = DummyVecEnv([lambda: env])
    normalising = rng.choice(["", "", "reward", "both"])
    if normalising:
        venv = VecNormalize(venv, norm_obs=normalising == "both")
    policy = "MultiInputPolicy" if isinstance(env.observation_space, spaces.Dict) else "MlpPolicy"
    settings = {"policy_kwargs": {"net_arch": [8]}, "seed": 0}
    if isinstance(env.action_space, spaces.Discrete) and rng.random() < 0.3:
        model = DQN(policy, venv, buffer_size=64, exploration_final_eps=0.3, **settings)
    else:
        model = PPO(policy, venv, n_steps=32, batch_size=32, n_epochs=1, **settings)
    randomised(model.learn(32).policy, rng)

    def act(seen, rng):
        seen = venv.normalize_obs(seen) if normalising else seen
        if deterministic or not is_listed(space):
            return model.predict(seen, deterministic=deterministic)[0][()]
        if isinstance(model, DQN):
            greedy = np.eye(space.n)[model.predict(seen, deterministic=True)[0]]
            epsilon = model.exploration_rate
            return sampled((1 - epsilon) * greedy + epsilon / space.n, space, rng)
        with torch.no_grad():
            heads = model.policy.get_distribution(model.policy.obs_to_tensor(seen)[0]).distribution
        chances = (
            [head.probs[0, 1] for head in heads] if isinstance(heads, list) else heads.probs[0]
        )
        return sampled(np.array(chances), space, rng)

    space = env.action_space
    inexact = not (deterministic or is_listed(space))
    return Drawn(model, lambda own, rng: lambda seen: act(seen, rng), inexact)


def randomised(module, rng):
    with torch.no_grad():
        for name, weights in module.named_parameters():
            scale = 0.2 if "bias" in name or "log_std" in name else 1
            weights[:] = torch.as_tensor(rng.normal(size=weights.shape) * scale)
    return module


# Each has its weight in the draw, among those that suit the environment.
MAKERS = {function: 4, probabilities: 8, predictor: 3, swayed_by_the_batch: 1, team: 15, masked: 15}
MAKERS |= {online: 0.3, function_with_memory: 0.3, torch_actor: 4, sb3_model: 8}
