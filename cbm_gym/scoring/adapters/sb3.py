"""The adapter of a Stable-Baselines3 model or policy. Importing this loads torch."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.policies import BaseModel

from cbm_gym.io.checks import InputError
from cbm_gym.scoring.adapters.actions import is_binary, padded
from cbm_gym.scoring.adapters.base import (
    GREEDY,
    SAMPLED,
    Act,
    Adapter,
    InfoSource,
    PredictorAdapter,
    defined_in,
)
from cbm_gym.scoring.adapters.batches import Batch
from cbm_gym.scoring.adapters.torch import evaluating

_STOCK = ("torch.", "stable_baselines3.", "sb3_contrib.", "cbm_gym.")


class SB3Adapter(Adapter):
    """Plays the model's own `predict`. Where that is stock code, it reads the probabilities of
    sampled actions in place of drawing them.
    """

    def __init__(self, learner: Any, deterministic: bool, space: spaces.Space):
        super().__init__(learner)
        self._network = network = getattr(learner, "policy", learner)
        self._space = space
        self.mode = GREEDY if deterministic else SAMPLED
        self._is_masked = type(network).__name__.startswith("Maskable")
        stock_predict = defined_in(_STOCK, [learner.predict, network.predict, network._predict])
        self.is_stock = stock_predict and defined_in(_STOCK, [m.forward for m in network.modules()])
        self.has_memory = hasattr(network, "lstm_actor")
        self._reads_logits = stock_predict and _has_stock_binary_heads(network)
        discrete = isinstance(learner.action_space, spaces.Discrete) or is_binary(space)
        readable = stock_predict and discrete and not self.has_memory
        if not deterministic and not readable:
            self.draws_samples = True
            self.greedy = SB3Adapter(learner, True, space)
        self._predictor = PredictorAdapter(learner, not self.draws_samples)

    def start(self) -> Act:
        predict = self._predictor.start()

        def act(observations: Batch, masks: np.ndarray | None, info: InfoSource | None) -> Any:
            if masks is None and self._is_masked:
                raise InputError(
                    "This model was trained with action masks, and has none here. In place of the "
                    "scenario, give the environment that has its action_masks."
                )
            if self.mode == GREEDY or self.draws_samples:
                return predict(observations, masks, info)
            return padded(self._probabilities(observations, masks, predict), self._space)

        return act

    def query(
        self, observations: Batch, masks: np.ndarray | None, info: InfoSource | None = None
    ) -> Any:
        """From the logits, since SB3 makes a distribution for each component, which is slow."""
        if not self._reads_logits:
            return super().query(observations, masks)
        network = self._network
        if network.training:
            network.set_training_mode(False)  # As `predict` does.
        with torch.no_grad():
            batch = network.obs_to_tensor(observations)[0]
            features = BaseModel.extract_features(network, batch, network.pi_features_extractor)
            logits = network.action_net(network.mlp_extractor.forward_actor(features))
            leads = logits[:, 1::2] - logits[:, ::2]
            if not leads.sum().isfinite():
                raise InputError("The model returns NaN. Its training has diverged.")
            return (leads > 0 if self.mode == GREEDY else leads.sigmoid()).cpu().numpy()

    def random_state_holders(self) -> list[object]:
        """SBX keeps its random key in the policy."""
        return [self._network] * self.draws_samples

    def _probabilities(
        self, observations: Batch, masks: np.ndarray | None, greedy: Act
    ) -> np.ndarray:
        network = self._network
        if not hasattr(network, "get_distribution"):
            epsilon = getattr(self.agent, "exploration_rate", 0.0)
            n = self.agent.action_space.n
            return (1 - epsilon) * np.eye(n)[greedy(observations, masks, None)] + epsilon / n
        with torch.no_grad(), evaluating(network):
            batch = network.obs_to_tensor(observations)[0]
            found = network.get_distribution(batch, *[masks] * self._is_masked)
        heads = getattr(found, "distributions", None) or found.distribution
        if isinstance(heads, list):
            return torch.stack([head.probs[:, 1] for head in heads], 1).cpu().numpy()
        return heads.probs.cpu().numpy()


def _has_stock_binary_heads(network: BaseModel) -> bool:
    """Whether it is SB3's own actor, with two logits for each component."""
    names = "_predict", "get_distribution", "_get_action_dist_from_latent"
    return (
        is_binary(network.action_space)
        and type(getattr(network, "action_dist", None)).__name__ == "MultiCategoricalDistribution"
        and defined_in(("stable_baselines3.common.policies",), [getattr(network, n) for n in names])
    )


class Network:
    """An SB3 model as a function from a view's rows to actions. A recurrent one keeps its state."""

    def __init__(self, learner: Any, normalise: Callable[[np.ndarray], np.ndarray]):
        self.learner = learner
        self._normalise = normalise
        self.reset()

    def reset(self) -> None:
        self._predict = PredictorAdapter(self.learner, True).start()

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        return np.asarray(self._predict(self._normalise(rows.astype(np.float32)), None, None))
