"""Drawing an agent's actions with exploration, from the random numbers of the compiled logs."""

from typing import Any

import numpy as np

from cbm_gym.core.encoder import EncodedAgent
from cbm_gym.engine.seeds import distinct_seeds
from cbm_gym.io.checks import InputError
from cbm_gym.scoring.adapters.actions import Bernoulli, Categorical, actions_in
from cbm_gym.scoring.adapters.batches import Batch, joined
from cbm_gym.scoring.adapters.session import Session


def action_stream(seed: int) -> np.ndarray:
    """The state of the random numbers that choose the actions. Published logs rest on it."""
    return np.array(distinct_seeds(seed, 1), np.uint64)


class Explorer:
    """The sampler of one run's actions. It explores only among those that the masks allow."""

    def __init__(self, playing: Session, epsilon: float, seed: int):
        self.actions = actions_in(playing.stack.action_space)
        self._agent = playing.adapter.agent
        self._copy = playing.copy
        self._epsilon = epsilon
        self._stream = action_stream(seed)
        self._drawn: list[tuple[Batch, np.ndarray]] = []
        if isinstance(self.actions, Categorical):
            from cbm_gym.problems.component.dynamics.logged_rollout import explore
        elif isinstance(self.actions, Bernoulli):
            from cbm_gym.problems.system.dynamics.logged_rollout import explore
        elif epsilon:
            raise InputError(
                "epsilon needs a Discrete action space or a vector of zeros and ones, and a "
                f"wrapper makes it {self.actions.space}. Leave epsilon out, and explore in the "
                "agent."
            )
        else:
            explore = None
        self._explore = explore

    def sample(self, outputs: Any, size: int, rng: np.random.Generator) -> Batch:
        distribution = self.actions.distribution(outputs, size)
        if self._explore is None:
            self._drawn.append((distribution, np.ones(1)))
            return distribution
        space: Any = self.actions.space
        action = np.empty(space.shape or 1, np.int64)
        policy = np.array(distribution, float)
        masks = self._copy.masks() if self._copy else None
        if masks is None:
            probability = self._explore(policy[0], self._epsilon, self._stream, action)
        else:
            probability = self._explore(self.mixed(policy, masks[:1])[0], 0.0, self._stream, action)
        self._drawn.append((policy, np.array([probability])))
        if isinstance(self._agent, EncodedAgent):  # Its belief rests on what was really done.
            self._agent._actions = action
        return action[None].astype(space.dtype) if space.shape else action + space.start

    def mixed(self, distributions: np.ndarray, masks: np.ndarray | None) -> np.ndarray:
        """The agent's distributions, of shape (n, actions or components), with exploration."""
        if not self._epsilon:
            return distributions
        is_choice = isinstance(self.actions, Categorical)
        size, width = distributions.shape
        shape = size, width if is_choice else 2 * width
        allowed = np.ones(shape, bool) if masks is None else masks
        if allowed.shape != shape or not allowed.any(1).all():
            raise InputError(
                f"With epsilon, action_masks must give {shape[1]} flags, as for MaskablePPO, and "
                "allow an action. Leave epsilon out, and explore in the agent."
            )
        if is_choice:
            uniform = allowed / allowed.sum(1, keepdims=True)
            return (1 - self._epsilon) * distributions + self._epsilon * uniform
        flip = self._epsilon / width * (allowed[:, ::2] & allowed[:, 1::2])
        return distributions + flip * (1 - 2 * distributions)

    def take(self) -> tuple[Batch, np.ndarray]:
        """Since the last call: the agent's own distributions, and each action's probability."""
        drawn = self._drawn
        self._drawn = []
        return joined(drawn)
