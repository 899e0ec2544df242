"""A batch of systems: the arrays that their kernel works on."""

import collections
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy import empty

from cbm_gym.engine.layout import FAILURES, FLOAT32, TIME
from cbm_gym.engine.pickling import OwnsArrays
from cbm_gym.io.checks import InputError
from cbm_gym.model.component import MAX_CONDITIONS
from cbm_gym.model.system import System, each_component, free_replacements, has_downtime, spares
from cbm_gym.problems.system.dynamics import calls, layout
from cbm_gym.problems.system.dynamics.downtime import available, with_forced

MAX_LIFE_ENTRIES = 500_000_000
TRACED_STEPS = 40


class TracedStep(NamedTuple):
    """One sub-environment's step, up to the opportunity at `time`. Components keep their numbers.

    `leaving` holds, row by row as `SystemSimulator.left` does, the time on the clock at which each
    component left or will leave each condition, in the life that it had during the step. For a
    component that was down throughout, all those times are in the past.
    """

    time: float
    unscheduled: bool
    replaced: np.ndarray
    failed: int | None
    leaving: np.ndarray


class SystemSimulator(OwnsArrays):
    """The state of `size` systems, with the methods of a `ComponentSimulator`.

    Attributes:
        left: By block, row and sub-environment: the time until a component leaves a condition.
            Each component has a row for each of its conditions, from 1 up.
        conditions: By block, component and sub-environment.
        traces: If `traced`, each sub-environment's recent steps.
        ended: If `traced`, by sub-environment: the component that failed last, then its rows of
            `left`.
        arrays: What the kernel is given.
    """

    info_keys: tuple[str, ...] = ("cost", "duration", "failures", "time")

    def __init__(self, system: System, size: int, *, traced: bool = False):
        sojourns = 1 / np.concatenate([part.wear_rates for part in each_component(system)])
        if size * len(sojourns) > MAX_LIFE_ENTRIES:
            raise InputError(
                f"num_envs must be at most {MAX_LIFE_ENTRIES // len(sojourns):,} for this system."
            )
        self._system = system
        self.size = size
        self.width = system.components + 2
        in_block = min(size, layout.BLOCK_SIZE)
        self.blocks = np.zeros(-(-size // in_block), layout.BLOCK)
        self.left = np.zeros((len(self.blocks), len(sojourns), in_block))
        self.conditions = np.ones((len(self.blocks), system.components, in_block), np.uint8)
        self._parts, self._components = _records(system)
        fixed = np.zeros(1, layout.SCRATCH), _rules(system), self._parts, self._components, sojourns
        self.ended = np.zeros((size * traced, 1 + MAX_CONDITIONS))
        places = np.zeros((system.components, in_block), np.uint8)
        self.arrays = (self.blocks, *fixed, self.left, self.conditions, places, self.ended)
        self.output_shapes = (size, self.width), (1 + len(self.info_keys), size)
        self.traces: list[collections.deque[TracedStep]]
        self.traces = [collections.deque(maxlen=TRACED_STEPS) for _ in range(size * traced)]

    def true_observations(self, observations: np.ndarray) -> np.ndarray:
        return observations

    def seed(self, chosen: np.ndarray, seeds: Iterable[int]) -> None:
        words = np.fromiter((seed % 2**64 for seed in seeds), np.uint64, len(chosen))
        calls.seed(chosen, words, self.arrays)

    def streams(self, chosen: np.ndarray) -> list[np.ndarray]:
        return [self.blocks[name][np.divmod(chosen, layout.BLOCK_SIZE)] for name in layout.STREAMS]

    def set_streams(self, chosen: np.ndarray, streams: list[np.ndarray]) -> None:
        for name, words in zip(layout.STREAMS, streams, strict=True):
            self.blocks[name][np.divmod(chosen, layout.BLOCK_SIZE)] = words

    def step(self, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """Observations and outcomes after contiguous int64 actions; None if one is out of range."""
        observation_shape, outcome_shape = self.output_shapes
        observations = empty(observation_shape, FLOAT32)
        outcomes = empty(outcome_shape)
        before = (self.conditions.copy(), self.observe()) if self.traces else None
        if not calls.step_all(actions, observations, outcomes, self.arrays):
            return None
        if before:
            self._trace(with_forced(before[1], actions), before[0], observations, outcomes)
        return observations, outcomes

    def restart(self, chosen: np.ndarray) -> None:
        calls.restart(chosen, self.arrays)
        for i in chosen if self.traces else ():
            self.traces[i].clear()

    def observe(self) -> np.ndarray:
        observations = np.empty(self.output_shapes[0], np.float32)
        calls.observe(observations, self.arrays)
        return observations

    def available(self, observations: np.ndarray, actions: np.ndarray) -> dict[str, np.ndarray]:
        system = self._system
        if not has_downtime(system):
            return {}
        by_part = available(system, observations, actions).T
        return {part.name: column for part, column in zip(system.parts, by_part, strict=True)}

    def render(self, index: int, mode: str) -> str | np.ndarray:
        from cbm_gym.problems.system.display import rendering

        draw = rendering.as_text if mode == "ansi" else rendering.as_pixels
        return draw(list(self.traces[index]), self._system)

    def _trace(
        self,
        actions: np.ndarray,
        before: np.ndarray,
        observations: np.ndarray,
        outcomes: np.ndarray,
    ) -> None:
        for i, trace in enumerate(self.traces):
            b, j = divmod(i, layout.BLOCK_SIZE)
            left = self.left[b, :, j].copy()
            failed = None
            time = float(outcomes[TIME, i])
            left[left == math.inf] = -math.inf
            if outcomes[FAILURES, i]:
                failed = int(self.ended[i, 0])
                row, rows = (int(self._components[name][failed]) for name in ("row", "conditions"))
                left[row : row + rows] = self.ended[i, 1 : 1 + rows]
            # As the kernel does, replace the first components of each condition of a part.
            groups = self._components["part"] * np.uint64(1 + MAX_CONDITIONS) + before[b, :, j]
            order = np.argsort(groups, kind="stable")
            replaced = order[actions[i, np.lexsort((-actions[i], groups[order]))] == 1]
            trace.append(TracedStep(time, bool(observations[i, -2]), replaced, failed, time + left))


def _records(system: System) -> tuple[np.ndarray, np.ndarray]:
    parts = np.zeros(len(system.parts), layout.PART)
    for name in ("count", "conditions", "worst_condition", "cost_failure"):
        parts[name] = [getattr(part, name) for part in system.parts]
    parts["prices"] = [(part.cost_scheduled, part.cost_unscheduled) for part in system.parts]
    parts["spares"] = [spares(part) for part in system.parts]
    parts["cost_downtime"] = [part.cost_downtime or 0.0 for part in system.parts]
    parts["first"] = parts["count"].cumsum() - parts["count"]
    components = np.zeros(system.components, layout.COMPONENT)
    components["part"] = np.repeat(np.arange(len(parts)), parts["count"].astype(int))
    components["conditions"] = parts["conditions"][components["part"]]
    components["row"] = components["conditions"].cumsum() - components["conditions"]
    return parts, components


def _rules(system: System) -> np.ndarray:
    mean_gap = 1 / system.unscheduled_rate if system.unscheduled_rate else math.inf
    setups = system.setup_scheduled, system.setup_unscheduled
    rule = system.period, mean_gap, setups, free_replacements(system), system.overtime
    return np.array([rule], layout.RULES)
