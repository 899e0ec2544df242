"""Tabular Q-learning for the average cost of a semi-Markov process.

With ρ the cost per unit of time, the optimal action values obey

    Q(s, a) = E[cost - ρ·duration + min Q(s', ·)].

Each decision moves Q(s, a) towards that sample. The same error moves ρ, which settles where the
errors average to zero. A state is a condition and a bin of the residual time.
"""

import numpy as np

from cbm_gym import Task

ENVS = 256
BINS = 16
# A cell's step size is MEMORY / (MEMORY + visits): a mean that forgets its early, wrong targets.
MEMORY = 4
RATE_STEP = 0.01
# Waiting is the useful way to explore, since only waiting leads to worn components.
WAIT_CHANCE = 0.3
RANDOM_CHANCE = 0.05


class Table:
    def __init__(self, conditions: int, actions: int):
        self.q = np.zeros((conditions * (1 + BINS), actions))

    def states(self, observations: np.ndarray) -> np.ndarray:
        """Slot 0 of a condition is the scheduled opportunity, and the bins follow."""
        condition, unscheduled, share = observations[:, :3].T
        slot = unscheduled * np.minimum(1 + np.floor(share * BINS), BINS)
        return ((condition - 1) * (1 + BINS) + slot).astype(int)

    def predict(self, observations: np.ndarray) -> np.ndarray:
        return self.q[self.states(observations)].argmin(1)


def agent(task: Task) -> Table:
    rng, count = np.random.default_rng(task.seed), max(1, min(ENVS, task.steps // 2000))
    table, rho = Table(task.conditions, task.actions), 0.0
    q, visits = table.q, np.zeros(table.q.size)
    task.track(table, envs=count, bins=BINS, memory=MEMORY, rate_step=RATE_STEP)
    task.track(table, wait_chance=WAIT_CHANCE, random_chance=RANDOM_CHANCE)
    envs = task.make_envs(count)
    states, elapsed = table.states(envs.reset()[0]), 0.0
    for step in range(1, task.steps // count + 1):
        luck = rng.random(count)
        actions = np.where(luck < WAIT_CHANCE, 0, q[states].argmin(1))
        actions = np.where(luck < RANDOM_CHANCE, rng.integers(task.actions, size=count), actions)
        observations, _, _, truncated, info = envs.step(actions)
        following = table.states(observations)
        if not truncated.any():  # After a truncation, `following` belongs to a new episode.
            target = info["cost"] - rho * info["duration"] + q[following].min(1)
            errors, cells = target - q[states, actions], states * task.actions + actions
            hits = np.bincount(cells, minlength=q.size)
            visits += hits
            step_sizes = MEMORY / (MEMORY * np.maximum(hits, 1) + visits - hits)
            q += (step_sizes * np.bincount(cells, errors, q.size)).reshape(q.shape)
            elapsed += info["duration"].mean()
            rho += RATE_STEP * errors.mean() / (elapsed / step)
        states = following
    return table
