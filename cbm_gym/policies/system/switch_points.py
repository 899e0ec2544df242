"""From a system's policy that can only be asked, to a plan: ask on a grid, then bisect."""

import functools
from collections.abc import Callable

import numpy as np

from cbm_gym.model.system import System, shape_of
from cbm_gym.policies.asking import guard
from cbm_gym.policies.asking.asked import AskedPolicy
from cbm_gym.policies.asking.guard import Ask
from cbm_gym.policies.plan import Plan
from cbm_gym.policies.protocols import ROLLS_DICE, NoExactScore, Policy
from cbm_gym.policies.system.plan import MAX_SWITCHES, TICKS, SystemPlan
from cbm_gym.policies.system.states import States, states_of

_FEWEST_CELLS, _MOST_CELLS, _GRID_QUESTIONS = 128, 1024, 700_000
# Small enough that a network's layers stay in the processor's cache.
_ENTRIES_IN_BATCH = 2**18
_ROUGH_CELLS, _ROUGH_TICKS = 16, TICKS // 512
_SWITCHES_CHECKED, _POINTS_AT_ONCE = 8, 2**15


def as_plan(policy: Policy, system: System, progress: Callable[[float], None]) -> SystemPlan:
    if isinstance(policy, Plan | SystemPlan):
        return policy.fitted_to(system)  # type: ignore[return-value]  # A component's refuses.
    assert isinstance(policy, AskedPolicy)
    ask = policy.probabilities
    plan = plan_of(ask if policy.answerer.vetted else guard.refusing_dice(ask), system, progress)
    owners, ticks = np.divmod(plan.keys[plan.keys % TICKS > 0], TICKS)
    some = slice(None, None, 1 + len(owners) // (_SWITCHES_CHECKED + 1))
    switches = plan.states.observations(owners[some], True, ticks[some] / TICKS)
    expected = functools.partial(_expected, plan, ask, system.has_schedule)
    if found := guard.disagreement(policy, expected, guard.beside(switches, system)):
        raise guard.unsteady(found)
    return plan


def rough_plan(policy: Policy, system: System) -> SystemPlan:
    if isinstance(policy, Plan | SystemPlan):
        return as_plan(policy, system, lambda share: None)
    ask = guard.refusing_dice(policy.probabilities)
    return plan_of(ask, system, cells=_ROUGH_CELLS, finest=_ROUGH_TICKS)


def _expected(
    plan: SystemPlan, ask: Ask, has_schedule: bool, observations: np.ndarray
) -> np.ndarray:
    """The plan's answers; but the policy's own, in a stretch too narrow for the grid to see.

    That is no sign of memory, as long as the policy still agrees with the plan on the grid.
    """
    if not has_schedule:
        return plan.probabilities(observations)
    states, width = plan.states, TICKS // grid_cells(plan.states.size)
    owners, unscheduled = states.read(observations)[0], observations[:, -2]
    below = (observations[:, -1] * TICKS).astype(int) // width * width
    steady = unscheduled == 1
    for tick in (below, below + width):
        shares = (np.minimum(tick, TICKS - 1) + 0.5) / TICKS
        steady &= _choices(ask, states, owners, True, shares) == plan.choices_at(owners, 1, shares)
    return np.where(steady[:, None], ask(observations), plan.probabilities(observations))


def grid_cells(states: int) -> int:
    """No stretch that is longer than the period over this is ever missed."""
    fitting = 2 ** max((_GRID_QUESTIONS // states).bit_length() - 1, 0)
    return min(max(fitting, _FEWEST_CELLS), _MOST_CELLS)


def plan_of(
    decide: Ask,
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
    first, found = np.empty(states.size, np.int64), []
    for some in np.array_split(every, -(-states.size * len(ticks) // _POINTS_AT_ONCE)):
        grid = some[:, None] * TICKS + ticks
        answers = ask(grid.ravel()).reshape(grid.shape)
        first[some], (x, k) = answers[:, 0], np.nonzero(np.diff(answers))
        found.append(np.stack([grid[x, k], grid[x, k + 1], answers[x, k], answers[x, k + 1]]))
        progress(some[-1] / states.size / 2)
    # Each column is a span of keys, and the choices at its ends, which differ.
    spans, halvings = np.hstack(found), (width // finest).bit_length() - 1
    for halving in range(halvings):
        if spans.shape[1] > MAX_SWITCHES:
            raise NoExactScore(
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
    decide: Ask, states: States, asked: np.ndarray, unscheduled: bool, shares: np.ndarray | float
) -> np.ndarray:
    shares, choices = np.broadcast_to(shares, asked.shape), np.empty(len(asked), np.int64)
    rows = max(_ENTRIES_IN_BATCH // max(states.components, 64), 1)
    for first in range(0, len(asked), rows):
        batch = slice(first, first + rows)
        observations = states.observations(asked[batch], unscheduled, shares[batch])
        chances = decide(observations)
        replaced = chances > 0
        if (chances != replaced).any():
            raise NoExactScore(ROLLS_DICE)
        choices[batch] = states.read(observations, replaced)[1]
    return choices
