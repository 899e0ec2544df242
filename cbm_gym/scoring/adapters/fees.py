"""What the user's wrappers add to the model's costs.

A wrapper adds a fee if it changes `info["cost"]` or `info["duration"]`, or if it only ever lowers
the reward that enters it, other than by scaling it or dividing it by the duration. Any other change
of the reward, such as centring, clipping or shaping, is a learning signal.
"""

import math
from collections.abc import Mapping, Sized
from typing import Any

import gymnasium as gym
import numpy as np

from cbm_gym.engine.layout import COST, DURATION, REWARD
from cbm_gym.io.checks import InputError
from cbm_gym.scoring.adapters.layers import COSTS, SIGNAL, Layer, effects_of, inner_layers, name_of

# Stable-Baselines3 passes rewards on as float32.
_TOLERANCE = 1e-5
_UNCHANGED_STEPS = 256


class Verdict:
    """What one wrapper has been seen to do to the reward and the info, in all sub-environments."""

    def __init__(self, layer: Layer, failure_cost: float):
        self.name = name_of(layer)
        self.changes_info = False
        self.changes_reward = SIGNAL in effects_of(layer)
        self._failure_cost = failure_cost
        self._lowers = self._raises = self._met_other_costs = False
        # The least and the greatest ratio of the reward that leaves to the one that enters.
        self._ratios = np.full(2, math.nan)
        # In how many more steps than not it divided the reward by the duration.
        self._as_rate = 0

    @property
    def lowers_reward_by_fee(self) -> bool:
        # On failures alone, a fee for each looks just like a scaling.
        scales = self._met_other_costs and _close(*self._ratios)
        return self._lowers and not (self._raises or scales or self._as_rate > 0)

    def add(self, entering: np.ndarray, leaving: np.ndarray) -> None:
        """Each has rows of rewards, costs and durations, with a column for each decision."""
        reward, cost, duration = entering
        same = _close(leaving, entering)
        self.changes_info |= not same[1:].all()
        self.changes_reward |= not same[0].all()
        self._lowers |= bool((~same[0] & (leaving[0] < reward)).any())
        self._raises |= bool((~same[0] & (leaving[0] > reward)).any())
        self._met_other_costs |= bool(((cost > 0) & (cost < self._failure_cost)).any())
        self._as_rate += (2 * _close(leaving[0] * duration, reward) - 1)[reward != 0].sum()
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = np.append(self._ratios, leaving[0] / reward)
        self._ratios = np.array([np.fmin.reduce(ratios), np.fmax.reduce(ratios)])


class Meter:
    """Notes the steps that enter and leave one layer of a copy."""

    def __init__(self, layer: Layer, verdict: Verdict):
        self.verdict = verdict
        self._layer = layer
        self._size = 1 if isinstance(layer, gym.Env) else layer.num_envs
        self._added = np.zeros((3, self._size))
        # Flat lists of rewards, costs and durations, which NumPy reads faster than nested ones.
        self._entering: list[Any] = []
        self._leaving: list[Any] = []
        # For each step that leaves, the length of `_entering` before it and after it.
        self._spans: list[int] = []
        for inner in inner_layers(layer):
            _note_steps(inner, self._entering)
        _note_steps(layer, self._leaving, self._entering, self._spans)

    def note_simulator(self, simulator: Any) -> None:
        """For a subclass of our environment, whose steps come straight from this simulator."""
        if inner_layers(self._layer):
            return
        step = simulator.step

        def noting_step(actions: np.ndarray) -> Any:
            stepped = step(actions)
            self._entering.extend(stepped[1][[REWARD, COST, DURATION]] if stepped else ())
            return stepped

        simulator.step = noting_step

    def flush(self) -> None:
        is_single = isinstance(self._layer, gym.Env) and inner_layers(self._layer)
        # If the wrapper changed nothing, a sample of the steps gives the same verdict sooner.
        if is_single and self._leaving == self._entering:
            del self._spans[2 * _UNCHANGED_STEPS :]
            del self._leaving[3 * _UNCHANGED_STEPS :]
            del self._entering[max(self._spans, default=0) :]
        entering = np.array(self._entering, float).reshape(-1, 3, self._size)
        leaving = np.array(self._leaving, float).reshape(-1, 3, self._size)
        starts, stops = np.array(self._spans, int).reshape(-1, 2).T // 3
        self._entering.clear()
        self._leaving.clear()
        self._spans.clear()
        # A wrapper may take any number of steps for one, and pass on the info of the last.
        entering = np.concatenate([np.zeros((1, 3, self._size)), np.nan_to_num(entering)])
        totals = entering.cumsum(0)
        last = entering[stops]
        sums = np.where((stops == starts + 1)[:, None, None], last, totals[stops] - totals[starts])
        passed_on = np.isnan(leaving) | _close(leaving, last)
        passed_on[:, 1:] |= leaving[:, 2:] == 0
        passed_on[:, 0] = False
        is_reset = leaving[:, 2] == 0  # A vector environment may reset in place of a step.
        leaving = np.where(passed_on, sums, leaving)
        self._added += (leaving - sums).sum(0)
        self.verdict.add(*(each.swapaxes(0, 1)[:, ~is_reset] for each in (sums, leaving)))

    def take(self) -> np.ndarray:
        """Since the last call, by sub-environment: what it added to reward, cost and duration."""
        self.flush()
        added = self._added
        self._added = np.zeros_like(added)
        return added


def verdicts_for(layers: list[Layer], failure_cost: float) -> dict[int, Verdict]:
    """By depth, for the layers that may change the reward or the costs."""
    return {
        depth: Verdict(layer, failure_cost)
        for depth, layer in enumerate(layers)
        if effects_of(layer) & {COSTS, SIGNAL}
    }


def charging(verdicts: Mapping[int, Verdict]) -> list[str]:
    """The names of the wrappers that add a fee."""
    return [v.name for v in verdicts.values() if v.changes_info or v.lowers_reward_by_fee]


def paid(verdicts: Mapping[int, Verdict], added: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cost and the time to add to the model's, from the rows of `Meter.take` for each layer."""
    rewards, costs, times = added.reshape(len(verdicts), 3, -1).swapaxes(0, 1)
    if any(verdict.changes_info for verdict in verdicts.values()):
        return costs.sum(0), times.sum(0)
    fees = np.zeros_like(costs[0])
    rescaling = None
    for verdict, reward in zip(verdicts.values(), rewards, strict=True):
        if not verdict.lowers_reward_by_fee:
            rescaling = verdict.name if verdict.changes_reward else rescaling
        elif rescaling:
            raise InputError(
                f"{verdict.name} takes a fee from the reward of {rescaling}, which is not in "
                'money. Add the fee to info["cost"] too, or put the wrapper on a plain id.'
            )
        else:
            fees -= reward
    return fees, np.zeros_like(fees)


def _note_steps(
    layer: Layer, noted: list[Any], entering: Sized = (), spans: list[int] | None = None
) -> None:
    """Make each step add its reward, cost and duration to `noted`, and its span to `spans`."""
    name = "step_wait" if hasattr(type(layer), "step_wait") else "step"
    step = getattr(layer, name)
    is_single = isinstance(layer, gym.Env)

    def noting_step(*action: Any) -> Any:
        start = len(entering)
        result = step(*action)
        info = result[-1]
        if is_single:
            noted.extend((result[1], info.get("cost"), info.get("duration")))
        else:
            noted.extend(_of_vector(result[1], info))
        if spans is not None:
            spans.extend((start, len(entering)))
        return result

    setattr(layer, name, noting_step)


def _of_vector(rewards: np.ndarray, info: Any) -> np.ndarray:
    """Rows of rewards, costs and durations, with NaN where the info has none."""
    missing = np.full(len(rewards), math.nan)
    columns = [
        info.get(key, missing) if isinstance(info, Mapping) else [each.get(key) for each in info]
        for key in ("cost", "duration")
    ]
    return np.array([rewards, *columns], float)


def _close(first: Any, second: Any) -> Any:
    return np.isclose(first, second, _TOLERANCE, 0)
