"""Times cbm-gym and its peers, and writes speed.json and the tables of docs/performance.md.

python experiments/speed.py [--cpu-time] [TABLE ...]

Run it with nothing else running. Each function in `TABLES` measures one table.
"""

import argparse
import dataclasses
import json
import math
import os
import platform
import re
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest import mock

import gymnasium as gym
import numpy as np
import torch
from gymnasium.vector import VectorEnv
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecEnv

import cbm_gym
import timing
from cbm_gym import sb3
from cbm_gym.engine.layout import DURATION, TIME
from cbm_gym.model import scenarios
from cbm_gym.problems import problem_of
from cbm_gym.problems.component.dynamics import simulator
from cbm_gym.problems.component.dynamics.threaded_rollout import CompiledRollout
from cbm_gym.sb3.vec_env import _Adapter
from cbm_gym.training.run import versions
from cbm_gym.wrappers import ConditionObservation
from saving import RESULTS, save
from speed_tables import markdown, write_tables
from timing import Cell, Work, in_turns, run_python, tracing_memory

# By row, then by column.
Table = dict[str, dict[str, Cell]]
PEER = "CartPole-v1"
COMMAND = ("-m", "cbm_gym")
PRIORS = ("unknown-sharp", "unknown-rare-failures", "unknown-equal-costs")


def as_table(cells: dict[tuple[str, str], Cell]) -> Table:
    table: Table = {}
    for (row, column), cell in cells.items():
        table.setdefault(row, {})[column] = cell
    return table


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


class DoNothing(gym.Env):
    observation_space = gym.spaces.Box(0, 1, (3,))
    action_space = gym.spaces.Discrete(2)

    def reset(self, **_: Any) -> Any:
        return np.zeros(3, np.float32), {}

    def step(self, action: int) -> Any:
        return np.zeros(3, np.float32), 0.0, False, False, {}


def steps() -> Table:
    """Each id's time for a step, and how many times as fast as CartPole that is."""
    # The steps in a call, for each column. The slower ids take fewer.
    lengths = {
        PEER: (10_000, 1001, 1001, 25),
        "CBM-v0": (50_000, 4004, 1001, 1001),
        "CBM/sharp-v0": (50_000, 4004, 1001, 1001),
        "CBM/unknown-sharp-v0": (2000, 1001, 250, 250),
        "CBMSystem-v0": (10_000, 1001, 250, 250),
        "CBM/six-parts-v0": (1000, 250, 50, 100),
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


def fresh_solve(scenario: str, **fields: Any) -> Work:
    """Each call has a slightly different period, so that no cache helps."""
    rng = np.random.default_rng(0)
    model = cbm_gym.load(scenario, **fields)
    period = getattr(model, "model", model).period
    return Work(
        lambda: cbm_gym.solve(cbm_gym.load(model, period=period * rng.uniform(1, 1.001))).cost
    )


def solving() -> Table:
    costs = {"cost_scheduled": 300, "cost_unscheduled": 3000, "unscheduled_rate": 6, "period": 2}
    works = {("`paper`", "`solve`"): fresh_solve("paper")}
    for wear, speed in (("slow", 0.001), ("middling", 4), ("fast", 40)):
        work = fresh_solve("paper", wear_rates=speed * np.linspace(1.2, 0.6, 20), **costs)
        works[f"20 conditions, {wear} wear", "`solve`"] = work
    cells = in_turns(works)
    names = ("six-parts", "large-wind-farm", "pump-station", "remote-farm", *PRIORS)
    cells |= in_turns({(f"`{name}`", "`solve`"): fresh_solve(name) for name in names}, 3)
    for name in ("paper", *names):
        figures = run_python(*COMMAND, "solve", name, turns=5 if name == "paper" else 1)
        cells[f"`{name}`", "`cbm-gym solve`"], cells[f"`{name}`", "Its peak memory"] = figures
    return as_table(cells)


def trained_network() -> PPO:
    """One that switches, since locating the switches is much of a score's work."""
    settings: dict[str, Any] = {"n_steps": 32, "batch_size": 1024, "gae_lambda": 0.5}
    venv = sb3.make_vec_env("CBM/sharp-v0", 128)
    return PPO("MlpPolicy", venv, 0.003, n_epochs=4, seed=0, **settings).learn(100_000)


def imitator(scenario: str, env: ConditionObservation) -> PPO:
    """A stock 64×64 network, trained to copy the optimum, so it switches as a good agent does."""
    best = cbm_gym.solve(scenario).memoryless_policy
    venv = sb3.make_vec_env(scenario, 256, 0)
    network = PPO("MlpPolicy", env, 0.01, seed=0, device="cpu")
    observations = np.asarray(venv.reset())
    actor = network.policy
    for _ in range(500):
        actions = best(observations)
        inputs = torch.as_tensor(env.observation(observations))
        logits = actor.action_net(actor.mlp_extractor.forward_actor(inputs)).view(-1, 2)
        actor.optimizer.zero_grad()
        torch.nn.functional.cross_entropy(logits, torch.tensor(actions.ravel())).backward()
        actor.optimizer.step()
        observations = np.asarray(venv.step(actions)[0])
    return network


class AtMostFour(gym.ActionWrapper):
    """A user's wrapper, of which `score` knows nothing."""

    def action(self, action: np.ndarray) -> np.ndarray:
        return action * (np.cumsum(action) <= 4)


def timed_score(network: PPO, scenario: str | gym.Env, turns: int) -> dict[str, Cell]:
    skills: list[float] = []
    work = Work(lambda: skills.append(cbm_gym.score(network, scenario).skill or 0.0))
    return in_turns({"Time": work}, turns) | {"Skill": {"number": skills[-1]}}


def scoring() -> Table:
    network = trained_network()
    monitored = Monitor(gym.make("CBM/sharp-v0"))
    evaluation = Work(lambda: evaluate_policy(network, monitored, n_eval_episodes=10))
    table = {
        "`score` on `CBM/sharp-v0`": timed_score(network, "CBM/sharp-v0", 9),
        "SB3's `evaluate_policy` there, 10 episodes": in_turns({"Time": evaluation}, 1),
    }
    plain = gym.make("CBMSystem-v0", scenario="six-parts")
    env = ConditionObservation(plain)
    network = imitator("six-parts", env)
    unwrapped = table["`score` on `six-parts`"] = timed_score(network, env, 3)
    for place, wrapped in (
        ("inside", ConditionObservation(AtMostFour(plain))),
        ("outside", AtMostFour(env)),
    ):
        row = timed_score(network, wrapped, 1)
        row["Time"]["ratio"] = row["Time"]["seconds"] / unwrapped["Time"]["seconds"]
        table[f"The same with a user's action wrapper {place} ours"] = row

    name = "large-wind-farm"
    network = imitator(name, ConditionObservation(gym.make("CBMSystem-v0", scenario=name)))
    table[f"`score` on `{name}`"] = timed_score(network, name, 1)
    with tempfile.TemporaryDirectory() as folder:
        network.save(saved := os.path.join(folder, "model.zip"))
        seconds, peak = run_python(*COMMAND, "score", name, saved)
    return table | {"The same with `cbm-gym score`": {"Time": seconds, "Peak memory": peak}}


def decisions() -> Table:
    """The time for one decision."""
    rule = cbm_gym.ThresholdPolicy("paper", 1.0)
    bayes = cbm_gym.solve(PRIORS[0]).policy
    envs = gym.make_vec("CBMUnknown-v0", 64, scenario=PRIORS[0])
    visited = [envs.reset(seed=0)[0]]
    for _ in range(255):
        visited.append(envs.step(bayes.predict(visited[-1])[0])[0])
    batch = np.random.default_rng(0).permutation(np.concatenate(visited))
    gym.register(
        "DoNothing-v0",
        lambda **_: DoNothing(),
        max_episode_steps=1000,
        order_enforce=False,
        disable_env_checker=True,
    )
    works = {
        "`simulate` of a threshold policy": Work(
            lambda: cbm_gym.simulate(rule, "paper", decisions=5 * 10**7), 5 * 10**7
        ),
        "The Bayes-optimal policy, one observation at a time": Work(
            lambda: [bayes.predict(row) for row in batch[:200]], 200
        ),
        "The same in batches of 4,096": Work(
            lambda: [bayes.predict(rows) for rows in np.split(batch, 4)], len(batch)
        ),
        "A step of an environment that does nothing": single("DoNothing-v0", 50_000),
    }
    return {row: {"Time for a decision": cell} for row, cell in in_turns(works, 5).items()}


def plant(parts: int) -> cbm_gym.System:
    """`factory` with eight each of so many parts, all different, and a crew in proportion."""
    factory = cbm_gym.load("factory")
    rng = np.random.default_rng(0)
    made = []
    for k in range(parts):
        part = factory.parts[k % len(factory.parts)]
        rates = np.array(part.wear_rates) * rng.uniform(0.7, 1.3)
        made.append(dataclasses.replace(part, name=f"P{k}", count=8, wear_rates=rates))
    return cbm_gym.load(factory, parts=made, crew=2 * parts)


def savings() -> Table:
    systems = {"`factory`: 30 components in 6 parts": cbm_gym.load("factory")}
    systems |= {f"{8 * n} components in {n} parts": plant(n) for n in (10, 20, 40)}
    table = {}
    for row, system in systems.items():
        with tempfile.TemporaryDirectory() as folder:
            file = Path(folder, "plant.toml")
            out = Path(folder, "run")
            scenarios.save(system, file)
            seconds, peak = run_python(
                *COMMAND, "train", f"{file}", "--agent=savings", f"--out={out}"
            )
            run = json.loads((out / "run.json").read_text("utf-8"))
        table[row] = {
            "Learning, wall time": {"seconds": run["seconds"]},
            "`cbm-gym train`": seconds,
            "Its peak memory": peak,
            "Cost, relative to the simple rule": {
                "fraction": run["result"]["cost"] / run["result"]["simple_cost"]
            },
        }
    return table


def starting() -> Table:
    first_step = "import gymnasium as g; env = g.make('cbm_gym:CBM-v0'); env.reset(); env.step(0)"
    cells = {
        f"`import {name}`": run_python("-c", f"import {name}", turns=5)[0]
        for name in ("gymnasium", "cbm_gym")
    }
    with tempfile.TemporaryDirectory() as cache:
        for row in ("The first step, the first time on a machine", "The first step, after that"):
            cells[row] = run_python("-c", first_step, NUMBA_CACHE_DIR=cache)[0]
    return {row: {"From starting Python": cell} for row, cell in cells.items()}


def fraction_of_ppo() -> float:
    """Of a run's time: the `VecEnv`'s step and all the wrappers beneath it."""
    spent = 0.0
    step_wait = _Adapter.step_wait

    def timed(self: _Adapter) -> Any:
        nonlocal spent
        started = timing.clock()
        result = step_wait(self)
        spent += timing.clock() - started
        return result

    with mock.patch.object(_Adapter, "step_wait", timed):
        started = timing.clock()
        cbm_gym.train("ppo", "sharp", 500_000)
    return spent / (timing.clock() - started)


def drift(count: int) -> float:
    """In periods: how far the sum of one component's durations is from a whole number of them."""
    model = cbm_gym.load("paper", period=0.1)  # Not a binary fraction.
    player = CompiledRollout(problem_of(model), cbm_gym.solve(model).memoryless_policy, [0], 10**4)
    durations = [player.play(10**4)[1, 0] for _ in range(count // 10**4)]
    unscheduled = True
    while unscheduled:
        observations, figures = player._simulator.step(np.zeros(1, np.int64))  # type: ignore[misc]
        unscheduled = observations[0, 1]
        durations.append(figures[DURATION, 0])
    return abs(math.fsum(durations) / model.period - round(figures[TIME, 0] / model.period))


def long_runs() -> Table:
    size = 400_000
    best = cbm_gym.solve("paper").policy
    cells = {}
    vector("CBM-v0", size, 1).call()  # Compiled code is loaded before the memory is traced.
    cbm_gym.simulate(best, "paper")
    with tracing_memory() as traced:
        envs = gym.make_vec("CBM-v0", size)
        envs.reset(seed=0)
        envs.step(np.zeros(size, np.int64))
        cells["Memory for each sub-environment of `CBM-v0`"] = {"bytes": traced()[0] / size}
    for count in (10**7, 10**8):
        with tracing_memory() as traced:
            cbm_gym.simulate(best, "paper", decisions=count)
            cells[f"Peak memory of `simulate`, {count:,} decisions"] = {"bytes": traced()[1]}
    cells["Drift of the schedule after 10⁸ decisions, in periods"] = {"number": drift(10**8)}
    cells["The environment's part in the time of a `ppo` run"] = {"fraction": fraction_of_ppo()}
    return {row: {"Measured": cell} for row, cell in cells.items()}


TABLES: dict[str, Callable[[], Table]] = {
    measure.__name__: measure
    for measure in (
        *(steps, batches, components, decisions, solving),
        *(scoring, savings, starting, long_runs),
    )
}


def setting(cpu_time: bool) -> dict[str, str]:
    processor = platform.processor()
    cpuinfo = Path("/proc/cpuinfo")
    if cpuinfo.exists() and (name := re.search(r"model name\s*: (.*)", cpuinfo.read_text())):
        processor = name[1]
    return {
        "Machine": f"{processor}, {os.cpu_count()} cores, {platform.system()} {platform.machine()}",
        "Clock": "CPU time, summed over threads" if cpu_time else "Wall time",
        "Versions": ", ".join(f"{name} {number}" for name, number in versions().items()),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=f"any of {', '.join(TABLES)}")
    parser.add_argument("--cpu-time", action="store_true", help="for a machine that is not idle")
    options = parser.parse_args()
    if unknown := set(options.tables) - TABLES.keys():
        parser.error(f"There is no table {min(unknown)!r}. Choose from {', '.join(TABLES)}.")
    if options.cpu_time:
        timing.clock = timing.cpu_time
    torch.set_num_threads(1)

    result = json.loads((RESULTS / "speed.json").read_text("utf-8"))
    current = setting(options.cpu_time)
    if not options.tables:
        result = {"setting": current, "tables": {}}
    for name in options.tables or TABLES:
        table = TABLES[name]()
        print(markdown(table), flush=True)
        if result["setting"] == current:
            result["tables"][name] = table
            save("speed", result)
            write_tables()
        else:
            print("Not saved, since speed.json has another machine, clock or version.")


if __name__ == "__main__":
    main()
