"""Memory and drift over long runs."""

import math
from typing import Any
from unittest import mock

import gymnasium as gym
import numpy as np

import cbm_gym
import timing
from cbm_gym.engine.layout import DURATION, TIME
from cbm_gym.problems import problem_of
from cbm_gym.problems.component.dynamics.threaded_rollout import CompiledRollout
from cbm_gym.sb3.vec_env import _Adapter
from timing import Table, tracing_memory
from timings.stepping import vector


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


TABLES = [long_runs]
