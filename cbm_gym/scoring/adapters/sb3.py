"""The adapter of a Stable-Baselines3 model or policy. Importing this loads torch."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.policies import BaseModel

from cbm_gym.io.checks import InputError
from cbm_gym.scoring.adapters.actions import is_binary, padded
from cbm_gym.scoring.adapters.base import GREEDY, SAMPLED, Adapter, PredictorAdapter, defined_in
from cbm_gym.scoring.adapters.batches import Batch
from cbm_gym.scoring.adapters.torch import evaluating

_LIBRARIES = ("torch.", "stable_baselines3.", "sb3_contrib.", "cbm_gym.")


class SB3Adapter(PredictorAdapter):
    """Plays the model's own `predict`."""

    def __init__(self, learner: Any, deterministic: bool, space: spaces.Space):
        super().__init__(learner, deterministic)
        self.mode = GREEDY if deterministic else SAMPLED
        self.draws_samples = not deterministic
        self._action_space = space
        self._network = network = getattr(learner, "policy", learner)
        self._is_masked = type(network).__name__.startswith("Maskable")
        self.has_memory = hasattr(network, "lstm_actor")
        predicting = [learner.predict, network.predict, network._predict]
        self._library_predicts = defined_in(_LIBRARIES, predicting)
        if defined_in((*_LIBRARIES, "sbx."), [learner.predict]):
            self.own_code = [network]  # The model holds its environment, and does not read it.
        if self._library_predicts:
            self.built_in = defined_in(_LIBRARIES, [part.forward for part in network.modules()])
        self._reads_logits = self._library_predicts and _has_binary_heads(network)

    def act(self, observations: Batch, masks: np.ndarray | None, starts: Any = False) -> Any:
        if masks is None and self._is_masked:
            raise InputError(
                "This model was trained with action masks, and has none here. In place of the "
                "scenario, give the environment that has its action_masks."
            )
        return super().act(observations, masks, starts)

    def query(self, observations: Batch, masks: np.ndarray | None) -> Any:
        """From the logits, since SB3 makes a distribution for each component, which is slow."""
        if not self._reads_logits or self.draws_samples:
            return super().query(observations, masks)
        network = self._network
        with torch.no_grad(), evaluating(network):
            batch = network.obs_to_tensor(observations)[0]
            features = BaseModel.extract_features(network, batch, network.pi_features_extractor)
            logits = network.action_net(network.mlp_extractor.forward_actor(features))
            leads = logits[:, 1::2] - logits[:, ::2]
            if not leads.sum().isfinite():
                raise InputError("The model returns NaN. Its training has diverged.")
            return (leads > 0 if self.mode == GREEDY else leads.sigmoid()).cpu().numpy()


class _Probabilities(SB3Adapter):
    """Reads the probabilities of the sampled actions in place of drawing them."""

    def act(self, observations: Batch, masks: np.ndarray | None, starts: Any = False) -> Any:
        network = self._network
        if masks is None and self._is_masked:
            return super().act(observations, masks)
        if not hasattr(network, "get_distribution"):
            epsilon = getattr(self.agent, "exploration_rate", 0.0)
            n = self.agent.action_space.n
            greedy = self.agent.predict(observations, deterministic=True)[0]
            return padded((1 - epsilon) * np.eye(n)[greedy] + epsilon / n, self._action_space)
        with torch.no_grad(), evaluating(network):
            batch = network.obs_to_tensor(observations)[0]
            found = network.get_distribution(batch, *[masks] * self._is_masked)
        heads = getattr(found, "distributions", None) or found.distribution
        if isinstance(heads, list):
            return torch.stack([head.probs[:, 1] for head in heads], 1).cpu().numpy()
        return padded(heads.probs.cpu().numpy(), self._action_space)


def sb3_adapter(learner: Any, deterministic: bool, space: spaces.Space) -> Adapter:
    plain = SB3Adapter(learner, deterministic, space)
    # SB3 numbers its actions from 0, whatever the space says.
    discrete = isinstance(space, spaces.Discrete) and space.start == 0
    readable = plain._library_predicts and not plain.has_memory and (discrete or is_binary(space))
    if deterministic or not readable:
        return plain
    shortcut = _Probabilities(learner, False, space)
    shortcut.draws_samples = False
    # DQN explores with a whole batch or none of it, so its draws cannot be counted in batches.
    shortcut.plain = plain if hasattr(plain._network, "get_distribution") else None
    return shortcut


def _has_binary_heads(network: BaseModel) -> bool:
    """Whether it is SB3's own actor, with two logits for each component."""
    names = "_predict", "get_distribution", "_get_action_dist_from_latent"
    return (
        is_binary(network.action_space)
        and type(getattr(network, "action_dist", None)).__name__ == "MultiCategoricalDistribution"
        and defined_in(("stable_baselines3.common.policies",), [getattr(network, n) for n in names])
    )


class Network:
    """An SB3 model as a function from a history encoder's rows to actions."""

    def __init__(self, learner: Any, normalise: Callable[[np.ndarray], np.ndarray]):
        self.learner = learner
        self._normalise = normalise
        self.reset()

    def reset(self) -> None:
        self._predictor = PredictorAdapter(self.learner, True)

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        return np.asarray(self._predictor.act(self._normalise(rows.astype(np.float32)), None))
