"""A batch of components under one model: the arrays that the kernel works on."""

import math
from collections.abc import Iterable

import numpy as np

from cbm_gym.engine.layout import FLOAT32
from cbm_gym.engine.pickling import OwnsArrays
from cbm_gym.model.component import Model, prices
from cbm_gym.problems.component.dynamics import calls, layout, wide

TRACE_EVENTS = 200
# From this size on, a step uses two threads.
WIDE = 2**17
_INFO_KEYS = ("cost", "duration", "failures", "time", "time_since_failure")


class ComponentSimulator(OwnsArrays):
    """The state of `size` components.

    Attributes:
        rates: The unscheduled rate, then the wear rates. Its shape is (size, 1 + n) if the batch
            is `monitored`, and otherwise one row serves all.
        monitor: The time in each condition, the exits from each, and the count of unscheduled
            opportunities. Its shape is (size, 2n + 1), with no rows unless `monitored`.
        trace: Recent events, of shape (size, 1 + TRACE_EVENTS, 3), with no rows unless `traced`.
        arrays: What the kernel is given.
    """

    def __init__(self, model: Model, size: int, *, monitored: bool = False, traced: bool = False):
        self.size = size
        self._model = model
        self.info_keys: tuple[str, ...] = _INFO_KEYS if model.sensor else _INFO_KEYS[:-1]
        self.blocks = np.zeros(-(-size // layout.BLOCK_SIZE), layout.BLOCK)
        rates = [model.unscheduled_rate, *model.wear_rates]
        self.rates = np.tile(rates, (size if monitored else 1, 1))
        self.monitor = np.zeros((size * monitored, 2 * model.conditions + 1))
        self.trace = np.zeros((size * traced, 1 + TRACE_EVENTS, 3))
        self.width = 3 + monitored * self.monitor.shape[1]
        self.inputs_width = 3 * model.conditions  # That of `ConditionInputs`.
        step = np.zeros(1, layout.STEP)
        self.arrays = (self.blocks, step, _rules(model), self.rates, self.monitor, self.trace)
        self.output_shapes = (size, self.width), (1 + len(self.info_keys), size)

    def conditions(self) -> np.ndarray:
        """The true conditions, whatever the sensor reads."""
        return self._field("condition").copy()

    def true_observations(self, observations: np.ndarray) -> np.ndarray:
        if "time_since_failure" not in self.info_keys:
            return observations
        return np.column_stack([self._field("condition"), observations[:, 1:]])

    def seed(self, chosen: np.ndarray, seeds: Iterable[int]) -> None:
        words = np.fromiter((seed % 2**64 for seed in seeds), np.uint64, len(chosen))
        calls.seed(chosen, words, self.arrays)

    def streams(self, chosen: np.ndarray) -> list[np.ndarray]:
        return [self.blocks[name][np.divmod(chosen, layout.BLOCK_SIZE)] for name in layout.STREAMS]

    def set_streams(self, chosen: np.ndarray, streams: list[np.ndarray]) -> None:
        for name, words in zip(layout.STREAMS, streams, strict=True):
            self.blocks[name][np.divmod(chosen, layout.BLOCK_SIZE)] = words

    def uniform(self, chosen: np.ndarray, count: int) -> np.ndarray:
        draws = np.empty((len(chosen), count))
        calls.fill_uniform(chosen, draws, self.arrays)
        return draws

    def step(self, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """Observations and outcomes after contiguous int64 actions; None if one is out of range."""
        observations = np.empty(self.output_shapes[0], FLOAT32)
        outcomes = np.empty(self.output_shapes[1])
        if self.size >= WIDE:
            in_range = wide.step_all(actions, observations, outcomes, self.arrays)
        else:
            in_range = calls.step_all(actions, observations, outcomes, 0.0, 0.0, self.arrays)
        return (observations, outcomes) if in_range else None

    def restart(self, chosen: np.ndarray) -> None:
        calls.restart(chosen, self.arrays)

    def observe(self) -> np.ndarray:
        """What the last step showed. In NumPy, since compiling it would delay the first start."""
        observations = np.ones(self.output_shapes[0], np.float32)
        observations[:, 0] = self._field("reading")
        observations[:, 1] = self._field("unscheduled")
        if (period := self.arrays[2]["period"][0]) < math.inf:
            observations[:, 2] = self._field("residual") / period * observations[:, 1]
        if len(self.monitor):
            observations[:, 3:] = self.monitor
        return observations

    def available(self, observations: np.ndarray, actions: np.ndarray) -> dict[str, np.ndarray]:
        return {}

    def render(self, index: int, mode: str) -> str | np.ndarray:
        from cbm_gym.problems.component.display import rendering

        draw = rendering.as_text if mode == "ansi" else rendering.as_pixels
        return draw(self.events(index), self._model.conditions)

    def _field(self, name: str) -> np.ndarray:
        return self.blocks[name].reshape(-1)[: self.size]

    def events(self, i: int) -> np.ndarray:
        """The recent events of sub-environment i in order, as rows of time, condition and kind."""
        count = int(self.trace[i, 0, 0])
        ring = self.trace[i, 1:]
        return ring[np.arange(max(0, count - len(ring)), count) % len(ring)]


def _rules(model: Model) -> np.ndarray:
    rules = np.zeros(1, layout.RULES)
    rule = rules[0]
    n = rule["conditions"] = model.conditions
    rule["actions"] = model.actions
    rule["period"] = model.period
    rule["cost_failure"] = model.cost_failure
    rule["prices"][:, : model.actions] = prices(model)
    if model.repair:
        rule["repair_success"] = model.repair.success
        rule["repair_levels"] = model.repair.levels
    if model.sensor:
        sums = np.cumsum(model.sensor, axis=1)
        rule["has_sensor"] = True
        rule["sensor_sums"][:n, :n] = sums / sums[:, -1:]
    return rules
