"""`collect`: logged play, with the probability of each action."""

import dataclasses
import secrets

import gymnasium as gym

from cbm_gym.core.agent import AnyAgent
from cbm_gym.io.checks import InputError, probability, whole
from cbm_gym.model.scenarios import Scenario
from cbm_gym.offline.dataset import Dataset
from cbm_gym.offline.origin import origin_of
from cbm_gym.offline.table_log import table_log
from cbm_gym.problems import problem_and_environment
from cbm_gym.scoring.adapters.wrapped import as_agent


def collect(
    agent: AnyAgent,
    env: Scenario,
    decisions: int = 10_000,
    epsilon: float = 0.0,
    seed: int | None = 0,
) -> Dataset:
    """Play an agent in one unbroken run from `reset(seed=seed)`, and log every decision.

    Args:
        epsilon: The probability of a uniformly random action. In a system, each component's action
            is flipped independently, with probability `epsilon` over the number of components.
        seed: It repeats the log, and a shorter log is the start of a longer one.
    """
    decisions = whole("decisions", decisions, 1)
    epsilon = probability("epsilon", epsilon)
    seed = secrets.randbits(63) if seed is None else whole("seed", seed, 0)
    problem, given = problem_and_environment(env)
    inner = given.env if isinstance(given, gym.wrappers.TimeLimit) else given
    is_plain = inner is None or inner is inner.unwrapped
    is_ours = type(agent).__module__.startswith(("cbm_gym.", "cbm_agents."))
    policy = as_agent(agent, problem).table or agent
    data = table_log(policy, problem, decisions, epsilon, seed) if is_plain and is_ours else None
    if data is None:
        raise InputError("collect takes a table or a simple rule, on a scenario or a plain id.")
    return dataclasses.replace(data, _origin=origin_of(problem, given, seed))
