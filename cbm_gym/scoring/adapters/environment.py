"""A copy of the user's environment, played on the real simulator or queried on a scripted one."""

import inspect
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NoReturn

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode

from cbm_gym.core.evaluator import NoExactScore
from cbm_gym.core.problem import Problem
from cbm_gym.engine.layout import DURATION, TIME
from cbm_gym.engine.loop import Environment
from cbm_gym.engine.recording import RecordingSimulator
from cbm_gym.engine.seeds import distinct_seeds
from cbm_gym.io.checks import InputError
from cbm_gym.scoring.adapters import layers as known
from cbm_gym.scoring.adapters.batches import Batch, copied, joined, select
from cbm_gym.scoring.adapters.fees import Meter, Verdict
from cbm_gym.scoring.adapters.layers import COSTS, Layer

_SHORTEST_EPISODE = 100
_MOST_SCRIPTED_CALLS = 100


class EnvironmentCopy(Environment):
    """Every layer runs as it does for the user, whichever library's interface it has.

    Attributes:
        single: Whether it is no vector.
        size: The number of sub-environments.
        starts: Which of them have just started an episode.
    """

    def __init__(self, env: Layer, verdicts: dict[int, Verdict]):
        self._env = env
        self._layers = list(known.every_layer(env))
        self._cores = [layer for layer in self._layers if not known.inner_layers(layer)]
        self._sizes = [core._simulator.size for core in self._cores]
        self._width = self._cores[0]._problem.observation_space.shape[0]
        self._masks = _mask_function(env)
        self._counts_renewals = bool(verdicts)
        self._is_vec_env = known.is_vec_env(env)
        self.single = isinstance(env, gym.Env)
        self.size = sum(self._sizes)
        self.starts: Any = True
        self._meters: dict[int, list[Meter]] = {depth: [] for depth in verdicts}
        for layer in self._layers:
            _prepare(layer)
            if "_taken" in vars(layer):
                layer._watch(known.noting_actions)
            depth = _depth(layer)
            if depth in verdicts and COSTS in known.effects_of(layer):
                self._meters[depth].append(Meter(layer, verdicts[depth]))

    # Playing on the real simulator.

    def reset(self, problem: Problem, seeds: list[int]) -> tuple[Any, Any]:
        """Sub-environments beyond the seeds are played too, and are not counted."""
        every = iter([*seeds, *distinct_seeds(seeds[0], self.size - len(seeds))])
        self.simulators = []
        for k, (core, size) in enumerate(zip(self._cores, self._sizes, strict=True)):
            own = [next(every) for _ in range(size)]
            simulator = RecordingSimulator(problem, own, self._width, bool(core.render_mode))
            self.simulators.append(simulator)
            core._use_simulator(simulator)
            core.np_random = np.random.default_rng(own[0])
            for meter in self._meters.get(0, [])[k : k + 1]:
                meter.note_simulator(simulator)
        self._truncations = 0
        self._has_horizon = problem.scales.horizon < math.inf
        self.starts = True
        return self._reset(seeds[0])

    def step(self, action: Any) -> tuple[Any, Any]:
        if not self.single:
            return self._step_vector(action)
        observation, _, terminated, truncated, info = self._env.step(action)
        self.starts = terminated or truncated
        if self.starts and not self.simulators[0].finished:
            self._truncations += bool(truncated)
            return self._reset()
        return observation, info

    def _step_vector(self, actions: Batch) -> tuple[Batch, Any]:
        observations, _, *ends, info = self._env.step(actions)
        self.starts = np.logical_or.reduce(ends)
        if not self.starts.any():
            return observations, info
        truncated = (
            [each.get("TimeLimit.truncated") for each in info] if self._is_vec_env else ends[1]
        )
        self._truncations += int(np.count_nonzero(truncated))
        metadata = {} if self._is_vec_env else self._env.metadata
        if metadata.get("autoreset_mode") is AutoresetMode.DISABLED:
            return self._env.reset(options={"reset_mask": self.starts})
        return observations, info

    def check(self) -> None:
        if list(map(id, known.every_layer(self._env))) != list(map(id, self._layers)):
            raise InputError(
                "A wrapper replaces its inner environment, so its steps cannot be checked. Give an "
                "environment whose wrappers keep the one that they were made with."
            )
        steps = sum(simulator.steps * simulator.size for simulator in self.simulators)
        if not steps:
            raise InputError(
                "No step reaches the simulator through this environment, so its costs cannot be "
                "checked. A wrapper must call self.env.step, and a subclass super().step."
            )
        renewals = sum(simulator.restarts for simulator in self.simulators) - self._truncations
        # A vector restarts the runs that have reached the horizon.
        allowed = 2 + self.size * self._has_horizon + steps / _SHORTEST_EPISODE
        if self._counts_renewals and renewals > allowed:
            raise InputError(
                f"A wrapper terminates episodes within {_SHORTEST_EPISODE} decisions. Each reset "
                "renews the components for free, so what is paid there is not the long-run cost. "
                "For that cost, give an environment without the wrapper, or the scenario."
            )
        for meters in self._meters.values():
            for meter in meters:
                meter.flush()

    def fees(self) -> np.ndarray:
        nothing = [np.zeros((3, self.size))]
        rows = [
            np.hstack([m.take() for m in meters] or nothing) for meters in self._meters.values()
        ]
        return np.reshape(rows, (-1, self.size))

    def masks(self) -> np.ndarray | None:
        return np.array(self._masks(), bool).reshape(self.size, -1) if self._masks else None

    def as_batch(self, observations: Any) -> Batch:
        return joined([copied(observations)], np.array) if self.single else copied(observations)

    # Querying the wrappers as if they had no memory.

    def observations_at(self, states: np.ndarray) -> tuple[Batch, np.ndarray | None]:
        """What a reset into each plain observation returns, and the masks there."""
        observations = []
        masks = []
        for _, observation, _ in self._reset_into(states):
            observations.append(copied(observation))
            masks.append(self.masks())
        wanted = slice(len(states))
        batch = select(joined(observations, np.array if self.single else np.concatenate), wanted)
        return batch, joined(masks)[wanted] if self._masks else None

    def actions_received(self, states: np.ndarray, actions: Batch) -> np.ndarray:
        """The action that the simulator receives when each of these is taken in its state."""
        received = []
        for rows, _, simulators in self._reset_into(states):
            self._env.step(copied(select(actions, rows[0] if self.single else rows)))
            if any(len(simulator.received) != 1 for simulator in simulators):
                raise _skips_steps()
            received += [simulator.received[0] for simulator in simulators]
        return np.concatenate(received)[: len(states)]

    def _reset_into(self, states: np.ndarray) -> Iterator[tuple[np.ndarray, Any, list[Any]]]:
        """Yields the rows that it is now in, its observation, and its simulators."""
        keys = self._cores[0]._simulator.info_keys
        simulators = [ScriptedSimulator(size, self._width, keys) for size in self._sizes]
        for core, simulator in zip(self._cores, simulators, strict=True):
            core._use_simulator(simulator)
        pieces = -(-len(states) // self.size)
        numbers = np.minimum(np.arange(pieces * self.size), len(states) - 1).reshape(pieces, -1)
        scripts = states[numbers, : self._width].reshape(pieces, len(simulators), -1, self._width)
        for rows, script in zip(numbers, scripts.astype(np.float32), strict=True):
            for simulator, observations in zip(simulators, script, strict=True):
                simulator.enter(observations)
            yield rows, self._reset()[0], simulators

    def _reset(self, seed: int | None = None) -> tuple[Any, Any]:
        if self._is_vec_env:
            zeros = dict.fromkeys(self._cores[0]._simulator.info_keys, 0.0)
            return self._env.reset(), [zeros] * self.size
        return self._env.reset() if seed is None else self._env.reset(seed=seed)


class ScriptedSimulator:
    """A `Simulator` that stays in the state that it is given, and keeps the actions received."""

    def __init__(self, size: int, width: int, info_keys: tuple[str, ...]):
        self.size = size
        self.width = width
        self.info_keys = info_keys
        self._outcomes = np.zeros((1 + len(info_keys), size))
        self._outcomes[[DURATION, TIME]] = 1e-9  # A wrapper may divide by them.

    def enter(self, observations: np.ndarray) -> None:
        self._observations = observations
        self._calls = 0
        self.received: list[np.ndarray] = []

    def seed(self, chosen: np.ndarray, seeds: Iterable[int]) -> None:
        pass

    def restart(self, chosen: np.ndarray) -> None:
        pass

    def observe(self) -> np.ndarray:
        self._calls += 1
        if self._calls > _MOST_SCRIPTED_CALLS:
            raise _skips_steps()
        return self._observations.copy()

    def step(self, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        self.received.append(actions.copy())
        return self.observe(), self._outcomes.copy()

    def render(self, index: int, mode: str) -> NoReturn:
        raise NoExactScore("A wrapper renders the recent history. Use cbm_gym.simulate.")


def _depth(layer: Layer) -> int:
    return max((1 + _depth(inner) for inner in known.inner_layers(layer)[:1]), default=0)


def _prepare(layer: Layer) -> None:
    """Freeze a normaliser, and let a `Monitor` be reset at any step, by their own switches."""
    if "allow_early_resets" in vars(layer):
        layer.allow_early_resets = True
    if inspect.getattr_static(layer, "update_running_mean", None) is not None:
        layer.update_running_mean = False
    if known.is_normaliser(layer):
        layer.training = False


def _mask_function(layer: Layer) -> Callable[[], Any] | None:
    if inspect.getattr_static(layer, "action_masks", None) is not None:
        return layer.action_masks
    functions = [f for inner in known.inner_layers(layer) if (f := _mask_function(inner))]
    return (lambda: [function() for function in functions]) if functions else None


def _skips_steps() -> NoExactScore:
    return NoExactScore(
        "A wrapper does not take exactly one step for each decision, so the policy cannot be "
        "scored exactly. Use cbm_gym.simulate."
    )
