"""Numbers for a system's states and for the choices in them.

A *group* is the components of one part in one condition, and a state is the size of each. State 0
has them all new, and renewing a component always lowers a state's number. A part with downtime
has a group for condition 0 too.

Components in one group are interchangeable, so an action matters only by how many it replaces in
each. Its *choice* is target + states · new_replaced: the state that it leaves, and a number whose
digits are how many new components of each part it replaces. To do nothing in state x is the choice
x. At a scheduled opportunity, only choices that replace every failed component exist.
"""

import functools
import itertools
import math

import numpy as np
from numpy.typing import ArrayLike

from cbm_gym.io.checks import InputError, shown
from cbm_gym.model.system import Shape, count_states
from cbm_gym.problems.system.dynamics.downtime import with_forced

MAX_STATES = 100_000
WORKS_AT_ANY_SIZE = (
    "These work at any size, by simulation: `cbm-gym solve SCENARIO` prints a rule to follow, "
    "`cbm-gym train SCENARIO --agent savings` learns one, and `cbm-gym score` or cbm_gym.simulate "
    "estimates the cost of any policy."
)
FEWER_STATES = (
    "For fewer states, give like components as one part with a count, or use fewer conditions."
)


def why_too_many_states(shape: Shape) -> str | None:
    count = count_states(shape)
    if count <= MAX_STATES:
        return None
    many = f"{count:,}" if count < 10**15 else f"about 1e{math.log10(count):.0f}"
    return (
        f"This system has {many} states, and at most {MAX_STATES:,} can be solved or scored "
        "exactly."
    )


def require_few_states(shape: Shape) -> None:
    if reason := why_too_many_states(shape):
        raise InputError(f"{reason} {FEWER_STATES} {WORKS_AT_ANY_SIZE}")


class States:
    """All the states of the systems of one shape.

    Attributes:
        counts: By state and group.
        part_of, condition_of: By group.
        new_groups: By part, the group of its new components.
        worn_groups: All the other groups, in order.
        has_failed: By state, whether any component is in condition 0.
    """

    def __init__(self, shape: Shape):
        require_few_states(shape)
        self.shape = shape
        self.size = count_states(shape)
        sizes, conditions, worst = np.array(shape).T
        groups = conditions + 1 - worst
        self.components = int(sizes.sum())
        self.part_of = np.repeat(np.arange(len(shape)), groups)
        self.new_groups = groups.cumsum() - 1
        self.worn_groups = np.delete(np.arange(len(self.part_of)), self.new_groups)
        self._first_groups = first_groups = self.new_groups + 1 - groups
        self.condition_of = np.arange(len(self.part_of)) - (first_groups - worst)[self.part_of]
        # The combinatorial number system, on how many of a part are in each condition or below.
        self._weights = np.zeros((len(self.part_of), self.components + 1), np.int64)
        self._new_replaced_weights = np.zeros(len(self.part_of), np.int64)
        self._new_replaced_weights[self.new_groups] = np.cumprod([1, *sizes[:-1] + 1])
        self._new_replaced_radices = sizes + 1
        counts = np.zeros((1, 0), np.int16)
        stride = 1
        first = 0
        for size, n, group in zip(sizes.tolist(), groups.tolist(), first_groups, strict=True):
            for level in range(n - 1):
                ranks = [stride * math.comb(below + level, level + 1) for below in range(size + 1)]
                self._weights[group + level, first : first + size + 1] = ranks
            below = list(itertools.combinations_with_replacement(range(size + 1), n - 1))
            own = np.diff(below, prepend=0, append=size).astype(np.int16)
            counts = np.hstack([np.tile(counts, (len(own), 1)), own.repeat(len(counts), 0)])
            stride = stride * len(own)
            first = first + size
        self.counts = counts[np.argsort(self.numbers(counts))]
        self.has_failed = self.counts[:, self.condition_of == 0].any(1)
        self._bounds = np.repeat([first_groups - worst, conditions, worst], sizes, axis=1)

    def numbers(self, counts: np.ndarray) -> np.ndarray:
        """The state that each row of counts by group describes."""
        return self._weights[np.arange(counts.shape[1]), counts.cumsum(1)].sum(1)

    def moved(self, states: np.ndarray, source: int, target: int) -> np.ndarray:
        """The states after one component goes from one group to another."""
        counts = self.counts[states]
        counts[:, source] -= 1
        counts[:, target] += 1
        return self.numbers(counts)

    def observations(
        self, states: np.ndarray, unscheduled: ArrayLike, fractions: ArrayLike
    ) -> np.ndarray:
        observations = np.empty((len(states), self.components + 2), np.float32)
        observations[:, :-2] = self._conditions[states]
        observations[:, -2] = unscheduled
        observations[:, -1] = fractions
        return observations

    @functools.cached_property
    def _conditions(self) -> np.ndarray:
        levels = np.tile(self.condition_of.astype(np.uint8), self.size)
        return levels.repeat(self.counts.ravel()).reshape(self.size, -1)

    def read(
        self, observations: ArrayLike, actions: ArrayLike = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """The state in each of a batch of observations, and the choice that its action makes."""
        from cbm_gym.problems.system.solver.ranking import read_rows

        try:
            rows = np.require(observations, np.float32, ["C", "W"])
        except (TypeError, ValueError):
            rows = np.zeros(0, np.float32)
        if rows.ndim == 2 and rows.shape[1] == self.components + 2:
            chosen = np.empty((len(rows), self.components), bool)
            chosen[:] = actions
            if 0 in self.condition_of:
                chosen = with_forced(rows, chosen)
            found = np.empty((2, len(rows)), np.int64)
            tally = np.empty(len(self.part_of), np.int64)
            tables = self._bounds, self._weights, self._new_replaced_weights * self.size
            valid = read_rows(rows, chosen, *tables, tally, found)
            if valid == len(rows):
                return found[0], found[1]
            observations = rows[valid].tolist()
        raise InputError(
            f"An observation of this system is its {self.components} conditions, worst first "
            "within each part; then unscheduled, 0 or 1; then the residual time over the period, "
            f"from 0 to 1. It is not {shown(observations)}."
        )

    def replaced(self, states: np.ndarray, choices: np.ndarray) -> np.ndarray:
        """How many components each choice replaces, by group."""
        new_replaced, targets = np.divmod(choices, self.size)
        replaced = self.counts[states] - self.counts[targets]
        digits = (
            new_replaced[:, None]
            // self._new_replaced_weights[self.new_groups]
            % self._new_replaced_radices
        )
        replaced[:, self.new_groups] = digits
        return replaced

    def choices_of(self, replaced: np.ndarray) -> np.ndarray:
        """The choice that replaces so many of each group, in each of all the states."""
        counts = self.counts - replaced
        counts[:, self.new_groups] += np.add.reduceat(replaced, self._first_groups, axis=1)
        return self.numbers(counts) + self.size * (replaced @ self._new_replaced_weights)

    def with_failed_replaced(self, choices: np.ndarray) -> np.ndarray:
        """Each choice as it takes effect at a scheduled opportunity."""
        targets = choices % self.size
        return choices - targets + self._without_failed[targets]

    @functools.cached_property
    def _without_failed(self) -> np.ndarray:
        return self.choices_of(self.counts * (self.condition_of == 0))

    def actions(self, states: np.ndarray, choices: np.ndarray) -> np.ndarray:
        """Each choice as an action, which replaces the first components of each group."""
        replaced = self.replaced(states, choices)
        runs = np.stack([replaced, self.counts[states] - replaced], axis=-1).ravel()
        actions = np.tile(np.array([1, 0], np.int8), len(runs) // 2).repeat(runs)
        return actions.reshape(len(states), self.components)

    def possible(self, states: np.ndarray, choices: np.ndarray) -> np.ndarray:
        """Whether each number is a choice that its state has."""
        replaced = self.replaced(states, choices)
        fits = ((replaced >= 0) & (replaced <= self.counts[states])).all(1)
        return fits & (choices >= 0) & (choices // self.size < self._new_replaced_radices.prod())


@functools.lru_cache(maxsize=8)
def states_of(shape: Shape) -> States:
    return States(shape)
