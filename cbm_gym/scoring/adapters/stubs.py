"""What takes the place of the unwrapped environment while a user's wrappers are stepped."""

import functools
from typing import Any, NoReturn, Protocol

import numpy as np

from cbm_gym.core.evaluator import NoExactScore
from cbm_gym.engine.layout import COST, DURATION, REWARD, TIME
from cbm_gym.io.checks import InputError, shown
from cbm_gym.scoring.adapters.actions import actions_in
from cbm_gym.scoring.adapters.batches import copied
from cbm_gym.scoring.adapters.source import Source

_MOST_LIVE_CALLS = 1_000_000
_MOST_SCRIPTED_CALLS = 100


class Feed(Protocol):
    """Gives an unwrapped environment's results, in the form of a single or a vector one."""

    def reset(self) -> tuple[Any, ...]: ...

    def step(self, action: Any) -> tuple[Any, ...]: ...


class Stub:
    """Goes between our environment class and a user's subclass of it, so that it is innermost."""

    _feed: Feed
    _taken: tuple[int, Any] = 0, None
    _watched = True

    def reset(self, *, seed: int | None = None, options: dict | None = None) -> tuple[Any, ...]:
        if set(options or ()) - {"reset_mask"}:
            raise InputError(
                f"A wrapper resets the environment with the options {shown(options)}, which "
                "scoring cannot apply. Put those values in the scenario, and leave the wrapper out."
            )
        return self._feed.reset()

    def step(self, action: Any) -> tuple[Any, ...]:
        self._taken = self._taken[0] + 1, action
        return self._feed.step(action)

    def render(self) -> NoReturn:
        raise InputError(
            "A wrapper renders the environment as it steps, which scoring cannot do. Give an "
            "environment without that wrapper."
        )


@functools.lru_cache(maxsize=32)
def stubbed(kind: type) -> type:
    ours = next(base for base in kind.__mro__ if base.__module__.startswith("cbm_gym."))
    stub = type(ours.__name__, (Stub, ours), {})
    return (
        stub if kind is ours else type(kind.__name__, (kind, stub), {"__module__": kind.__module__})
    )


def _info(keys: tuple[str, ...], outcomes: np.ndarray, single: bool) -> dict[str, Any]:
    if single:
        return dict(zip(keys, outcomes[COST:, 0].tolist(), strict=True))
    masks = {f"_{key}": np.ones(outcomes.shape[1], bool) for key in keys}
    return dict(zip(keys, outcomes[COST:].copy(), strict=True)) | masks


class LiveFeed:
    """The real simulator. Costs are for the long run, so a reset restarts only the clock in info.

    Attributes:
        steps, spent: Since `begin`, the steps taken, and their cost and time by sub-environment.
        running: As the source's at `begin`.
    """

    def __init__(self, source: Source, width: int, single: bool):
        self.source = source
        self._width = width
        self._single = single
        self._actions = actions_in(source.problem.action_space)
        self._rng = np.random.default_rng(0)
        self._reset_at = source.outcomes[TIME].copy()
        self.begin()

    def begin(self) -> None:
        self.steps = self._calls = 0
        self.spent = np.zeros((2, self.source.size))
        self.running = self.source.running

    def outcomes(self) -> np.ndarray:
        """`spent`, followed by the cost and time of the last step alone."""
        return np.vstack([self.spent, self.source.outcomes[COST : DURATION + 1]])

    def reset(self) -> tuple[Any, ...]:
        self._reset_at = self.source.outcomes[TIME].copy()
        return self._observations(), self._info(np.zeros_like(self.source.outcomes))

    def step(self, action: Any) -> tuple[Any, ...]:
        source = self.source
        actions = self._actions.sample([action] if self._single else action, source.size, self._rng)
        source.step(np.ascontiguousarray(actions, np.int64))
        self.steps += 1
        self.spent += source.outcomes[COST : DURATION + 1]
        outcomes = source.outcomes.copy()
        outcomes[TIME] -= self._reset_at
        # The only entry after the time is the time since a failure, which a reset also restarts.
        np.minimum(outcomes[TIME + 1 :], outcomes[TIME], out=outcomes[TIME + 1 :])
        rewards = outcomes[REWARD]
        info = self._info(outcomes)
        if self._single:
            return self._observations(), rewards.item(), source.finished, False, info
        return self._observations(), rewards, *np.zeros((2, source.size), bool), info

    def _info(self, outcomes: np.ndarray) -> dict[str, Any]:
        return _info(self.source.simulator.info_keys, outcomes, self._single)

    def _observations(self) -> np.ndarray:
        self._calls += 1
        if self._calls > _MOST_LIVE_CALLS:
            raise InputError(
                f"A wrapper has stepped or reset the environment {_MOST_LIVE_CALLS:,} times "
                "without returning. Give an environment without that wrapper."
            )
        return self.source.observations[0 if self._single else slice(None), : self._width].copy()


class ScriptedFeed:
    """Shows given observations, and keeps the actions that arrive."""

    def __init__(self, keys: tuple[str, ...], size: int, single: bool):
        outcomes = np.zeros((1 + len(keys), size))
        outcomes[DURATION] = 1  # A wrapper may divide by it.
        self._info = _info(keys, outcomes, single)
        self._reward = 0.0 if single else np.zeros(size)
        self._never = False if single else np.zeros(size, bool)
        self.observations: np.ndarray
        self.arrived: list[Any] = []
        self.calls = 0

    def reset(self) -> tuple[Any, ...]:
        self.calls += 1
        if self.calls > _MOST_SCRIPTED_CALLS:
            raise skips_steps()
        return self.observations, self._info.copy()

    def step(self, action: Any) -> tuple[Any, ...]:
        self.arrived.append(copied(action))
        observations, info = self.reset()
        return observations, self._reward, self._never, self._never, info


def skips_steps() -> NoExactScore:
    return NoExactScore(
        "A wrapper does not take exactly one step for each decision, so the policy cannot be "
        "scored exactly. Use cbm_gym.simulate."
    )
