"""A batch of systems: the arrays that their kernel works on."""

import collections
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from cbm_gym.io.checks import InputError
from cbm_gym.model.component import MAX_CONDITIONS
from cbm_gym.model.system import System, each_component, free_replacements
from cbm_gym.simulator import system_kernel as kernel
from cbm_gym.simulator.layout import FAILURES, TIME

MAX_LIFE_ENTRIES = 500_000_000
TRACED_STEPS = 40
# A block's lives should stay in the processor's cache for its whole step.
_ENTRIES_IN_BLOCK = 2**15


class TracedStep(NamedTuple):
    """One member's step, up to the opportunity at `time`. Components keep their own numbers.

    `leaving` holds, row by row as `SystemFleet.left` does, the time on the clock at which each
    component left or will leave each condition, in the life that it had during the step.
    """

    time: float
    unscheduled: bool
    replaced: np.ndarray
    failed: int | None
    leaving: np.ndarray


class SystemFleet:
    """The state of `size` systems, with the methods of a `Fleet`.

    Attributes:
        left: By block, row and member: the time until a component leaves a condition. Each
            component has a row for each of its conditions, from the worst.
        conditions: By block, component and member.
        places: The same, for where each component stands in the observation and the action.
        traces: If `traced`, each member's recent steps.
        ended: If `traced`, the component that failed last in each member, then its rows of `left`.
        arrays: What the kernel is given.
    """

    info_keys = ("cost", "duration", "failures", "time")

    def __init__(self, system: System, size: int, *, traced: bool = False):
        sojourns = 1 / np.concatenate([part.wear_rates for part in each_component(system)])
        if size * len(sojourns) > MAX_LIFE_ENTRIES:
            raise InputError(
                f"num_envs must be at most {MAX_LIFE_ENTRIES // len(sojourns):,} for this system."
            )
        self.size, self.width = size, system.components + 2
        fitting = max(_ENTRIES_IN_BLOCK // len(sojourns) // 32, 1) * 32
        self._in_block = min(size, fitting, kernel.MOST_IN_BLOCK)
        self.blocks = np.zeros(-(-size // self._in_block), kernel.BLOCK)
        self.left = np.zeros((len(self.blocks), len(sojourns), self._in_block))
        self.conditions = np.ones((len(self.blocks), system.components, self._in_block), np.uint8)
        self.places = np.zeros(self.conditions.shape, np.uint16)
        self._components = _components(system)
        fixed = np.zeros(1, kernel.SCRATCH), _rules(system), self._components, sojourns
        self.ended = np.zeros((size * traced, 1 + MAX_CONDITIONS))
        self.arrays = (self.blocks, *fixed, self.left, self.conditions, self.places, self.ended)
        self.output_shapes = (size, self.width), (1 + len(self.info_keys), size)
        self.traces: list[collections.deque[TracedStep]]
        self.traces = [collections.deque(maxlen=TRACED_STEPS) for _ in range(size * traced)]

    def seed(self, chosen: np.ndarray, seeds: Iterable[int]) -> None:
        words = np.fromiter((seed % 2**64 for seed in seeds), np.uint64, len(chosen))
        kernel.seed(chosen, words, self.arrays)

    def streams(self, chosen: np.ndarray) -> list[np.ndarray]:
        return [self.blocks[name][np.divmod(chosen, self._in_block)] for name in kernel.STREAMS]

    def set_streams(self, chosen: np.ndarray, streams: list[np.ndarray]) -> None:
        for name, words in zip(kernel.STREAMS, streams, strict=True):
            self.blocks[name][np.divmod(chosen, self._in_block)] = words

    def step(self, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """Observations and figures after contiguous int64 actions; None if one is out of range."""
        outputs = np.empty(self.output_shapes[0], np.float32), np.empty(self.output_shapes[1])
        places = self.places.copy() if self.traces else self.places
        if not kernel.step_all(actions, *outputs, self.arrays):
            return None
        if self.traces:
            self._trace(actions, places, *outputs)
        return outputs

    def restart(self, chosen: np.ndarray) -> None:
        kernel.restart(chosen, self.arrays)
        for i in chosen if self.traces else ():
            self.traces[i].clear()

    def observe(self) -> np.ndarray:
        observations = np.empty(self.output_shapes[0], np.float32)
        kernel.observe(observations, self.arrays)
        return observations

    def _trace(
        self, actions: np.ndarray, places: np.ndarray, observations: np.ndarray, figures: np.ndarray
    ) -> None:
        for i, trace in enumerate(self.traces):
            b, j = divmod(i, self._in_block)
            left, failed, time = self.left[b, :, j].copy(), None, float(figures[TIME, i])
            if figures[FAILURES, i]:
                failed = int(self.ended[i, 0])
                row, rows = (int(self._components[name][failed]) for name in ("row", "conditions"))
                left[row : row + rows] = self.ended[i, 1 : 1 + rows]
            replaced = np.flatnonzero(actions[i, places[b, :, j]])
            trace.append(TracedStep(time, bool(observations[i, -2]), replaced, failed, time + left))


def _components(system: System) -> np.ndarray:
    parts = each_component(system)
    components = np.zeros(len(parts), kernel.COMPONENT)
    components["conditions"] = [part.conditions for part in parts]
    components["row"] = components["conditions"].cumsum() - components["conditions"]
    counts = np.array([part.count for part in system.parts])
    components["alike"][counts.cumsum() - counts] = counts
    components["cost_failure"] = [part.cost_failure for part in parts]
    components["prices"] = [(part.cost_scheduled, part.cost_unscheduled) for part in parts]
    return components


def _rules(system: System) -> np.ndarray:
    mean_gap = 1 / system.unscheduled_rate if system.unscheduled_rate else math.inf
    setups = system.setup_scheduled, system.setup_unscheduled
    rule = system.period, mean_gap, setups, free_replacements(system), system.overtime
    return np.array([rule], kernel.RULES)
