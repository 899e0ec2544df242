"""Exact values, and exact scores of sampled networks on systems."""

import functools
import os
import tempfile
from collections.abc import Callable

import gymnasium as gym
import numpy as np
from stable_baselines3 import PPO

import cbm_gym
from cbm_gym.wrappers import ConditionObservation
from timing import Table, Work, in_turns, run_python
from timings.scoring import imitator, trained_network

OBSERVATIONS = 10**6
SYSTEMS = ("six-parts", "wind-farm")
_SAMPLED = """
import sys, torch, cbm_gym
from stable_baselines3 import PPO
torch.set_num_threads(1)
network = PPO.load(sys.argv[1])
cbm_gym.score(network, sys.argv[2], deterministic=False)
cbm_gym.values(network, sys.argv[2], 0.99, deterministic=False).sample(1)
"""


@functools.cache
def network_for(scenario: str) -> PPO:
    if scenario == "sharp":
        return trained_network()
    return imitator(scenario, ConditionObservation(gym.make("CBMSystem-v0", scenario=scenario)))


def values() -> Table:
    """Each policy's `values` on the ready id, with their time over that of its `score`."""
    table: Table = {}
    for scenario in ("sharp", *SYSTEMS):
        env = gym.make(f"CBM/{scenario}-v0")
        policies = {
            "The optimal table": (cbm_gym.solve(scenario).policy, True),
            "A greedy network": (network_for(scenario), True),
            "A sampled network": (network_for(scenario), False),
        }
        for name, (policy, greedy) in policies.items():
            calls: dict[str, Callable[..., object]] = {
                "`score`": cbm_gym.score,
                "`values`, γ = 0.99": functools.partial(cbm_gym.values, gamma=0.99),
                "`values`, γ = 1": cbm_gym.values,
            }
            works = {
                column: Work(functools.partial(call, policy, env, deterministic=greedy))
                for column, call in calls.items()
            }
            row = in_turns(works, 9 if scenario == "sharp" else 1)
            for column in list(row)[1:]:
                row[column]["ratio"] = row[column]["seconds"] / row["`score`"]["seconds"]
            table[f"{name} on `{scenario}`"] = row
    return table


def value_queries() -> Table:
    """A million observations, for the optimal table."""
    table: Table = {}
    for env, each in (("sharp", ()), ("CBM/sharp-v0", ()), ("six-parts", (6,))):
        truth = cbm_gym.values(cbm_gym.solve(env).policy, env, 0.99)
        observations = truth.sample(OBSERVATIONS, seed=0)
        actions = np.random.default_rng(0).integers(2, size=(OBSERVATIONS, *each))
        works = {
            "`v`": Work(functools.partial(truth.v, observations)),
            "`q`": Work(functools.partial(truth.q, observations, actions)),
            "`density`": Work(functools.partial(truth.density, observations)),
            "`sample`": Work(functools.partial(truth.sample, OBSERVATIONS)),
        }
        table[f"A million observations of `{env}`"] = in_turns(works, 3)
    return table


def sampled_networks() -> Table:
    """A new process that loads a network, and finds its sampled policy's score and values."""
    table: Table = {}
    for scenario in SYSTEMS:
        with tempfile.TemporaryDirectory() as folder:
            network_for(scenario).save(saved := os.path.join(folder, "model.zip"))
            seconds, peak = run_python("-c", _SAMPLED, saved, f"CBM/{scenario}-v0")
        table[f"`{scenario}`"] = {"Time": seconds, "Peak memory": peak}
    return table


TABLES = [values, value_queries, sampled_networks]
