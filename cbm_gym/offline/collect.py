"""`collect`: logged play, with the probability of each action."""

import dataclasses
import secrets

from cbm_gym.core.agent import AnyAgent
from cbm_gym.io.checks import InputError, probability, whole
from cbm_gym.io.progress import waiting
from cbm_gym.model.scenarios import Scenario
from cbm_gym.offline.dataset import Dataset
from cbm_gym.offline.loop_log import loop_log
from cbm_gym.offline.origin import origin_of
from cbm_gym.offline.outputs import ComputedOutputs, are_computed
from cbm_gym.offline.table_log import table_log
from cbm_gym.problems import problem_and_environment
from cbm_gym.scoring.adapters.layers import Remote, is_our_encoder
from cbm_gym.scoring.adapters.stack import Stack
from cbm_gym.scoring.adapters.team import Team
from cbm_gym.scoring.adapters.wrapped import WrappedAgent, as_agent


def collect(
    agent: AnyAgent | Team,
    env: Scenario,
    decisions: int = 10_000,
    epsilon: float = 0.0,
    seed: int | None = 0,
    *,
    deterministic: bool = True,
) -> Dataset:
    """Play an agent in one unbroken run from `reset(seed=seed)`, and log every decision.

    Args:
        agent: Anything that `simulate` takes.
        env: A scenario, an id or an environment, whose observations and rewards are logged. A
            scenario means its plain id. An environment is copied, and left as it was. Of a
            vector, the first sub-environment is logged.
        decisions: The log may take a third of the memory that is free.
        epsilon: The probability of a uniformly random action. In a system, each component's action
            is flipped independently, with probability `epsilon` over the number of components.
            Exploration keeps to the environment's `action_masks`, if it has them.
        seed: It repeats the log, and a shorter log is the start of a longer one.
        deterministic: False plays a network's sampled actions.
    """
    decisions = whole("decisions", decisions, 1)
    epsilon = probability("epsilon", epsilon)
    seed = secrets.randbits(63) if seed is None else whole("seed", seed, 0)
    problem, env = problem_and_environment(env)
    wrapped = as_agent(agent, problem, env, deterministic)
    wrapped.stack.costs_count = False  # The log has each step's own cost and reward.
    given = Stack(problem, env)
    computed = ComputedOutputs(given) if are_computed(given) else None
    if computed is None:
        wrapped = _playing_all_of(given, wrapped)
    data = None
    with waiting("Collecting") as progress:
        if computed and _is_plain_rule(wrapped):
            data = table_log(wrapped.adapter.agent, problem, computed, decisions, epsilon, seed)
        if data is None:
            data = loop_log(wrapped, computed, decisions, epsilon, seed, progress)
    return dataclasses.replace(data, _origin=origin_of(problem, env, seed))


def _is_plain_rule(agent: WrappedAgent) -> bool:
    """Whether it is a memoryless policy of ours, with nothing between it and the simulator."""
    stack = agent.stack
    is_bare = not (stack.played or stack.history or stack.encoders)
    is_ours = type(agent.adapter.agent).__module__.startswith(("cbm_gym.problems.", "cbm_agents."))
    return is_bare and is_ours and agent.adapter.built_in and not agent.adapter.has_memory


def _playing_all_of(given: Stack, agent: WrappedAgent) -> WrappedAgent:
    """Scoring plays only the layers that the agent depends on, and a log needs them all."""
    stack = agent.stack
    outermost = given.layers[-1]
    is_local = not any(isinstance(layer, Remote) for layer in given.layers)
    has_its_history = not stack.history or any(map(is_our_encoder, stack.layers))
    if is_local and stack.layers and stack.layers[-1] is outermost and has_its_history:
        stack.play_through(outermost)
        return agent
    if is_local and not (stack.played or stack.history):
        given.play_through(outermost)
        given.plain_agent = True
        given.encoders = stack.encoders
        return WrappedAgent(agent.adapter, given)
    raise InputError(
        "This environment's rewards cannot be logged: it runs in other processes, or lacks a "
        "wrapper that the agent needs. Give an id, or one environment with all the wrappers."
    )
