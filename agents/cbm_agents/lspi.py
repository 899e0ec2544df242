"""Least-squares policy iteration for the average cost of a semi-Markov process.

Q(s, a) = φ(s, a)·w, where each condition and action has a weight for the scheduled opportunity and
a polynomial in the residual time. For the policy π, all the data so far give w and the cost rate ρ:

    Σ φ(s, a)·[cost - ρ·duration + Q(s', π(s')) - Q(s, a)] = 0,    Σ Q(s, a) = 0.

π then turns greedy, and so on. The data are kept as sums over fine bins of residual time, so the
cost of solving does not grow with them.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import sparse

from cbm_gym import Task


class Settings(NamedTuple):
    degree: int = 4
    ridge: float = 1e-3
    # Waiting is the useful way to explore, since only waiting leads to worn components.
    wait_chance: float = 0.4
    random_chance: float = 0.04
    # Untried actions tie. Noise of this relative size breaks the ties, or else rounding would.
    noise: float = 0.0


ENVS = 1024
ROUNDS = 40
SWEEPS = 6
BINS = 128
# Each entry applies to budgets below its number of decisions.
SETTINGS = {
    3_000: Settings(degree=1, ridge=0.03, random_chance=0.2, noise=1e-9),
    20_000: Settings(degree=2, ridge=0.03, random_chance=0.1, noise=1e-9),
    math.inf: Settings(),
}


def time_features(unscheduled: np.ndarray, fractions: np.ndarray, degree: int) -> np.ndarray:
    polynomials = legvander(2 * fractions - 1, degree) * unscheduled[:, None]
    return np.column_stack([1 - unscheduled, polynomials])


class LinearPolicy:
    def __init__(self, conditions: int, actions: int, degree: int):
        self.degree = degree
        self.weights = np.zeros((conditions, actions, degree + 2))

    @property
    def conditions(self) -> int:
        return len(self.weights)

    def predict(self, observations: np.ndarray) -> np.ndarray:
        conditions, unscheduled, fractions = observations[:, :3].T.astype(float)
        weights = self.weights[conditions.astype(int) - 1]
        features = time_features(unscheduled, fractions, self.degree)
        return np.einsum("maf,mf->ma", weights, features).argmin(1)


class Experience:
    """The data as sums over state-action pairs, indexed by condition, action and time slot.

    Slot 0 is the scheduled opportunity, and the others are bins of the residual time. `features`
    has shape (pairs, weights), and `transitions` holds counts with shape (pairs, next states).
    """

    def __init__(self, conditions: int, actions: int, degree: int):
        self.shape = conditions, actions, 1 + BINS
        slots = np.arange(1 + BINS)
        self.by_slot = time_features(np.sign(slots), (slots - 0.5) / BINS, degree)
        self.features = sparse.kron(sparse.eye(conditions * actions), self.by_slot, "csr")
        pairs = self.features.shape[0]
        self.transitions = sparse.csr_array((pairs, pairs // actions))
        self.costs = np.zeros(pairs)
        self.durations = np.zeros(pairs)

    def states(self, observations: np.ndarray) -> np.ndarray:
        condition, unscheduled, fraction = observations[:, :3].T
        slot = unscheduled * np.minimum(1 + np.floor(fraction * BINS), BINS)
        return ((condition - 1) * (1 + BINS) + slot).astype(int)

    def pairs(self, states: np.ndarray, actions: np.ndarray) -> np.ndarray:
        condition, slot = np.divmod(states, 1 + BINS)
        return np.ravel_multi_index((condition, actions, slot), self.shape)

    def add(self, steps: Sequence[tuple[np.ndarray, ...]]) -> None:
        pairs, next_states, costs, durations = map(np.concatenate, zip(*steps, strict=True))
        self.transitions += sparse.csr_array(
            (np.ones(len(pairs)), (pairs, next_states)), self.transitions.shape
        )
        self.costs += np.bincount(pairs, costs, len(self.costs))
        self.durations += np.bincount(pairs, durations, len(self.costs))

    def greedy(self, weights: np.ndarray) -> np.ndarray:
        """The best action in each state."""
        return (weights @ self.by_slot.T).argmin(1).ravel()

    def evaluate(self, actions: np.ndarray, ridge: float) -> np.ndarray:
        """LSTD-Q for the policy with an action for each state.

        Returns weights of shape (conditions, actions, degree + 2).
        """
        phi = self.features
        visits = self.transitions.sum(1)
        next_features = self.transitions @ phi[self.pairs(np.arange(len(actions)), actions)]
        system = (phi.T @ (sparse.diags_array(visits) @ phi - next_features)).toarray()
        system += ridge * np.eye(len(system))
        # Time is counted in mean steps, so that its unit does not matter.
        timing = phi.T @ self.durations * (visits.sum() / self.durations.sum())
        bordered = np.block([[system, timing[:, None]], [phi.T @ visits, 0]])
        solution = np.linalg.solve(bordered, np.append(phi.T @ self.costs, 0))
        return solution[:-1].reshape(*self.shape[:2], -1)


def agent(task: Task) -> LinearPolicy:
    rng = np.random.default_rng(task.seed)
    count = max(1, min(ENVS, task.steps // 2000))
    settings = next(each for limit, each in SETTINGS.items() if task.steps < limit)
    degree, ridge, wait_chance, random_chance, noise = settings
    policy = LinearPolicy(task.conditions, task.actions, degree)
    data = Experience(task.conditions, task.actions, degree)
    task.track(policy, envs=count, rounds=ROUNDS, bins=BINS, **settings._asdict())
    tie_breakers = noise * rng.spawn(1)[0].standard_normal(policy.weights.shape)
    envs = task.make_envs(count)
    states = data.states(envs.reset()[0])
    steps = []
    total = task.steps // count
    greedy = data.greedy(policy.weights)
    per_round = min(-(-total // ROUNDS), 1000)
    for left in reversed(range(total)):
        draws = rng.random(count)
        actions = np.where(draws < wait_chance, 0, greedy[states])
        actions = np.where(draws < random_chance, rng.integers(task.actions, size=count), actions)
        observations, _, _, truncated, info = envs.step(actions)
        next_states = data.states(observations)
        if not truncated.any():  # After a truncation, `next_states` belongs to a new episode.
            steps.append((data.pairs(states, actions), next_states, info["cost"], info["duration"]))
        states = next_states
        if left % per_round == 0 and steps:
            data.add(steps)
            steps.clear()
            for _ in range(SWEEPS):
                weights = data.evaluate(greedy, ridge)
                before = greedy
                policy.weights = weights + tie_breakers * abs(weights).max()
                greedy = data.greedy(policy.weights)
                if (greedy == before).all():
                    break
    return policy
