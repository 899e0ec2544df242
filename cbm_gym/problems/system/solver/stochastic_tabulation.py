"""From a stochastic policy to its table: query it on a grid, and bisect wherever it bends."""

from collections.abc import Callable

import numpy as np

from cbm_gym.core.evaluator import NoExactScore
from cbm_gym.problems.system.policy import TICKS
from cbm_gym.problems.system.solver.process import Process
from cbm_gym.problems.system.stochastic_policy import MAX_PROBABILITIES, StochasticSystemPlan

# Outcomes of all states, times steps of a period: what a stochastic plan's sweeps hold in memory.
MAX_WEIGHTS = 25_000_000
# A line between knots is off by about an eighth of the second difference.
BEND = 2e-5
_RISE = 0.05
_POINTS_AT_ONCE = 2**15


def most_steps(process: Process) -> int:
    """The most steps of a period that a stochastic plan can afford. It refuses too few."""
    worn = process.states.counts[:, process.states.worn_groups]
    most = int(MAX_WEIGHTS // (worn + 1.0).prod(1).sum())
    if most < process.steps:
        raise NoExactScore(
            "The policy is stochastic, and this system is too large to score such a policy "
            "exactly: its states together may have at most "
            f"{MAX_WEIGHTS // process.steps:,} choices of how many worn components to replace. "
            "Score its greedy actions, or use cbm_gym.simulate."
        )
    return most


def tabulate_stochastic(
    query: Callable[[np.ndarray, bool, np.ndarray | float], np.ndarray],
    process: Process,
    progress: Callable[[float], None],
    intervals: int,
    bend: float,
) -> StochasticSystemPlan:
    """`query` maps states, whether unscheduled, and residual fractions to probabilities."""
    states = process.states
    every = np.arange(states.size)
    most_steps(process)
    if not process.system.has_schedule:
        always = query(every, True, 1.0)
        return StochasticSystemPlan(states.shape, np.zeros_like(always), every * TICKS, always)

    keys: list[np.ndarray] = []
    found: list[np.ndarray] = []

    def add(knots: np.ndarray) -> np.ndarray:
        if (sum(map(len, keys)) + len(knots)) * states.components > MAX_PROBABILITIES:
            raise NoExactScore(
                "The policy's probabilities vary too much to score exactly: the limit is a table "
                f"of {MAX_PROBABILITIES:,} of them. Use cbm_gym.simulate."
            )
        keys.append(knots)
        found.append(query(knots // TICKS, True, (knots % TICKS + 0.5) / TICKS))
        return found[-1]

    ticks = np.minimum(np.arange(0, TICKS + 1, TICKS // intervals), TICKS - 1)
    for some in np.array_split(every, -(-states.size * len(ticks) // _POINTS_AT_ONCE)):
        grid = some[:, None] * TICKS + ticks
        outputs = add(grid.ravel()).reshape(*grid.shape, -1)
        bent = np.pad((np.abs(np.diff(outputs, 2, axis=1)) > bend).any(-1), ((0, 0), (1, 1)))
        x, k = np.nonzero(bent[:, :-1] | bent[:, 1:])
        spans = np.array([grid[x, k], grid[x, k + 1]])
        ends = np.array([outputs[x, k], outputs[x, k + 1]])
        while spans.size:
            middles = spans.sum(0) // 2
            between = add(middles)
            rough = (np.abs(ends.sum(0) - 2 * between) > bend) | (np.abs(ends[1] - ends[0]) > _RISE)
            spans = np.hstack([[spans[0], middles], [middles, spans[1]]])
            ends = np.hstack([[ends[0], between], [between, ends[1]]])
            again = np.tile(rough.any(1), 2) & (spans[1] - spans[0] > 1)
            again &= (ends[0] != ends[1]).any(1)
            spans = spans[:, again]
            ends = ends[:, again]
        progress(some[-1] / states.size)
    scheduled = query(every, False, 0.0)
    return StochasticSystemPlan(states.shape, scheduled, np.concatenate(keys), np.vstack(found))
