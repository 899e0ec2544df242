"""With unknown rates and a horizon: least-squares policy iteration on a summary of the posterior.

Replacing renews the component and leaves the posterior as it is, so both actions lead to one
afterstate value. With x the posterior and the time, and φ polynomials in x,

    V(worn, x) = φ(x)·(w + worn·u),    and a worn component is replaced if φ(x)·u ≥ the price.

LSTD fits w and u to the costs paid in earlier episodes, and the policy turns greedy after each
round. No rate, price or transition probability is given, and there is no exploration bonus: what
information is worth shows in V.

In training, a decision holds for a segment of several steps, as an option does. One step's wait
would cost so little that its sign would be lost in the error of the fit. The final policy decides
at every step.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from cbm_gym import InputError, Task
from cbm_gym.wrappers import vector


class Settings(NamedTuple):
    most_envs: int = 4096
    # A small budget has fewer environments, each with this many steps, to still have many rounds.
    steps_per_env: int = 5000
    # Waiting is the useful way to explore, since only waiting leads to worn components.
    wait_probability: float = 0.5
    # A segment also ends when the condition changes, and at a worn one's scheduled opportunity.
    end_probability: float = 0.03
    # The data of round i count as i to this power, since early policies are poor.
    recency: int = 2
    # For w and for u, at the highest degree, relative to the number of segments that start worn.
    ridges: tuple[float, float] = (3e-3, 1e-2)


SETTINGS = Settings()
# The highest degree in each of `Policy.inputs`. A product's fractions of these sum to at most 1.
DEGREES = np.array([6, 4, 5, 5, 5])
EXPONENTS = np.array(
    [each for each in itertools.product(*map(range, DEGREES + 1)) if sum(each / DEGREES) < 1.001]
)
# The ridge falls steeply with the degree, so that it damps noise and leaves the trend alone.
PENALTIES = 1e-6 + (EXPONENTS / DEGREES).sum(1) ** 6
# Segments are summed in batches that fit in the processor's cache.
BATCH = 1024
BUFFERED_STEPS = 50
WORN = 1
POSTERIOR_WIDTH = 9


class Segments(NamedTuple):
    """`taken` is the action at a segment's start, and `greedy` the policy's own at its end."""

    starts: np.ndarray
    taken: np.ndarray
    costs: np.ndarray
    ends: np.ndarray
    greedy: np.ndarray
    terminated: np.ndarray


def is_worn(observations: np.ndarray) -> np.ndarray:
    return np.asarray(observations[:, 0] == WORN)


def kinds(observations: np.ndarray) -> np.ndarray:
    """0 at a scheduled opportunity and 1 at an unscheduled one."""
    return observations[:, 1].astype(int)


class Policy:
    """`summary` maps observations to those of `PosteriorObservation`; `first` starts an episode."""

    conditions = 2

    def __init__(self, summary: Callable[..., np.ndarray], first: np.ndarray):
        self.summary = summary
        self.prior_spread = first[6]
        self.weights = np.zeros(len(EXPONENTS), np.float32)
        self.prices = np.zeros(2)

    def inputs(self, observations: np.ndarray) -> np.ndarray:
        """Five rows, mostly within ±1. The second rate's spread follows from them."""
        columns = self.summary(None, None, observations, {}).T
        _, _, unscheduled, residual, worn_shift, new_shift, worn_spread, _, time_left = columns
        rows = [
            np.tanh(0.4 * worn_shift),
            2 * np.tanh(0.5 * new_shift),
            2 * worn_spread / self.prior_spread - 1,
            2 * time_left - 1,
            np.where(unscheduled, 2 * residual - 1, 1),
        ]
        return np.array(rows, np.float32)

    def features(self, observations: np.ndarray) -> np.ndarray:
        """Products of Chebyshev polynomials, with shape (term, observation)."""
        by_input = chebvander(self.inputs(observations), DEGREES.max()).transpose(0, 2, 1)
        terms = by_input[0][EXPONENTS[:, 0]]
        for polynomials, exponents in zip(by_input[1:], EXPONENTS.T[1:], strict=True):
            terms *= polynomials[exponents]
        return terms

    def predict(self, observations: np.ndarray) -> np.ndarray:
        worn = is_worn(observations)
        actions = np.zeros(len(observations), np.int64)
        rows = observations[worn]
        actions[worn] = self.weights @ self.features(rows) >= self.prices[kinds(rows)]
        return actions


class Experience:
    """The sums of LSTD, and the least that a replacement has cost, which is its price.

    Attributes:
        sums: Σ φ(start)·[φ(start) - φ(end), worn·φ(start) - worn'·φ(end), cost], with shape
            (whether the segment starts worn, term, 2·terms + 1). Both ends are afterstates.
    """

    def __init__(self, policy: Policy):
        self.policy = policy
        self.sums = np.zeros((2, len(EXPONENTS), 2 * len(EXPONENTS) + 1))
        self.least_costs = np.full(2, np.inf)

    @property
    def prices(self) -> np.ndarray:
        """A replacement that has not been tried counts as free, so that it will be."""
        return np.nan_to_num(self.least_costs, posinf=0)

    def add(self, segments: Segments) -> None:
        starts, taken, costs, ends, greedy, terminated = segments
        np.minimum.at(self.least_costs, kinds(starts)[taken], costs[taken])
        prices = self.prices
        continuing = ~terminated
        costs = costs - taken * prices[kinds(starts)] + continuing * greedy * prices[kinds(ends)]
        starts_worn = is_worn(starts) & ~taken
        ends_worn = is_worn(ends) & ~greedy
        for worn in (0, 1):
            chosen = np.flatnonzero(starts_worn == worn)
            for rows in np.array_split(chosen, 1 + len(chosen) // BATCH):
                before = self.policy.features(starts[rows])
                after = self.policy.features(ends[rows]) * continuing[rows]
                columns = before - after, worn * before - ends_worn[rows] * after, costs[rows]
                self.sums[worn] += before @ np.vstack(columns, dtype=np.float32).T

    def improve(self) -> None:
        """Solve for w and u, and make the policy greedy."""
        equations = np.vstack([self.sums.sum(0), self.sums[1]])
        matrix = equations[:, :-1]
        costs = equations[:, -1]
        terms = len(EXPONENTS)
        ridge = np.kron(SETTINGS.ridges, PENALTIES) * max(matrix[terms, terms], 1)
        weights = np.linalg.solve(matrix + np.diag(ridge), costs)
        self.policy.weights = weights[terms:].astype(np.float32)
        self.policy.prices = self.prices


def untrained_policy(task: Task) -> Policy:
    actions = task.actions
    encoded = vector.PosteriorObservation(task.make_envs(1))
    if actions != 2 or encoded.single_observation_space.shape != (POSTERIOR_WIDTH,):
        raise InputError(
            "lspi-posterior needs a prior with periods, two conditions, no repair and a known "
            "unscheduled rate. For any other prior, use ppo-posterior."
        )
    return Policy(encoded.encoder, encoded.reset()[0][0])


def agent(task: Task) -> Policy:
    policy = untrained_policy(task)
    rng = np.random.default_rng(task.seed)
    count = max(1, min(SETTINGS.most_envs, task.steps // SETTINGS.steps_per_env))
    task.track(policy, envs=count, degrees=DEGREES.tolist(), **SETTINGS._asdict())
    envs = task.make_envs(count)
    data = Experience(policy)
    starts = envs.reset()[0]
    taken = np.zeros(count, bool)
    costs = np.zeros(count)
    actions = np.zeros(count, np.int64)
    buffer = []
    episodes = 0
    rounds = 1
    for steps_left in reversed(range(task.steps // count)):
        observations, rewards, terminated, _, _ = envs.step(actions)
        costs -= rewards

        worn = is_worn(observations)
        changed = worn != (is_worn(starts) & ~taken)
        scheduled = worn & (kinds(observations) == 0)
        at_random = rng.random(count) < SETTINGS.end_probability
        ending = np.flatnonzero(terminated | changed | scheduled | at_random)
        ends = observations[ending]
        greedy = policy.predict(ends) == 1
        buffer.append(
            Segments(starts[ending], taken[ending], costs[ending], ends, greedy, terminated[ending])
        )
        actions = np.zeros(count, np.int64)
        actions[ending] = greedy & (rng.random(len(ending)) >= SETTINGS.wait_probability)
        starts[ending] = ends
        taken[ending] = actions[ending]
        costs[ending] = 0

        episodes += int(terminated.sum())
        round_over = episodes >= rounds * count or not steps_left
        if round_over or len(buffer) == BUFFERED_STEPS:
            data.add(Segments(*map(np.concatenate, zip(*buffer, strict=True))))
            buffer.clear()
        if round_over:
            data.improve()
            data.sums *= (rounds / (rounds + 1)) ** SETTINGS.recency
            rounds += 1
    return policy
