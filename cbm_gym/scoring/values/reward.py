"""Which id's reward an environment gives, and what the user's wrappers do to it."""

import copy
import math
from typing import Any

import numpy as np
from gymnasium import spaces

from cbm_gym.core.problem import Problem
from cbm_gym.core.table import Table
from cbm_gym.core.values import Reward
from cbm_gym.engine.seeds import distinct_seeds
from cbm_gym.io.checks import InputError
from cbm_gym.scoring.adapters import layers as known
from cbm_gym.scoring.adapters.actions import actions_in
from cbm_gym.scoring.adapters.batches import joined, select
from cbm_gym.scoring.adapters.copying import copy_of
from cbm_gym.scoring.adapters.environment import EnvironmentCopy
from cbm_gym.scoring.adapters.fees import Meter, Verdict
from cbm_gym.scoring.adapters.layers import COSTS, SIGNAL, Layer, Remote, effects_of, name_of

_DECISIONS = 1024
_FEWEST_STEPS = 32
# Q needs the rewards of other actions than the policy's, so some are tried.
_EXPLORING = 0.1
# Stable-Baselines3 passes rewards on as float32.
_TOLERANCE = 1e-5


def reward_of(env: Layer, problem: Problem) -> Reward:
    """That of the id beneath the user's wrappers. None stands for the plain id."""
    layer = next(filter(_is_ready, [] if env is None else known.layers_of(env)), None)
    if layer is None:
        return Reward()
    if name_of(layer) == "AdvantageReward":
        return Reward(shaped=True)
    if isinstance(layer, Remote):
        from cbm_gym.problems.component.reward import reference

        return Reward(*reference(problem))
    return Reward(layer.cost_rate, layer.scale)


def scaling_of(env: Layer, problem: Problem, table: Table, normaliser: Any = None) -> float:
    """The factor by which the wrappers multiply the id's reward. Any other change is refused.

    It is found by playing the table on a copy. `normaliser` is a `VecNormalize` that comes last.
    """
    layers = known.layers_of(env)
    ready = next(filter(_is_ready, layers), None)
    changing = [x for x in layers if x is not ready and effects_of(x) & {COSTS, SIGNAL}]
    if not changing and normaliser is None:
        return 1.0
    if any(isinstance(layer, Remote) for layer in layers):
        if remote := [layer for layer in changing if not known.is_normaliser(layer)]:
            raise InputError(
                f"{name_of(remote[0])} may change the reward, and cannot be checked with "
                "environments in other processes. Give one in this process, with the same wrappers."
            )
        raise InputError("Give VecNormalize around environments in this process.")
    played = _played(env, problem, table, changing + [env] * (normaliser is not None))
    factor = 1.0
    for layer, rewards in zip(changing, played, strict=False):
        # Each sub-environment's normaliser has its own statistics, and a critic learns their mean.
        groups = rewards if returns_seen(layer) < math.inf else [np.hstack(rewards)]
        own = float(np.mean([_factor(name_of(layer), *group) for group in groups]))
        beneath_ready = ready is not None and layers.index(layer) < layers.index(ready)
        if beneath_ready and not math.isclose(own, 1, rel_tol=_TOLERANCE):
            raise _changed(name_of(layer))
        factor *= own
    if normaliser is not None:
        outermost = np.hstack(played[-1])[1]
        factor *= _factor("VecNormalize", outermost, normaliser.normalize_reward(outermost))
    return factor


def returns_seen(layer: Layer) -> float:
    """How many returns its scale rests on. It is infinite unless the layer normalises rewards."""
    if known.is_normaliser(layer):
        return layer.ret_rms.count if layer.norm_reward else math.inf
    return layer.return_rms.count if "return_rms" in getattr(layer, "__dict__", ()) else math.inf


def _is_ready(layer: Layer) -> bool:
    is_ours = isinstance(layer, Remote) or type(layer).__module__.startswith("cbm_gym.")
    named = name_of(layer) in ("SimpleRuleReward", "AdvantageReward")
    return is_ours and named and COSTS not in effects_of(layer)


def _factor(name: str, entering: np.ndarray, leaving: np.ndarray) -> float:
    factor = float(entering @ leaving / (entering @ entering)) if entering.any() else 1.0
    if not (factor > 0 and np.allclose(leaving, factor * entering, _TOLERANCE, 0)):
        raise _changed(name)
    return factor


def _changed(name: str) -> InputError:
    return InputError(
        f"{name} changes the reward by more than one fixed scaling, as clipping, centring or "
        "shaping does. Exact values are for the reward of a plain or a ready id, so use an "
        "environment without that change."
    )


class _Rewards(Verdict):
    """Keeps the rewards that enter and leave the layers at one depth."""

    def __init__(self) -> None:
        self.pairs: list[np.ndarray] = []

    def add(self, entering: np.ndarray, leaving: np.ndarray) -> None:
        self.pairs.append(np.array([entering[0], leaving[0]]))


def _played(
    env: Layer, problem: Problem, table: Table, layers: list[Layer]
) -> list[list[np.ndarray]]:
    """By layer and by sub-environment, the rewards that enter it and leave it: (2, decisions)."""
    private = copy_of(env)
    playing = EnvironmentCopy(private, {})
    rewards: list[list[_Rewards]] = [[] for _ in layers]
    meters = []
    for layer, kept in zip(layers, rewards, strict=True):
        for other in known.every_layer(private):
            if len(known.layers_of(other)) == len(known.layers_of(layer)):
                kept.append(_Rewards())
                meters.append((other, Meter(other, kept[-1])))
    playing.reset(problem.accelerated(), list(distinct_seeds(0, playing.size)))
    for layer, meter in meters:
        if not known.inner_layers(layer):
            meter.note_simulator(layer._simulator)
    space = copy.deepcopy(known.spaces_of(env)[1])
    space.seed(0)
    rng = np.random.default_rng(0)
    # A random set of components would be far dearer than anything that a normaliser has met.
    exploring = _EXPLORING * isinstance(space, spaces.Discrete)
    for _ in range(max(_DECISIONS // playing.size, _FEWEST_STEPS)):
        if space != problem.action_space or rng.random() < exploring:
            actions = joined([space.sample()] * playing.size, np.array)
        else:
            states = np.concatenate([simulator.observe() for simulator in playing.simulators])
            actions = actions_in(space).sample(table.probabilities(states), playing.size, rng)
        playing.step(select(actions, 0) if playing.single else actions)
    for _, meter in meters:
        meter.flush()
    return [[np.hstack(each.pairs) for each in kept] for kept in rewards]
