"""From a system's policy that can only be asked, to a plan: ask on a grid, then bisect."""

from collections.abc import Callable

import numpy as np

from cbm_gym.io.checks import InputError
from cbm_gym.model.system import System, shape_of
from cbm_gym.policies.system.plan import TICKS, SystemPlan
from cbm_gym.policies.system.states import States, states_of

MAX_SWITCHES = 5_000_000
_FEWEST_CELLS, _MOST_CELLS, _GRID_QUESTIONS = 128, 1024, 700_000
# Small enough that a network's layers stay in the processor's cache.
_ENTRIES_IN_BATCH = 2**18

# From a batch of observations to whether each component is replaced.
Decide = Callable[[np.ndarray], np.ndarray]


def grid_cells(states: int) -> int:
    """No stretch that is longer than the period over this is ever missed."""
    fitting = 2 ** max((_GRID_QUESTIONS // states).bit_length() - 1, 0)
    return min(max(fitting, _FEWEST_CELLS), _MOST_CELLS)


def plan_of(
    decide: Decide,
    system: System,
    progress: Callable[[float], None] = lambda share: None,
    cells: int | None = None,
    finest: int = 1,
) -> SystemPlan:
    """Each switch is placed to within `finest` ticks, starting from a grid of `cells`."""
    states = states_of(shape_of(system))
    every = np.arange(states.size)
    if not system.has_schedule:
        return SystemPlan.timeless(states.shape, every, _choices(decide, states, every, True, 1.0))

    def ask(keys: np.ndarray) -> np.ndarray:
        return _choices(decide, states, keys // TICKS, True, (keys % TICKS + 0.5) / TICKS)

    width = TICKS // (cells or grid_cells(states.size))
    ticks = np.minimum(np.arange(0, TICKS + 1, width), TICKS - 1)
    low = every * TICKS
    first = before = ask(low)
    found = []
    for k in range(1, len(ticks)):  # A column at a time, since the whole grid can be large.
        high = every * TICKS + ticks[k]
        after = ask(high)
        found.append(np.stack([low, high, before, after])[:, before != after])
        low, before = high, after
        progress(k / len(ticks) / 2)
    # Each column is a span of keys, and the choices at its ends, which differ.
    spans, halvings = np.hstack(found), (width // finest).bit_length() - 1
    for halving in range(halvings):
        if spans.shape[1] > MAX_SWITCHES:
            raise InputError(
                f"The policy switches too often to score exactly: the limit is {MAX_SWITCHES:,} "
                "switches in all the states together. Use cbm_gym.simulate."
            )
        middle = (spans[0] + spans[1]) // 2
        between = ask(middle)
        lower, upper = spans.copy(), spans
        lower[1], lower[3], upper[0], upper[2] = middle, between, middle, between
        spans = np.hstack([half[:, half[2] != half[3]] for half in (lower, upper)])
        progress((1 + halving / halvings) / 2)
    keys = np.concatenate([every * TICKS, (spans[0] + spans[1] + 1) // 2])
    scheduled = _choices(decide, states, every, False, 0.0)
    return SystemPlan(states.shape, scheduled, keys, np.concatenate([first, spans[3]]))


def _choices(
    decide: Decide, states: States, asked: np.ndarray, unscheduled: bool, shares: np.ndarray | float
) -> np.ndarray:
    shares, choices = np.broadcast_to(shares, asked.shape), np.empty(len(asked), np.int64)
    rows = max(_ENTRIES_IN_BATCH // max(states.components, 64), 1)
    for first in range(0, len(asked), rows):
        batch = slice(first, first + rows)
        observations = states.observations(asked[batch], unscheduled, shares[batch])
        choices[batch] = states.read(observations, decide(observations))[1]
    return choices
