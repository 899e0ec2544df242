"""For a system: learn the value of what a decision leaves behind, and search for the best decision.

Replacing is instant and certain, so with y the conditions after it and t the residual time,

    Q(state, choice) = price(choice) + V(y, t),
    V(y, t) = E[cost of failure - ρ·duration + min Q(next state, ·)].

So every choice that leaves y behind teaches the same value. V is a polynomial in t and in how many
of each part are in each condition, fitted to all the data so far by least squares. So are the
prices: one for each part, plus any function of how many are replaced in all. No rate is estimated.
Downtime is part of the cost that follows a decision, so V covers it.
"""

import itertools
import math
from collections.abc import Sequence
from typing import cast

import numpy as np
from gymnasium.spaces import Box
from numpy.polynomial.legendre import legvander
from scipy import linalg, sparse

from cbm_gym import InputError, Task

ENVS = 1024
ROUNDS = 12
LONGEST_ROUND = 1000
IMPROVEMENTS = 3
SWEEPS = 10
BINS = 32
# With downtime, V changes faster as the scheduled opportunity nears.
CLOCK_DEGREE = 5
DOWNTIME_CLOCK_DEGREE = 9
# The degree in the counts is the highest, up to this, that has no more than so many terms.
COUNT_DEGREE = 4
MOST_TERMS = 200
RIDGE = 1e-3
WAIT_PROBABILITY = 0.1
RANDOM_PROBABILITY = 0.25
# A failure or downtime hides the price of its step, so such a step counts only where no other does.
FAILED_WEIGHT = 1e-6
# Once a part has run out of spares, costs are large and noisy, and a good policy seldom waits.
SHORTFALL_WEIGHT = 0.1
# With few data the sweeps can diverge. V starts again when it is this many times all costs paid.
DIVERGED = 1e12
# The search is exhaustive.
MOST_PAIRS = 20_000_000
MOST_COMPONENTS = 500
MOST_SKIPPED = 2

# Slot 0 is the scheduled opportunity, which leaves a whole period. Bins of residual time follow.
FRACTIONS = np.append(1, (np.arange(BINS) + 0.5) / BINS)
KINDS = np.sign(np.arange(1 + BINS))
# Slots, and states.
Counts = Sequence[np.ndarray]
# For one part, pairs of how many to skip and how many to replace.
Options = list[tuple[int, int]]


def part_options(size: int, worst: int) -> Options:
    skips = () if worst else range(1, MOST_SKIPPED + 1)
    skipping = [(s, m) for s in skips for m in range(1, size + 1 - s)]
    return [(0, m) for m in range(size + 1)] + skipping


class Lattice:
    """Numbers the states and the choices. A choice is how many of each part's worst to replace.

    A failed spare may be better left than a working component that is about to fail. So in a part
    with downtime, a choice may first skip a few of the worst.

    Attributes:
        worn: For each state, how many of each part are in each condition but the best.
        failed: For each state, how many of each part are down.
        choices: For each choice, how many of each part it replaces.
        skipped: For each choice, how many of each part it skips.
        after: For each state and choice, the state that it leaves behind.
    """

    def __init__(self, parts: np.ndarray, new: np.ndarray, worst: np.ndarray):
        """Each argument has an entry for each component."""
        _, firsts, sizes = np.unique(parts, return_index=True, return_counts=True)
        shape = list(zip(sizes.tolist(), (new + 1 - worst)[firsts].tolist(), strict=True))
        options = list(map(part_options, sizes.tolist(), worst[firsts].tolist()))
        self.radices = [len(of_part) for of_part in options]
        pairs = math.prod([*self.radices, *(math.comb(size + n - 1, size) for size, n in shape)])
        if pairs > MOST_PAIRS or len(parts) > MOST_COMPONENTS:
            raise InputError(
                f"afterstate tries every choice in every state, for up to {MOST_COMPONENTS} "
                f"components and {MOST_PAIRS:,} such pairs. This system has more: use savings."
            )
        self.parts = parts
        self.places = np.arange(len(parts)) - firsts[parts]
        self.new = new
        self.firsts = firsts
        self.sizes = sizes
        self.digits = np.zeros((len(parts), 1 + new.max()), np.int32)
        self.worn = np.zeros((1, 0))
        self.after = np.zeros((1, 1), np.int32)
        for first, (size, n), of_part in zip(firsts, shape, options, strict=True):
            self._add_part(first, size, n, worst[first], of_part)
        widths = np.array([n - 1 for _, n in shape])
        stays_down = np.flatnonzero(worst[firsts] == 0)
        self.failed = np.zeros((len(self.worn), len(sizes)), int)
        self.failed[:, stays_down] = self.worn[:, (widths.cumsum() - widths)[stays_down]]
        self.skipped, self.choices = np.array(list(itertools.product(*options))).transpose(2, 0, 1)

    def _add_part(self, first: int, size: int, n: int, worst: int, options: Options) -> None:
        # Sorted conditions are numbered from 0 by a sum of binomial coefficients.
        digits = np.array([[math.comb(c + i, i + 1) for c in range(n)] for i in range(size)])
        places = np.arange(size)
        rows = np.array(list(itertools.combinations_with_replacement(range(n), size)), np.int8)
        rows = rows[digits[places, rows].sum(1).argsort()]
        renewed = np.hstack([rows, np.full_like(rows, n - 1)])
        after = [digits[places, renewed[:, places + m * (places >= s)]].sum(1) for s, m in options]
        worn = (rows[..., None] == np.arange(n - 1)).sum(1)

        self.digits *= len(rows)
        self.digits[first : first + size, worst : worst + n] = digits
        self.worn = np.hstack([self.worn.repeat(len(rows), 0), np.tile(worn, (len(self.worn), 1))])
        both = len(rows) * self.after[:, None, :, None] + np.array(after, np.int32).T[:, None]
        self.after = both.reshape(len(self.worn), -1)

    def locate(self, observations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The slots and the states."""
        rows = np.arange(0, self.digits.size, self.digits.shape[1])
        states = self.digits.take(rows + observations[:, :-2].astype(int)).sum(1)
        unscheduled, fraction = observations[:, -2:].T
        slots = unscheduled * np.minimum(1 + np.floor(fraction * BINS), BINS)
        return slots.astype(int), states

    def actions(self, choices: np.ndarray) -> np.ndarray:
        places = self.places - self.skipped[choices][:, self.parts]
        return (places >= 0) & (places < self.choices[choices][:, self.parts])

    def worst_first(self, numbers: np.ndarray) -> np.ndarray:
        """The choices that replace so many of each part, and skip none."""
        return np.asarray(np.ravel_multi_index(numbers.T, self.radices))

    def random_choices(self, observations: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Any fraction of the worn components."""
        worn = np.add.reduceat(observations[:, :-2] < self.new, self.firsts, 1, int)
        return self.worst_first(rng.binomial(worn, rng.random((len(worn), 1))))

    def with_forced(self, slots: np.ndarray, states: np.ndarray, choices: np.ndarray) -> np.ndarray:
        """The choices as they take effect: a scheduled opportunity replaces every failed one."""
        too_few = (slots == 0) & self.failed[self.after[states, choices]].any(1)
        enough = self.worst_first(np.maximum(self.choices[choices], self.failed[states]))
        return np.where(too_few, enough, choices)


class Policy:
    def __init__(self, lattice: Lattice):
        self.lattice = lattice
        self.best = np.zeros((1 + BINS, len(lattice.after)), int)
        self.best[0] = lattice.worst_first(lattice.failed)

    @property
    def conditions(self) -> np.ndarray:
        return self.lattice.new

    def predict(self, observations: np.ndarray) -> np.ndarray:
        return self.lattice.actions(self.best[self.lattice.locate(observations)])


class Prices:
    """Least squares for the price of each choice, at each kind of opportunity."""

    def __init__(self, choices: np.ndarray):
        total = choices.sum(1, keepdims=True)
        beyond = np.maximum(total - np.arange(1, total.max()), 0)
        self.terms = np.hstack([choices, total > 0, beyond])
        # By kind of opportunity, choice, and whether the step had a failure or downtime.
        self.steps, self.costs = np.zeros((2, 2, len(choices), 2))

    def add(
        self, kinds: np.ndarray, choices: np.ndarray, failures: np.ndarray, costs: np.ndarray
    ) -> None:
        np.add.at(self.steps, (kinds, choices, failures.astype(int)), 1)
        np.add.at(self.costs, (kinds, choices, failures.astype(int)), costs)

    def fit(self) -> np.ndarray:
        seen = kinds, choices, failed = np.nonzero(self.steps)
        terms = self.terms[choices]
        rows = np.column_stack([terms * (1 - kinds[:, None]), terms * kinds[:, None], failed])
        weights = np.sqrt(self.steps[seen] * np.where(failed, FAILED_WEIGHT, 1))
        means = self.costs[seen] / self.steps[seen]
        found = np.linalg.lstsq(rows * weights[:, None], means * weights)[0]
        return found[:-1].reshape(2, -1) @ self.terms.T


def polynomials(worn: np.ndarray) -> np.ndarray:
    """Products of the counts, as uncorrelated columns of mean square 1."""
    width = worn.shape[1]
    fitting = (d for d in range(2, COUNT_DEGREE + 1) if math.comb(width + d, d) <= MOST_TERMS)
    factors = np.column_stack([np.ones(len(worn)), worn / worn.max(0)])
    products = itertools.combinations_with_replacement(range(1 + width), max(fitting, default=1))
    terms = np.column_stack([factors[:, product].prod(1) for product in products])
    return linalg.orth(terms) * math.sqrt(len(worn))


class Values:
    """V by slot and state, and the sums that it is fitted to."""

    def __init__(self, lattice: Lattice):
        self.of_state = polynomials(lattice.worn)
        self.degree = DOWNTIME_CLOCK_DEGREE if lattice.failed.any() else CLOCK_DEGREE
        self.of_slot = legvander(2 * FRACTIONS - 1, self.degree)
        self.table, self.costs, self.durations = np.zeros((3, 1 + BINS, len(lattice.after)))
        self.moves = sparse.csr_array((self.table.size, self.table.size))

    def add(
        self,
        left: Counts,
        following: Counts,
        costs: np.ndarray,
        durations: np.ndarray,
        weights: np.ndarray,
    ) -> None:
        """`costs` are without the prices."""
        rows, columns = (np.ravel_multi_index(each, self.table.shape) for each in (left, following))
        self.moves += sparse.csr_array((weights, (rows, columns)), self.moves.shape)
        np.add.at(self.costs.ravel(), rows, weights * costs)
        np.add.at(self.durations.ravel(), rows, weights * durations)
        self.visits = self.moves.sum(1).reshape(self.table.shape)
        phi = self.of_state
        psi = self.of_slot
        by_slot = np.array([phi[v > 0].T @ (phi * v[:, None])[v > 0] for v in self.visits])
        squares = np.einsum("sa,sb,sij->aibj", psi, psi, by_slot, optimize=True)
        size = psi.shape[1] * phi.shape[1]
        self.factor = linalg.cho_factor(squares.reshape(size, size) + RIDGE * np.eye(size))

    def sweep(self, following: np.ndarray) -> None:
        """Fit V to one step ahead, given the value of each state that can follow."""
        targets = self.costs + (self.moves @ following.ravel()).reshape(self.table.shape)
        rho = (targets - self.visits * self.table).sum() / self.durations.sum()
        sums = self.of_slot.T @ (targets - rho * self.durations) @ self.of_state
        weights = linalg.cho_solve(self.factor, sums.ravel(), check_finite=False)
        self.table = self.of_slot @ (weights.reshape(sums.shape) @ self.of_state.T)
        if np.abs(self.table).max() > DIVERGED * np.abs(self.costs).sum():
            self.table[:] = 0


def improve(policy: Policy, price: np.ndarray, values: Values) -> None:
    """Bring V towards the policy's, and make the policy greedy. `price` is by slot and choice."""
    after = policy.lattice.after
    paid = np.take_along_axis(price, policy.best, 1)
    reached = after[np.arange(len(after)), policy.best]
    for _ in range(SWEEPS):
        values.sweep(paid + np.take_along_axis(values.table, reached, 1))
    table = values.table.copy()
    table[0, policy.lattice.failed.any(1)] = math.inf  # A scheduled opportunity leaves none down.
    by_slot = zip(price, table, strict=True)
    policy.best = np.array([(cost + value[after]).argmin(1) for cost, value in by_slot])


def agent(task: Task) -> Policy:
    if task.parts is None:
        raise InputError("afterstate is for a system. For one component, lspi is much the same.")
    rng = np.random.default_rng(task.seed)
    count = max(1, min(ENVS, task.steps // 2000))
    envs = task.make_envs(count)
    space = cast(Box, envs.single_observation_space)
    lattice = Lattice(np.array(task.parts), space.high[:-2].astype(int), space.low[:-2].astype(int))
    policy = Policy(lattice)
    prices = Prices(lattice.choices)
    values = Values(lattice)
    task.track(policy, envs=count, rounds=ROUNDS, bins=BINS, clock_degree=values.degree)
    task.track(policy, wait_probability=WAIT_PROBABILITY, random_probability=RANDOM_PROBABILITY)
    observations = envs.reset()[0]
    total = task.steps // count
    following = lattice.locate(observations)
    spares = np.zeros(len(lattice.sizes), int)
    per_round = min(-(-total // ROUNDS), LONGEST_ROUND)
    for done in range(0, total, per_round):
        steps = []
        for _ in range(min(per_round, total - done)):
            slots, states = following
            draws = rng.random(count)
            greedy = draws >= RANDOM_PROBABILITY + WAIT_PROBABILITY
            choices = policy.best[slots, states] * greedy
            exploring = draws < RANDOM_PROBABILITY
            choices[exploring] = lattice.random_choices(observations[exploring], rng)
            observations, _, _, _, info = envs.step(lattice.actions(choices))
            following = lattice.locate(observations)
            outcome = info["cost"], info["duration"], info["failures"]
            steps.append((slots, states, choices, *outcome, *following))
        columns = map(np.concatenate, zip(*steps, strict=True))
        slots, states, choices, costs, durations, failures, *reached = columns
        choices = lattice.with_forced(slots, states, choices)
        left = lattice.after[states, choices]
        failed = lattice.failed[left]
        # A part has as many spares as have been down in a step that cost nothing.
        spares = np.maximum(spares, failed[costs == 0].max(0, initial=0))
        short = failed > spares
        prices.add(KINDS[slots], choices, (failures > 0) | short.any(1), costs)
        weights = np.where(short[:, spares > 0].any(1), SHORTFALL_WEIGHT, 1)
        price = prices.fit()[KINDS]
        values.add((slots, left), reached, costs - price[slots, choices], durations, weights)
        for _ in range(IMPROVEMENTS):
            improve(policy, price, values)
    return policy
