"""Agents of every kind, with random weights, and the way that a user's own loop would call each."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

import cbm_gym


class Drawn(NamedTuple):
    """`start()` gives a function from an observation to the action of a plain loop."""

    agent: object
    start: Callable
    has_memory: bool = False
    is_stochastic: bool = False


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

    return Drawn(policy, lambda: policy)


def probabilities(env, rng, deterministic):
    if not isinstance(env.action_space, spaces.Discrete):
        return None
    signals = signals_of(env, rng)
    n = env.action_space.n

    def policy(seen):
        weights = np.exp(2 * signals(flat(seen))[:n])
        return weights / weights.sum()

    return Drawn(policy, lambda: lambda seen: rng.choice(n, p=policy(seen)), is_stochastic=True)


def predictor(env, rng, deterministic, sway=0.0):
    signals = signals_of(env, rng)

    class Predictor:
        def predict(self, seen):
            seen = seen["all"] if isinstance(seen, dict) else seen
            rows = seen.reshape(len(seen), -1)
            return action_from(signals(rows + sway * (rows.mean(0) - rows)), env.action_space)

    def act(seen):
        return action_from(signals(flat(seen)), env.action_space)

    return Drawn(Predictor(), lambda: act)


def swayed_by_the_batch(env, rng, deterministic):
    return predictor(env, rng, deterministic, sway=0.5)


def online(env, rng, deterministic):
    signals = signals_of(env, rng)

    class Smoothing:
        mean = 0.0

        def reset(self):
            self.mean = 0.0

        def act(self, seen, info=None):
            self.mean = (self.mean + flat(seen)) / 2
            return action_from(signals(self.mean), env.action_space)

    return Drawn(Smoothing(), lambda: Smoothing().act, has_memory=True)


def function_with_memory(env, rng, deterministic):
    drawn = online(env, rng, deterministic)
    return drawn._replace(agent=drawn.start())


def torch_actor(env, rng, deterministic):
    space = env.action_space
    if isinstance(space, spaces.Box) or isinstance(env.observation_space, spaces.Dict):
        return None
    heads = [space.n] if isinstance(space, spaces.Discrete) else [2] * len(space.sample())
    width = spaces.flatdim(env.observation_space)
    outputs = int(sum(heads))
    layers = torch.nn.Flatten(), torch.nn.Linear(width, 8), torch.nn.Tanh(), torch.nn.Dropout()
    actor = randomised(torch.nn.Sequential(*layers, torch.nn.Linear(8, outputs)), rng)

    def act(seen):
        actor.eval()
        with torch.no_grad():
            logits = actor(torch.as_tensor(seen).float()[None]).numpy().reshape(len(heads), -1)
        actor.train()
        chosen = (logits + (0 if deterministic else rng.gumbel(size=logits.shape))).argmax(1)
        return chosen[0] if isinstance(space, spaces.Discrete) else chosen

    return Drawn(cbm_gym.from_torch(actor, "logits"), lambda: act, is_stochastic=not deterministic)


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

    def act(seen):
        seen = venv.normalize_obs(seen) if normalising else seen
        return model.predict(seen, deterministic=deterministic)[0][()]

    return Drawn(model, lambda: act, is_stochastic=not deterministic)


def randomised(module, rng):
    with torch.no_grad():
        for name, weights in module.named_parameters():
            scale = 0.2 if "bias" in name or "log_std" in name else 1
            weights[:] = torch.as_tensor(rng.normal(size=weights.shape) * scale)
    return module


MAKERS = [function, probabilities, predictor, swayed_by_the_batch, online, function_with_memory]
MAKERS += [function, predictor, torch_actor, torch_actor, *[sb3_model] * 5]
