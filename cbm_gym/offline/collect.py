"""`collect`: logged play, with the probability of each action."""

import dataclasses
import secrets

from cbm_gym.core.agent import AnyAgent
from cbm_gym.io.checks import InputError, probability, whole
from cbm_gym.model.scenarios import Scenario
from cbm_gym.offline.dataset import Dataset
from cbm_gym.offline.id_outputs import outputs_of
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
    outputs = outputs_of(given)
    is_ours = type(agent).__module__.startswith(("cbm_gym.", "cbm_agents."))
    policy = as_agent(agent, problem).table or agent
    data = (
        table_log(policy, problem, outputs, decisions, epsilon, seed)
        if outputs and is_ours
        else None
    )
    if data is None:
        raise InputError("collect takes a table or a simple rule, on a scenario or an id.")
    return dataclasses.replace(data, _origin=origin_of(problem, given, seed))
