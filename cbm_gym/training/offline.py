"""One run on a log: learn a policy from it, or estimate what given policies cost."""

import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from cbm_gym.io.checks import InputError
from cbm_gym.model.system import AnyModel
from cbm_gym.offline.collect import collect
from cbm_gym.offline.measures import accuracy
from cbm_gym.offline.target_policy import TargetPolicy
from cbm_gym.offline.track_policies import (
    EPSILONS,
    RANDOM,
    logging_cost,
    logging_policy,
    target_costs,
    target_policies,
)
from cbm_gym.problems import problem_of
from cbm_gym.training.run import Run, train_on, versions
from cbm_gym.training.task import OfflineTask


def offline_task(
    model: AnyModel, logger: str, decisions: int, seed: int, policies: Sequence[TargetPolicy] = ()
) -> OfflineTask:
    """`logger` names the logging policy."""
    policy, epsilon = logging_policy(model, logger)
    data = collect(policy, model, decisions=decisions, epsilon=epsilon, seed=seed)
    return OfflineTask(model, decisions, seed, data._without_environment(), policies)


def prepare(model: AnyModel) -> None:
    """Fill the caches that a scenario's runs share, and load their compiled code."""
    for logger in (RANDOM, *EPSILONS):
        offline_task(model, logger, 1, 0)
        logging_skill(model, logger)
    target_costs(model)
    versions()


def learn(
    agent: Callable[..., Any], name: str, model: AnyModel, logger: str, decisions: int, seed: int
) -> Run:
    return train_on(offline_task(model, logger, decisions, seed), agent, name, problem_of(model))


def logging_skill(model: AnyModel, logger: str) -> float | None:
    return problem_of(model).solver.solve().skill(logging_cost(model, logger))


def estimate(
    agent: Callable[..., Any], name: str, model: AnyModel, logger: str, decisions: int, seed: int
) -> dict[str, Any]:
    """Returns the run's `run.json`."""
    policies = target_policies(model)
    order = np.random.default_rng(seed).permutation(len(policies))
    task = offline_task(model, logger, decisions, seed, [policies[k] for k in order])
    assert task.data is not None
    # Taken now, since the estimator may alter the arrays.
    log_cost = task.data.costs.sum() / task.data.durations.sum()
    started = time.perf_counter()
    answer = task._given_to(agent)
    seconds = time.perf_counter() - started
    if answer is None and task._policy is not None:
        raise InputError("This agent learns a policy, so give it --tracks offline.")
    exact = np.array(target_costs(model))[order]
    return {
        "agent": name,
        "problem": model,
        "seed": seed,
        "steps": decisions,
        "decisions": decisions,
        "seconds": seconds,
        "result": accuracy(answer, exact, problem_of(model).solver.solve().cost, log_cost),
        "learning_gap": None,
        "curve": [],
        "settings": task._settings,
        "versions": versions(),
    }
