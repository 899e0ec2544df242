"""From a system's policy to a `SystemPlan`: query it on a grid, then bisect each switch."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from cbm_gym.core.agent import Query
from cbm_gym.core.evaluator import NoExactScore
from cbm_gym.model.system import System, shape_of
from cbm_gym.problems.system.policy import MAX_SWITCHES, TICKS, SystemPlan
from cbm_gym.problems.system.solver.process import process_of
from cbm_gym.problems.system.solver.states import States, states_of
from cbm_gym.problems.system.solver.stochastic_tabulation import BEND, tabulate_stochastic
from cbm_gym.problems.system.stochastic_policy import AnySystemPlan

_FEWEST_INTERVALS = 128
_MOST_INTERVALS = 1024
_GRID_QUERIES = 700_000
# Small enough that a network's layers stay in the processor's cache.
_ENTRIES_IN_BATCH = 2**18
_POINTS_AT_ONCE = 2**15


class _IsStochastic(Exception):
    pass


def grid_intervals(states: int) -> int:
    """No interval that is longer than the period over this is ever missed."""
    fitting = 2 ** max((_GRID_QUERIES // states).bit_length() - 1, 0)
    return min(max(fitting, _FEWEST_INTERVALS), _MOST_INTERVALS)


def tabulate(
    query: Query,
    system: System,
    progress: Callable[[float], None] = lambda fraction: None,
    intervals: int | None = None,
    finest: int = 1,
) -> AnySystemPlan:
    """Each switch is placed to within `finest` ticks, starting from a grid of `intervals`."""
    states = states_of(shape_of(system))
    intervals = intervals or grid_intervals(states.size)

    def probabilities(*decisions: Any) -> np.ndarray:
        found = [outputs for _, outputs in _batches(query, states, *decisions)]
        return np.concatenate(found, dtype=np.float32)

    try:
        return _deterministic(query, system, progress, intervals, finest)
    except _IsStochastic:
        bend = max(BEND, finest / TICKS)
    return tabulate_stochastic(probabilities, process_of(system), progress, intervals, bend)


def _deterministic(
    query: Query, system: System, progress: Callable[[float], None], intervals: int, finest: int
) -> SystemPlan:
    states = states_of(shape_of(system))
    every = np.arange(states.size)
    if not system.has_schedule:
        return SystemPlan.timeless(states.shape, every, _choices(query, states, every, True, 1.0))

    def choices_at(keys: np.ndarray) -> np.ndarray:
        return _choices(query, states, keys // TICKS, True, (keys % TICKS + 0.5) / TICKS)

    width = TICKS // intervals
    ticks = np.minimum(np.arange(0, TICKS + 1, width), TICKS - 1)
    scheduled = _choices(query, states, every, False, 0.0)
    first = np.empty(states.size, np.int64)
    found = []
    for some in np.array_split(every, -(-states.size * len(ticks) // _POINTS_AT_ONCE)):
        grid = some[:, None] * TICKS + ticks
        choices = choices_at(grid.ravel()).reshape(grid.shape)
        first[some] = choices[:, 0]
        x, k = np.nonzero(np.diff(choices))
        found.append(np.stack([grid[x, k], grid[x, k + 1], choices[x, k], choices[x, k + 1]]))
        progress(some[-1] / states.size / 2)
    # Each column is a span of keys, and the choices at its ends, which differ.
    spans = np.hstack(found)
    halvings = (width // finest).bit_length() - 1
    for halving in range(halvings):
        if spans.shape[1] > MAX_SWITCHES:
            raise NoExactScore(
                f"The policy switches too often to score exactly: the limit is {MAX_SWITCHES:,} "
                "switches in all the states together. Use cbm_gym.simulate."
            )
        middle = (spans[0] + spans[1]) // 2
        between = choices_at(middle)
        lower, upper = spans.copy(), spans
        lower[1] = middle
        lower[3] = between
        upper[0] = middle
        upper[2] = between
        spans = np.hstack([half[:, half[2] != half[3]] for half in (lower, upper)])
        progress((1 + halving / halvings) / 2)
    keys = np.concatenate([every * TICKS, (spans[0] + spans[1] + 1) // 2])
    return SystemPlan(states.shape, scheduled, keys, np.concatenate([first, spans[3]]))


def _batches(
    query: Query,
    states: States,
    indices: np.ndarray,
    unscheduled: bool,
    fractions: np.ndarray | float,
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Observations, and the policy's probabilities for them."""
    fractions = np.broadcast_to(fractions, indices.shape)
    rows = max(_ENTRIES_IN_BATCH // max(states.components, 64), 1)
    for first in range(0, len(indices), rows):
        batch = slice(first, first + rows)
        observations = states.observations(indices[batch], unscheduled, fractions[batch])
        yield observations, query(observations)


def _choices(query: Query, states: States, *decisions: Any) -> np.ndarray:
    choices = [np.zeros(0, np.int64)]
    for observations, probabilities in _batches(query, states, *decisions):
        replaced = probabilities > 0
        if (probabilities != replaced).any():
            raise _IsStochastic
        choices.append(states.read(observations, replaced)[1])
    return np.concatenate(choices)
