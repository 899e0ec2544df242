"""Where a plan's decisions lead, and what they cost on average.

If each component is replaced independently, the number replaced in each part and condition has a
Poisson-binomial distribution, and these numbers are independent. Replacing a new component costs
money and changes no state, so a state has an outcome for each choice of numbers of its worn ones.
"""

import functools
from typing import NamedTuple

import numpy as np
from numba import boolean, float32, float64, int16
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from cbm_gym.engine.compiled import compiled, inlined
from cbm_gym.model.system import Shape, each_component
from cbm_gym.problems.system.policy import SystemPlan
from cbm_gym.problems.system.solver.process import Process
from cbm_gym.problems.system.solver.states import states_of
from cbm_gym.problems.system.stochastic_policy import AnySystemPlan

# Smaller probabilities count as 0, since arithmetic on subnormal numbers is slow.
_NEGLIGIBLE = 1e-30
_OUTCOMES_AT_ONCE = 2**20


class Outcomes(NamedTuple):
    """Those of a batch of decisions.

    Attributes:
        moves: The probability of each state just after each decision: (decisions, states).
        costs: As `Process.action_costs`, in expectation: (3, decisions).
    """

    moves: csr_array
    costs: np.ndarray


def outcomes_of(
    process: Process,
    plan: AnySystemPlan,
    states: np.ndarray,
    unscheduled: ArrayLike,
    fractions: ArrayLike,
) -> Outcomes:
    size = process.states.size
    shape = len(states), size
    if isinstance(plan, SystemPlan):
        choices = plan.choices_at(states, unscheduled, fractions)
        moves = csr_array((np.ones(len(states)), choices % size, np.arange(len(states) + 1)), shape)
        return Outcomes(moves, process.action_costs(states, choices, unscheduled))
    probabilities = plan.probabilities_at(states, unscheduled, fractions)
    weights, costs = weights_and_costs(process, states, probabilities, unscheduled)
    firsts, targets = reachable(plan.shape)
    sizes = np.diff(firsts)[states]
    bounds = np.append(0, sizes.cumsum())
    entries = np.arange(bounds[-1]) + np.repeat(firsts[states] - bounds[:-1], sizes)
    return Outcomes(csr_array((weights, targets[entries], bounds), shape), costs)


def batches(plan: AnySystemPlan, decisions: int) -> list[slice]:
    """Slices of a batch of decisions, each with few enough outcomes to hold at once."""
    most = 1 if isinstance(plan, SystemPlan) else np.diff(reachable(plan.shape)[0]).max()
    rows = max(_OUTCOMES_AT_ONCE // int(most), 1)
    return [slice(first, first + rows) for first in range(0, decisions, rows)]


@functools.lru_cache(maxsize=8)
def reachable(shape: Shape) -> tuple[np.ndarray, np.ndarray]:
    """Where each state's outcomes start, with one more entry for the end; and their states."""
    states = states_of(shape)
    every = np.arange(states.size)
    owners = targets = every
    for worn in states.worn_groups.tolist():
        counts = states.counts[:, worn].astype(np.int64)
        present = np.flatnonzero(counts)
        renewed = every.copy()
        renewed[present] = states.moved(present, worn, states.new_groups[states.part_of[worn]])
        after = [every]
        for _ in range(counts.max()):
            after.append(renewed[after[-1]])
        sizes = counts[owners] + 1
        replaced = np.arange(sizes.sum()) - np.repeat(sizes.cumsum() - sizes, sizes)
        targets = np.array(after)[replaced, targets.repeat(sizes)]
        owners = owners.repeat(sizes)
    return np.searchsorted(owners, np.arange(states.size + 1)), targets.astype(np.uint32)


def weights_and_costs(
    process: Process, states: np.ndarray, probabilities: np.ndarray, unscheduled: ArrayLike
) -> tuple[np.ndarray, np.ndarray]:
    """The probabilities of each decision's `reachable` states, end to end; and its `costs`.

    `probabilities` has the shape (decisions, components).
    """
    system = process.system
    counts = process.states.counts
    is_worn = np.ones(counts.shape[1], bool)
    is_worn[process.states.new_groups] = False
    weights = np.empty(np.diff(reachable(process.states.shape)[0])[states].sum())
    # With a crew for everything there is no overtime, and only the probability of none is needed.
    crew = process.crew if process.crew < system.components else 0
    fewest = np.empty((len(states), max(crew, 1)))
    _fill(
        np.ascontiguousarray(counts[states], np.int16),
        np.ascontiguousarray(probabilities, np.float32),
        is_worn,
        np.empty(system.components + 1),
        weights,
        fewest,
    )
    each = [(part.cost_scheduled, part.cost_unscheduled, 1) for part in each_component(system)]
    at_scheduled, at_unscheduled, replaced = (probabilities @ np.array(each, float)).T
    beyond_crew = replaced - crew + fewest[:, :crew] @ np.arange(crew, 0.0, -1)
    costs = [
        np.where(unscheduled, at_unscheduled, at_scheduled),
        (1 - fewest[:, 0]) * np.where(unscheduled, *process.setups[::-1]),
        beyond_crew.clip(0) * system.overtime * (process.crew < system.components),
    ]
    return weights, np.array(costs)


@compiled(int16[:, ::1], float32[:, ::1], boolean[::1], float64[::1], float64[::1], float64[:, ::1])
def _fill(
    counts: np.ndarray,
    probabilities: np.ndarray,
    is_worn: np.ndarray,
    scratch: np.ndarray,
    weights: np.ndarray,
    fewest: np.ndarray,
) -> None:
    """`fewest[i, m]` gets the probability that decision i replaces m components in all."""
    start = 0
    for i in range(len(counts)):
        _poisson_binomial(probabilities[i], fewest[i])
        weights[start] = 1.0
        size = 1
        first = 0
        for column in range(counts.shape[1]):
            count = counts[i, column]
            if count and is_worn[column]:
                _poisson_binomial(probabilities[i, first : first + count], scratch[: count + 1])
                # An outer product in place, so from the end.
                for outcome in range(size - 1, -1, -1):
                    weight = weights[start + outcome]
                    for m in range(count + 1):
                        product = weight * scratch[m]
                        at = start + outcome * (count + 1) + m
                        weights[at] = product if product > _NEGLIGIBLE else 0.0
                size *= count + 1
            first += count
        start += size


@inlined
def _poisson_binomial(probabilities: np.ndarray, distribution: np.ndarray) -> None:
    """As many of the first terms as `distribution` holds, by one convolution for each trial."""
    for m in range(len(distribution)):
        distribution[m] = 0.0
    distribution[0] = 1.0
    for k in range(len(probabilities)):
        p = np.float64(probabilities[k])
        for m in range(min(k + 1, len(distribution) - 1), 0, -1):
            distribution[m] += p * (distribution[m - 1] - distribution[m])
        distribution[0] *= 1 - p
