"""Tabular Q-learning for the average cost of a semi-Markov process.

With ρ the cost per unit of time, the optimal action values obey

    Q(s, a) = E[cost - ρ·duration + min Q(s', ·)].

Each decision moves Q(s, a) towards that sample. The same error moves ρ, which settles where the
errors average to zero. A state is a condition and a bin of the residual time.
"""

import math
from typing import NamedTuple

import numpy as np

from cbm_gym import Task


class Settings(NamedTuple):
    bins: int = 16
    # An entry's step size is memory / (memory + visits): a mean that forgets early, wrong targets.
    memory: float = 4
    rate_step: float = 0.01
    # Waiting is the useful way to explore, since only waiting leads to worn components.
    wait_chance: float = 0.3
    random_chance: float = 0.05


ENVS = 256
# Each entry applies to budgets below its number of decisions.
SETTINGS = {
    3_000: Settings(bins=2, random_chance=0.2),
    20_000: Settings(bins=4, wait_chance=0.6, random_chance=0.1),
    math.inf: Settings(),
}


class Table:
    def __init__(self, conditions: int, actions: int, bins: int):
        self.bins = bins
        self.q = np.zeros((conditions * (1 + bins), actions))

    @property
    def conditions(self) -> int:
        return len(self.q) // (1 + self.bins)

    def states(self, observations: np.ndarray) -> np.ndarray:
        """Slot 0 of a condition is the scheduled opportunity, and the bins follow."""
        condition, unscheduled, fraction = observations[:, :3].T
        slot = unscheduled * np.minimum(1 + np.floor(fraction * self.bins), self.bins)
        return ((condition - 1) * (1 + self.bins) + slot).astype(int)

    def predict(self, observations: np.ndarray) -> np.ndarray:
        return self.q[self.states(observations)].argmin(1)


def agent(task: Task) -> Table:
    rng = np.random.default_rng(task.seed)
    count = max(1, min(ENVS, task.steps // 2000))
    settings = next(each for limit, each in SETTINGS.items() if task.steps < limit)
    bins, memory, rate_step, wait_chance, random_chance = settings
    table = Table(task.conditions, task.actions, bins)
    rho = 0.0
    q = table.q
    visits = np.zeros(table.q.size)
    task.track(table, envs=count, **settings._asdict())
    envs = task.make_envs(count)
    states = table.states(envs.reset()[0])
    elapsed = 0.0
    for step in range(1, task.steps // count + 1):
        draws = rng.random(count)
        actions = np.where(draws < wait_chance, 0, q[states].argmin(1))
        actions = np.where(draws < random_chance, rng.integers(task.actions, size=count), actions)
        observations, _, _, truncated, info = envs.step(actions)
        next_states = table.states(observations)
        if not truncated.any():  # After a truncation, `next_states` belongs to a new episode.
            target = info["cost"] - rho * info["duration"] + q[next_states].min(1)
            errors = target - q[states, actions]
            entries = states * task.actions + actions
            hits = np.bincount(entries, minlength=q.size)
            visits += hits
            step_sizes = memory / (memory * np.maximum(hits, 1) + visits - hits)
            q += (step_sizes * np.bincount(entries, errors, q.size)).reshape(q.shape)
            elapsed += info["duration"].mean()
            rho += rate_step * errors.mean() / (elapsed / step)
        states = next_states
    return table
