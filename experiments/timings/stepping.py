"""Steps of the environments, beside CartPole's."""

import dataclasses
import math
import tempfile
from pathlib import Path
from typing import Any
from unittest import mock

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecEnv

import cbm_gym
from cbm_gym import sb3
from cbm_gym.model.scenarios import built_in
from cbm_gym.problems import problem_of
from cbm_gym.problems.component.dynamics import simulator
from seeds import REPORTING_SEEDS
from timing import Cell, Table, Work, as_table, in_turns, run_python

PEER = "CartPole-v1"
RECIPE = Path(__file__).parents[2] / "examples" / "system_ppo.py"


def random_actions(*shape: int) -> np.ndarray:
    return np.random.default_rng(0).integers(2, size=shape)


def single(env_id: str, steps: int) -> Work:
    env = gym.make(env_id)
    drawn = random_actions(steps, *env.action_space.shape or ())
    actions = drawn.tolist() if drawn.ndim == 1 else list(drawn)
    env.reset(seed=0)

    def play() -> None:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()

    return Work(play, steps)


def batched(envs: VectorEnv | VecEnv, steps: int) -> Work:
    """A call of over 1,000 steps includes the resets at truncation."""
    space = getattr(envs, "single_action_space", envs.action_space)
    actions = list(random_actions(min(steps, 16), envs.num_envs, *space.shape or ()))
    envs.reset()

    def play() -> None:
        for step in range(steps):
            envs.step(actions[step % 16])

    return Work(play, steps * envs.num_envs)


def vector(env_id: str, size: int, steps: int, **arguments: Any) -> Work:
    return batched(gym.make_vec(env_id, size, "vector_entry_point", **arguments), steps)


def steps() -> Table:
    """Each id's time for a step, and how many times as fast as CartPole that is."""
    # The steps in a call, for each column. The slower ids take fewer.
    lengths = {
        PEER: (10_000, 1001, 1001, 25),
        "CBM-v0": (50_000, 4004, 1001, 1001),
        "CBM/sharp-v0": (50_000, 4004, 1001, 1001),
        "CBM/unknown-sharp-v0": (20_000, 1001, 250, 250),
        "CBMSystem-v0": (10_000, 1001, 250, 250),
        "CBM/six-parts-v0": (10_000, 1001, 100, 250),
    }
    works = {}
    for env_id, (one, few, many, in_sb3) in lengths.items():
        make = make_vec_env if env_id == PEER else sb3.make_vec_env
        works[env_id, "Single"] = single(env_id, one)
        works[env_id, "Vector of 64"] = vector(env_id, 64, few)
        works[env_id, "Vector of 4,096"] = vector(env_id, 4096, many)
        works[env_id, "SB3, 256"] = batched(make(env_id, 256, 0), in_sb3)
    cells: dict[tuple[str, str], Cell] = {}
    # A column at a time, so that the two sides of a ratio are measured moments apart.
    for column in dict.fromkeys(column for _, column in works):
        cells |= in_turns({key: work for key, work in works.items() if key[1] == column}, 15)
    for (env_id, column), cell in cells.items():
        if env_id != PEER:
            cell["ratio"] = cells[PEER, column]["seconds"] / cell["seconds"]
    return {f"`{env_id}`": row for env_id, row in as_table(cells).items()}


def ready_ids() -> Table:
    """Those of the priors and the systems: beside CartPole, and in a large batch, the plain id."""
    table: Table = {}
    for scenario in (*built_in("priors"), *built_in("systems")):
        env_id = f"CBM/{scenario}-v0"
        plain_id = problem_of(cbm_gym.load(scenario)).env_id
        # A prior's batch must get through whole episodes, since a reset draws new rates.
        many = 250 if scenario in built_in("priors") else 16
        table[f"`{env_id}`"] = {
            "Single": beside(single(env_id, 3000), single(PEER, 1000), "ratio"),
            "Vector of 64": beside(vector(env_id, 64, 1001), vector(PEER, 64, 250), "ratio"),
            "Vector of 4,096": beside(
                vector(env_id, 4096, many),
                vector(plain_id, 4096, many, scenario=scenario),
                "fraction",
            ),
        }
    return table


def beside(work: Work, other: Work, kind: str) -> Cell:
    """The time of the first, and its speed over the other's."""
    cells = in_turns({"work": work, "other": other})
    return cells["work"] | {kind: cells["other"]["seconds"] / cells["work"]["seconds"]}


def ppo_recipe() -> Table:
    """The whole script, with its imports and its score. Only the first turn may compile."""
    arguments = str(RECIPE), "CBM/six-parts-v0", str(REPORTING_SEEDS[0])
    seconds, _ = run_python(*arguments, turns=3)
    return {f"`{RECIPE.name}` on `six-parts`": {"From starting Python": seconds}}


def batches() -> Table:
    works = {}
    for env_id, decisions in ((PEER, 2 * 10**6), ("CBM-v0", 10**7)):
        for size in (4096, 40_000, 400_000):
            works[f"`{env_id}`", f"{size:,}"] = widest = vector(env_id, size, decisions // size)
    on_one_thread = mock.patch.object(simulator, "WIDE", math.inf)(widest.call)
    works["`CBM-v0`, held to one thread", f"{size:,}"] = Work(on_one_thread, widest.units)
    return as_table(in_turns(works))


def components() -> Table:
    turbine = cbm_gym.load("wind-farm").parts[0]
    works = {}
    for size in (10, 100, 1000):
        alike = [dataclasses.replace(turbine, count=size)]
        apart = [dataclasses.replace(turbine, name="", count=1)] * size
        for row, parts in (("All of one part", alike), ("Each a part of its own", apart)):
            works[row, f"{size:,} components"] = vector(
                "CBMSystem-v0", 256, 30_000 // size, scenario="wind-farm", parts=parts
            )
    return as_table(in_turns(works))


def starting() -> Table:
    table = {
        f"`import {name}`": {"With a cache": run_python("-c", f"import {name}", turns=5)[0]}
        for name in ("gymnasium", "cbm_gym")
    }
    for env_id in ("CBM-v0", "CBM/sharp-v0", "CBM/unknown-sharp-v0", "CBM/six-parts-v0"):
        code = (
            f"import gymnasium; env = gymnasium.make('cbm_gym:{env_id}'); env.reset(); "
            "env.step(env.action_space.sample())"
        )
        with tempfile.TemporaryDirectory() as cache:
            table[f"The first step of `{env_id}`"] = {
                column: run_python("-c", code, NUMBA_CACHE_DIR=cache)[0]
                for column in ("The first time on a machine", "With a cache")
            }
    return table


TABLES = [steps, ready_ids, ppo_recipe, batches, components, starting]
