"""Asking a Stable-Baselines3 model for its actions."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from cbm_gym.io.checks import InputError
from cbm_gym.model.component import Model


def answers(learner: Any, model: Model, deterministic: bool) -> Callable[[np.ndarray], np.ndarray]:
    """A function from observations to the learner's actions, or to its chance of each."""
    network, space = getattr(learner, "policy", learner), learner.observation_space
    if space.shape == (3,) and space.low[0] == 1 and space.high[0] != model.conditions:
        raise InputError(
            f"The SB3 model is for {space.high[0]:g} conditions, and the scenario has "
            f"{model.conditions}. Use the scenario that it was made for."
        )

    def answer(observations: np.ndarray) -> np.ndarray:
        if learner.observation_space.shape == (3,):
            observations = observations[:, :3]
        if learner.observation_space.shape != observations.shape[1:]:
            raise InputError(
                f"The SB3 model takes observations of shape {learner.observation_space.shape}, "
                f"not {observations.shape[1:]}. If it was trained behind an observation wrapper, "
                "give its run folder, or an online agent that applies the same wrapper."
            )
        observations = _preprocessed(learner, observations)
        if not deterministic and hasattr(network, "get_distribution"):
            network.set_training_mode(False)
            with torch.no_grad():
                distribution = network.get_distribution(network.obs_to_tensor(observations)[0])
            return np.asarray(distribution.distribution.probs.cpu().numpy())
        actions = learner.predict(observations, deterministic=True)[0]
        if deterministic:
            return np.asarray(actions)
        exploring = getattr(learner, "exploration_rate", 0.0)
        count = int(learner.action_space.n)
        return np.asarray((1 - exploring) * np.eye(count)[actions] + exploring / count)

    return answer


def _preprocessed(learner: Any, observations: np.ndarray) -> np.ndarray:
    normaliser = getattr(learner, "get_vec_normalize_env", lambda: None)()
    return observations if normaliser is None else normaliser.normalize_obs(observations)


class Network:
    """An SB3 model as a function from a batch to actions. A recurrent one keeps its state."""

    def __init__(self, learner: Any, deterministic: bool = True):
        self.learner, self._deterministic = learner, deterministic
        self.reset()

    def reset(self) -> None:
        self._state = None

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        actions, self._state = self.learner.predict(
            _preprocessed(self.learner, rows.astype(np.float32)),
            self._state,
            deterministic=self._deterministic,
        )
        return np.asarray(actions)
