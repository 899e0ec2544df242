"""Any kind of critic, as a function of plain observations in the units of the id's reward."""

import functools
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

from cbm_gym.core.problem import Problem
from cbm_gym.core.table import Table
from cbm_gym.io.checks import InputError, shown
from cbm_gym.io.progress import announce
from cbm_gym.scoring.adapters import layers as known
from cbm_gym.scoring.adapters.base import Adapter, derives_from, is_ours, require_call
from cbm_gym.scoring.adapters.batches import Batch, leaves, mapped
from cbm_gym.scoring.adapters.layers import Layer
from cbm_gym.scoring.adapters.stack import Stack
from cbm_gym.scoring.adapters.wrapped import WrappedAgent, as_agent, is_sb3
from cbm_gym.scoring.tabulate import agent_observations, checked_policy
from cbm_gym.scoring.values.observations import detached
from cbm_gym.scoring.values.reward import returns_seen, reward_of, scaling_of

_ROWS_AT_ONCE = 2**13
_LEAST_REWARDS = 100
_GIVE_IT = "Give cbm_gym.values the environment that the model was trained on."


class Critic:
    """It is queried through the wrappers of `env`, or through those of a model's own environment.

    Attributes:
        actions: How many numbers it gives for each observation: 1 for V, and more for Q.
    """

    def __init__(self, critic: Any, problem: Problem, env: Layer, table: Table, state: np.ndarray):
        """`table` is the policy whose values it estimates, and `state` any plain observation."""
        self._function: Callable[[Batch], Any]
        if is_sb3(critic):
            self._function = functools.partial(_network_outputs, *_network_of(critic))
            self._agent = as_agent(critic, problem, env)
            self._scaling = _scaling_in_training(critic, self._agent, env, table)
            with checked_policy(self._agent):
                pass  # It refuses wrappers with memory.
        else:
            self._function = _batched_function(critic)
            stack = Stack(problem, env)
            if stack.fault:
                raise InputError(stack.fault)
            stack.require_statistics()
            _require_reward_statistics(stack.layers)
            self._agent = WrappedAgent(Adapter(None), stack)
            self._scaling = 1.0 if env is None else scaling_of(env, problem, table)
        self.actions = self._outputs(np.array([state] * 2)).shape[1]

    def __call__(self, states: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Its estimate for each plain observation, in the given column of its outputs."""
        estimates = np.empty(len(states))
        for first in range(0, len(states), _ROWS_AT_ONCE):
            batch = slice(first, first + _ROWS_AT_ONCE)
            outputs = self._outputs(states[batch])
            estimates[batch] = outputs[np.arange(len(outputs)), columns[batch]]
        return estimates / self._scaling

    def actions_received(self, states: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The id's action for each column of a Q-network."""
        first = getattr(self._agent.stack.action_space, "start", 0)
        with self._agent.session() as playing:
            return np.asarray(playing.actions_received(states, first + columns))

    def _outputs(self, states: np.ndarray) -> np.ndarray:
        outputs = detached(self._function(agent_observations(self._agent, states)))
        size = len(states)
        actions = getattr(self._agent.stack.action_space, "n", 1)
        actions = actions if isinstance(actions, np.integer) else 1
        try:
            numbers = np.asarray(outputs, float)
        except (TypeError, ValueError, RuntimeError):
            numbers = np.array(np.nan)
        if numbers.shape not in ((size,), (size, 1), (size, actions)):
            of_q = f", or ({size}, {actions}) for Q" * int(actions > 1)
            given = f"the shape {numbers.shape}" if numbers.ndim else shown(outputs)
            raise InputError(
                f"For a batch of {size} observations, the critic must return the shape ({size},) "
                f"for V{of_q}. It gave {given}."
            )
        if not np.isfinite(numbers).all():
            raise InputError("The critic returns NaN or infinity. Its training may have diverged.")
        return numbers.reshape(size, -1)


def _network_of(learner: Any) -> tuple[Any, Callable[[Any], Any]]:
    """A Stable-Baselines3 policy, and its critic as a function of a tensor."""
    policy = getattr(learner, "policy", learner)
    if derives_from(policy, "torch.nn.") and not hasattr(policy, "lstm_actor"):
        if hasattr(policy, "predict_values"):
            return policy, policy.predict_values
        # A Q-network's `forward` gives its estimates, and its policy's gives the action.
        parts = (part for part in policy.children() if hasattr(part, "obs_to_tensor"))
        network = next(parts, policy)
        if hasattr(network, "quantile_net"):
            return policy, lambda batch: network(batch).mean(1)
        if hasattr(network, "q_net"):
            return policy, network
    raise InputError(
        f"{type(learner).__name__} has no critic that can be read as V or Q of one observation. "
        "Give a function from a batch of observations to its estimates."
    )


def _network_outputs(policy: Any, critic: Callable[[Any], Any], observations: Batch) -> Any:
    import torch

    from cbm_gym.scoring.adapters.torch import evaluating

    with torch.no_grad(), evaluating(policy):
        return critic(policy.obs_to_tensor(observations)[0])


def _batched_function(critic: Any) -> Callable[[Batch], Any]:
    """A torch module, or a method of one, is given tensors."""
    if is_ours(critic):
        if getattr(critic, "outputs", None) != "values":
            raise InputError(
                f"{type(critic).__name__} is a policy, and not a critic. Give the network or the "
                "function that estimates V or Q."
            )
        critic = critic.module
    if not callable(critic):
        raise InputError(
            "A critic is a Stable-Baselines3 model, a torch module, or a function of a batch of "
            f"observations, not {shown(critic)}. For a file, use cbm_gym.load_policy."
        )
    if not derives_from(getattr(critic, "__self__", critic), "torch.nn."):
        require_call(critic, "observations")
        return critic
    import torch

    from cbm_gym.scoring.adapters.torch import evaluating

    # CleanRL's agents have get_value, and no forward.
    critic = getattr(critic, "get_value", critic)

    def outputs(observations: Batch) -> Any:
        with torch.no_grad(), evaluating(critic) as like:
            inputs = mapped(lambda array: torch.as_tensor(array).to(like), observations)
            try:
                return critic(inputs)
            except (RuntimeError, TypeError) as error:
                shapes = " and ".join(str(leaf.shape) for leaf in leaves(observations))
                raise InputError(
                    f"The critic fails on observations of the shape {shapes}: {error}. It must "
                    f"take the observations alone. {_GIVE_IT}"
                ) from error

    return outputs


def _scaling_in_training(learner: Any, agent: WrappedAgent, given: Layer, table: Table) -> float:
    """The factor from the given id's reward to the one that a model was trained on."""
    problem = agent.problem
    env = getattr(learner, "env", None)
    if env is None or Stack(problem, env).core is None:
        env = gym.make(problem.env_id, scenario=problem.model) if given is None else given
        if set(agent.stack.names) - set(Stack(problem, env).names) - {"VecNormalize"}:
            raise InputError(
                "The model has other observations than the environment of these values, so it may "
                f"have been trained on another reward. {_GIVE_IT}"
            )
    elif reward_of(env, problem) != reward_of(given, problem):
        raise InputError(
            "The model was trained on another reward than that of these values. A scenario stands "
            f"for its plain id, and a ready id has a reward of its own. {_GIVE_IT}"
        )
    # A model that has just been loaded may lack the normaliser that the given environment has.
    if not _normalisers(env) and given is not None and _normalisers(given):
        env = given if getattr(learner, "_last_obs", None) is None else env
    attached = None if _normalisers(env) else getattr(learner, "_vec_normalize_env", None)
    normalisers = _normalisers(env) if attached is None else [attached]
    if not normalisers:
        _require_no_lost_normaliser(learner)
    if getattr(learner, "num_timesteps", 1) > 0:
        _require_reward_statistics([*known.layers_of(env), *normalisers])
    return scaling_of(env, problem, table, attached)


def _require_no_lost_normaliser(learner: Any) -> None:
    """A model keeps its last observation from before any `VecNormalize`, even in its file."""
    original = getattr(learner, "_last_original_obs", None)
    if original is None:
        return
    advice = "Give cbm_gym.values VecNormalize.load(file, venv) as the environment."
    if not hasattr(learner, "replay_buffer"):
        raise InputError(
            "This model was trained behind VecNormalize, whose statistics of the reward are "
            f"missing. {advice}"
        )
    # Without one, an off-policy model keeps the observation before the last, which may be equal.
    latest = getattr(learner, "_last_obs", None)
    if learner.env is None and all(map(np.array_equal, leaves(original), leaves(latest))):
        announce(
            "This model seems to have been trained behind VecNormalize. If that scaled its "
            f"rewards, this comparison is in the wrong units. {advice}"
        )


def _require_reward_statistics(layers: list[Layer]) -> None:
    for layer in layers:
        if returns_seen(layer) < _LEAST_REWARDS:
            raise InputError(
                f"{known.name_of(layer)} has seen few or no steps, so its statistics of the reward "
                "are not those of the training. Give cbm_gym.values the very environment that the "
                "critic was trained on, or one with its saved statistics."
            )


def _normalisers(env: Layer) -> list[Layer]:
    return list(filter(known.is_normaliser, known.layers_of(env)))


def warn_of_other_target(critic: Any, gamma: float, greedy: bool) -> None:
    """Say so if a model's critic was trained to predict something else than these values."""
    if not is_sb3(critic):
        return
    own = getattr(critic, "gamma", gamma)
    if gamma not in (own, 1):
        announce(f"The model was trained with gamma={own:g}, and these values have {gamma:g}.")
    if greedy and hasattr(getattr(critic, "policy", critic), "predict_values"):
        announce(
            "This critic is trained on sampled actions, and these values are those of greedy ones. "
            "For the former, give cbm_gym.values deterministic=False."
        )
