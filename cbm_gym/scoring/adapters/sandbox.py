"""Stepping a user's wrappers on a copy of their state, around a stub environment.

The wrapper objects themselves are stepped, with their attributes swapped for copies and restored
afterwards. So a closure that holds one of them, such as a mask function, sees the state in play.
"""

import contextlib
import copy
import functools
import inspect
import itertools
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import gymnasium as gym
import numpy as np

from cbm_gym.io.checks import InputError
from cbm_gym.io.progress import announce
from cbm_gym.scoring.adapters import layers as known
from cbm_gym.scoring.adapters.batches import Batch, copied, differing, joined, rows, select
from cbm_gym.scoring.adapters.layers import Layer
from cbm_gym.scoring.adapters.shared import reachable_from
from cbm_gym.scoring.adapters.source import Source
from cbm_gym.scoring.adapters.stack import Stack
from cbm_gym.scoring.adapters.stubs import LiveFeed, ScriptedFeed, skips_steps, stubbed

_SHARED = ("class_attributes", "env_fns", "_simulator", "envs")
_MOST_IDLE_STEPS = 100_000
_SHORTEST_EPISODE = 100


@contextlib.contextmanager
def sandbox(stack: Stack, agent: object = None) -> Iterator["Sandbox | None"]:
    """None if the stack has no layer to step.

    What a wrapper has in common with the agent is not copied, since that would cut their link.
    """
    if not stack.stepped:
        yield None
        return
    outermost = stack.stepped[-1]
    layers = list(_inside_out(outermost))
    originals = [(layer, type(layer), vars(layer).copy()) for layer in layers]
    unchanged: dict[int, Any] = {id(layer): layer for layer in [*layers, *stack.layers]}
    unchanged |= reachable_from(agent, unchanged)
    try:
        for layer in layers:
            # A vector would restart one sub-environment in the middle of a batch of queries.
            limit = type(layer) is gym.wrappers.TimeLimit and not isinstance(outermost, gym.Env)
            needless = limit or known.is_recorder(layer) or layer in stack.bypassed
            if needless or not _swap_state(layer, unchanged):
                _bypass(layer)
        yield Sandbox(stack, layers)
    finally:
        for layer, kind, attributes in originals:
            layer.__class__ = kind
            vars(layer).clear()
            vars(layer).update(attributes)


def _inside_out(layer: Layer) -> Iterator[Layer]:
    for inner in known.inner_layers(layer):
        yield from _inside_out(inner)
    yield layer


def _bypass(layer: Layer) -> None:
    [inner] = known.inner_layers(layer)
    for name in known.STEPPING:
        if hasattr(inner, name):
            setattr(layer, name, getattr(inner, name))


def _swap_state(layer: Layer, memo: dict[int, Any]) -> bool:
    """False if that fails, and the layer can be left out."""
    attributes = layer.__dict__
    if not known.inner_layers(layer):
        if layer._watched:  # A task's budget and a regret record must not count these steps.
            attributes.pop("step", None)
        attributes.pop("_watched", None)
        layer.__class__ = stubbed(layer.__class__)
    for name in attributes.keys() - _SHARED:
        try:
            attributes[name] = copy.deepcopy(attributes[name], memo)
        except Exception as error:  # Copying a foreign object can raise anything.
            if isinstance(layer, gym.RewardWrapper) and known.is_clear(layer):
                announce(f"{known.name_of(layer)} cannot be copied, so any fee of its is left out.")
                return False
            raise InputError(
                f"The wrapper {type(layer).__name__} cannot be stepped without disturbing it, "
                f"since its {name} cannot be copied ({error}). In place of the scenario, give an "
                "environment without it, if it changes neither observations nor actions."
            ) from None
    # The documented switches that freeze Gymnasium's and Stable-Baselines3's normalisers.
    if inspect.getattr_static(layer, "update_running_mean", None) is not None:
        layer.update_running_mean = False
    if "obs_rms" in attributes and attributes.get("training"):
        layer.training = False
    return True


class Sandbox:
    """The stepped layers as one batched environment, whichever library's interface they have.

    Attributes:
        sizes: The number of sub-environments of each unwrapped environment.
        feeds: Those of the present run.
        rewards: Those of the last step, from the inside out. A single environment has an entry for
            each wrapper that may change them, and a vector one only the outermost's.
    """

    def __init__(self, stack: Stack, layers: list[Layer]):
        self._stack = stack
        self._env = layers[-1]
        self._cores = [layer for layer in layers if not known.inner_layers(layer)]
        self._single, self._single_cores = (isinstance(e, gym.Env) for e in (self._env, layers[0]))
        self.sizes = [core._simulator.size for core in self._cores]
        self.size = sum(self.sizes)
        self._masks = _mask_function(self._env)
        self._passes = stack.passes_observations, stack.passes_actions
        self._copies = [layer for layer in layers if "step" not in vars(layer)]
        inner = [layer for layer in self._copies[:-1] if not known.is_ours(layer)]
        inner = inner if self._single and stack.costs_count else []
        self.rewards: list[Any] = [0.0] * (len(inner) + 1)
        for index, layer in enumerate(inner):
            layer.step = functools.partial(self._noting_reward, layer.step, index)

    def _noting_reward(self, step: Callable[[Any], Any], index: int, action: Batch) -> Any:
        outputs = step(action)
        self.rewards[index] += outputs[1]
        return outputs

    # Playing on the real simulator.

    def start(self, sources: list[Source], rng: np.random.Generator) -> None:
        self._rng = rng
        self._idle_steps = 0
        self._terminations = 0
        self.feeds = [LiveFeed(s, self._stack.width, self._single_cores) for s in sources]
        for core, feed in zip(self._cores, self.feeds, strict=True):
            core._feed = feed
            core._simulator = feed.source.simulator
            core.np_random = np.random.default_rng(self._seed())
        for layer in self._copies:
            for space in filter(lambda v: isinstance(v, gym.Space), vars(layer).values()):
                space.seed(self._seed())
        self._observations, self._info = self._reset(self._seed())

    def observe(self) -> tuple[Batch, np.ndarray | None]:
        return self._batch([copied(self._observations)]), self._current_masks()

    def step(self, actions: Batch) -> None:
        for feed in self.feeds:
            feed.begin()
        self.rewards = [0.0] * len(self.rewards)
        outputs = self._env.step(select(actions, 0) if self._single else actions)
        self._observations, self.rewards[-1], *ends, self._info = outputs
        self._step_info = self._info
        self._idle_steps = 0 if self.feeds[0].steps else self._idle_steps + 1
        if self._idle_steps > _MOST_IDLE_STEPS:
            raise never_steps()
        if self.feeds[0].source.finished:
            return
        if len(ends) == 2 and self._stack.costs_count:
            self._count_terminations(ends[0])
        if self._single and any(ends):
            self._observations, self._info = self._reset(self._seed())

    def _count_terminations(self, terminated: bool | np.ndarray) -> None:
        self._terminations += int(np.count_nonzero(terminated))
        if self._terminations > 2 + self.size * self.feeds[0].source.steps / _SHORTEST_EPISODE:
            raise InputError(
                f"A wrapper terminates episodes within {_SHORTEST_EPISODE} decisions. Each reset "
                "renews the components for free, so what is paid there is not the long-run cost. "
                "For that cost, give an environment without the wrapper, or the scenario."
            )

    def info(self, batched: bool) -> Mapping[str, Any]:
        if batched:
            return {key: self._column(self._info, key) for key in self.info(False)}
        info = self._info
        if not isinstance(info, Mapping):
            return dict(info[0])
        return dict(info) if self._single else {k: select(info[k], 0) for k in info if k[0] != "_"}

    def reported(self, key: str) -> np.ndarray:
        """An entry of the last step's info for each sub-environment, or NaN where it is missing."""
        return self._column(self._step_info, key).astype(float)

    def _column(self, info: Any, key: str) -> np.ndarray:
        if isinstance(info, Mapping) and not self._single:
            return np.asarray(info.get(key, np.full(self.size, np.nan)))
        return np.array([each.get(key, np.nan) for each in ([info] if self._single else info)])

    def _seed(self) -> int:
        return int(self._rng.integers(2**31))

    # Querying the wrappers as if they had no memory.

    def show(self, observations: np.ndarray) -> tuple[Batch, np.ndarray | None]:
        """What the outermost layer returns from a reset into each observation, and its masks."""
        if self._passes[0]:
            return observations, None
        shown = []
        masks = []
        for _ in self._scripted(observations):
            shown.append(copied(self._reset()[0]))
            if self._masks:
                masks.append(self._current_masks())
        wanted = slice(len(observations))
        return select(self._batch(shown), wanted), joined(masks)[wanted] if masks else None

    def arriving(self, observations: np.ndarray, actions: Batch) -> Any:
        """The action that reaches the simulator when each of these is taken in its observation."""
        if self._passes[1]:
            return actions
        if not self._passes[0]:
            return self._step_through(observations, actions)
        # An action wrapper sees no observation, so a run of equal actions needs one step.
        changes = differing(select(actions, slice(1, None)), select(actions, slice(-1)), 0, 0)
        first = np.append(True, changes)
        arrived = self._step_through(observations[first], select(actions, first))
        return np.asarray(arrived)[first.cumsum() - 1]

    def _step_through(self, observations: np.ndarray, actions: Batch) -> Any:
        size = len(observations)
        step = self._env.step
        script = self._scripted(observations, 1)
        pieces = rows(actions) if self._single else (select(actions, i) for i in self._pieces(size))
        feeds = next(script)
        self._reset()
        for _, action in zip(script, pieces, strict=True):
            step(action)  # Each step also shows the next observation.
        if any(len(feed.arrived) != -(-size // self.size) for feed in feeds):
            raise skips_steps()
        if len(feeds) > 1:
            by_step = zip(*(feed.arrived for feed in feeds), strict=True)
            return list(itertools.chain.from_iterable(by_step))[:size]
        return feeds[0].arrived if self._single_cores else np.concatenate(feeds[0].arrived)[:size]

    def _pieces(self, size: int, extra: int = 0) -> np.ndarray:
        """Row numbers, by step and sub-environment. The last row fills up the end."""
        steps = -(-size // self.size) + extra
        return np.minimum(np.arange(steps * self.size), size - 1).reshape(steps, self.size)

    def _scripted(self, observations: np.ndarray, extra: int = 0) -> Iterator[list[ScriptedFeed]]:
        """Has the unwrapped environments show one more piece of the batch at each turn."""
        keys = self._cores[0]._simulator.info_keys
        feeds = [ScriptedFeed(keys, size, self._single_cores) for size in self.sizes]
        for core, feed in zip(self._cores, feeds, strict=True):
            core._feed = feed
        pieces = observations[self._pieces(len(observations), extra)]
        columns = pieces.swapaxes(0, 1) if self._single_cores else [pieces]
        for piece in zip(*columns, strict=True):
            for feed, part in zip(feeds, piece, strict=False):
                feed.observations = part
                feed.calls = 0
            yield feeds

    # The three interfaces.

    def _reset(self, seed: int | None = None) -> tuple[Any, Any]:
        if isinstance(self._env, gym.Env | gym.vector.VectorEnv):
            return self._env.reset() if seed is None else self._env.reset(seed=seed)
        zeros = dict.fromkeys(self._cores[0]._simulator.info_keys, 0.0)
        return self._env.reset(), [zeros] * self.size

    def _batch(self, observations: list[Any]) -> Batch:
        return joined(observations, np.array if self._single else np.concatenate)

    def _current_masks(self) -> np.ndarray | None:
        return np.array(self._masks(), bool).reshape(self.size, -1) if self._masks else None


def _mask_function(layer: Layer) -> Callable[[], Any] | None:
    if inspect.getattr_static(layer, "action_masks", None) is not None:
        return layer.action_masks
    functions = [f for inner in known.inner_layers(layer) if (f := _mask_function(inner))]
    return (lambda: [function() for function in functions]) if functions else None


def never_steps() -> InputError:
    return InputError(
        "No step reaches the simulator through this environment, so its costs cannot be checked. A "
        "wrapper must call self.env.step, and a subclass super().step."
    )
