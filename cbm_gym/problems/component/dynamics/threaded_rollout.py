"""Simulating a deterministic plan in compiled code, on all the cores."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from cbm_gym.core.problem import Problem
from cbm_gym.engine.cores import usable_cores
from cbm_gym.engine.recording import start
from cbm_gym.engine.regret import RegretAccumulator
from cbm_gym.problems.component.dynamics import rollout
from cbm_gym.problems.component.dynamics.layout import BLOCK_SIZE
from cbm_gym.problems.component.dynamics.simulator import ComponentSimulator
from cbm_gym.problems.component.policy import Plan
from cbm_gym.problems.component.solver.optimum import fully_observed

_MOST_COMPILED_SWITCHES = 200
_DECISIONS_PER_CALL = 2**19


class CompiledRollout:
    """Plays a deterministic plan in compiled code, and values only its mistakes."""

    def __init__(self, problem: Problem, plan: Plan, seeds: list[int], rounds_per_call: int):
        model = problem.model
        self._simulator = ComponentSimulator(model, len(seeds))
        start(self._simulator, seeds)
        self.regrets = RegretAccumulator(problem, len(seeds))
        plans = plan, fully_observed(model).plan
        starts = np.union1d(plan.edges, plans[1].edges)[:-1]
        self._switches = starts[1:].copy()
        self._actions = np.zeros((2, 1 + len(starts), 1 + model.conditions), np.uint8)
        self._actions[..., 1:] = [p.table[[-1, *p.interval_at(starts)]].argmax(-1) for p in plans]
        self._mistakes = np.empty((rounds_per_call * len(seeds), 5), np.float32)
        self.stopped = False

    def play(self, steps: int) -> np.ndarray:
        totals = np.zeros((2, self._simulator.size))
        most = len(self._mistakes) // self._simulator.size
        arguments = self._switches, self._actions, totals, self._mistakes, self._simulator.arrays
        for done in range(0, steps, most):
            rows = rollout.play(min(most, steps - done), *arguments)
            mistakes = self._mistakes[:rows]
            self.regrets.add_now(
                mistakes[:, 0].astype(int), mistakes[:, 1:4], mistakes[:, 4].astype(int)
            )
            if self.stopped:
                break
        return np.vstack([totals, self.regrets.take()])


class ThreadedRollout:
    """Divides the runs among the cores. Each has its own random streams, so no result changes.

    The threads last only for a call, so they neither compete with torch for cores nor break `fork`.
    """

    def __init__(self, problem: Problem, plan: Plan, seeds: list[int]):
        per_core = max(BLOCK_SIZE, -(-len(seeds) // usable_cores()))
        firsts = range(0, len(seeds), per_core)
        # The same for any number of cores, or regrets would be summed in another order.
        rounds = _DECISIONS_PER_CALL // len(seeds)
        self._parts = [
            CompiledRollout(problem, plan, seeds[k : k + per_core], rounds) for k in firsts
        ]

    @property
    def largest_regret(self) -> float:
        return max(part.regrets.largest for part in self._parts)

    def play(self, steps: int) -> np.ndarray:
        first, *others = self._parts
        with ThreadPoolExecutor(len(self._parts)) as pool:
            futures = [pool.submit(part.play, steps) for part in others]
            try:
                return np.hstack([first.play(steps), *(future.result() for future in futures)])
            except KeyboardInterrupt:
                for part in others:
                    part.stopped = True
                raise


def compiled_rollout(problem: Problem, plan: Plan, seeds: list[int]) -> ThreadedRollout | None:
    if plan.deterministic and len(plan.edges) <= _MOST_COMPILED_SWITCHES:
        return ThreadedRollout(problem, plan, seeds)
    return None
