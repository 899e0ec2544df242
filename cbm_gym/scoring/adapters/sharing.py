"""Whether an agent reads an environment, apart from the observations that it is given."""

import contextlib
import dataclasses
from types import CellType, FunctionType
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector.utils import batch_space

from cbm_gym.io.checks import InputError
from cbm_gym.model.component import Model
from cbm_gym.model.prior import Prior
from cbm_gym.model.system import System
from cbm_gym.scoring.adapters import layers as known
from cbm_gym.scoring.adapters import references
from cbm_gym.scoring.adapters.actions import actions_in
from cbm_gym.scoring.adapters.base import Adapter, derives_from
from cbm_gym.scoring.adapters.batches import differing
from cbm_gym.scoring.adapters.copying import copied_together
from cbm_gym.scoring.adapters.environment import EnvironmentCopy
from cbm_gym.scoring.adapters.layers import Layer, every_layer, inner_layers, is_layer
from cbm_gym.scoring.adapters.references import Graph, graph_of, is_users
from cbm_gym.scoring.adapters.session import sample_states, session
from cbm_gym.scoring.adapters.stack import Stack

_STATES_COMPARED = 32
_STEPS_BETWEEN_COMPARISONS = (*[1] * 16, 20, 100, 800)
# No step changes these attributes of an environment.
_CONSTANT = {
    *("action_space", "observation_space", "single_action_space", "single_observation_space"),
    *("unwrapped", "env", "venv", "envs", "num_envs", "spec", "metadata", "model", "__init__"),
    *(field.name for kind in (Model, System, Prior) for field in dataclasses.fields(kind)),
}


def shares_state(env: Layer, holders: list[Any]) -> bool:
    """Whether any of these may read something that a step of the environment changes.

    Many agents hold their environment only for its spaces. That is certain where all its layers are
    a library's, and the holder is the user's own code, which names no other attribute of theirs.
    """
    state = references.own_state(env)
    reached = _up_to_layers(holders)
    shared = [thing for key, (thing, _) in reached.items() if key in state]
    if not shared:
        return False
    layers = list(every_layer(env))
    if not all(map(is_layer, shared)) or not all(map(_is_known_layer, layers)):
        return True
    if not all(
        _is_known_holder(thing) for thing, held in reached.values() if any(map(is_layer, held))
    ):
        return True
    functions = (thing for thing, _ in reached.values() if isinstance(thing, FunctionType))
    names = {name for function in functions for name in references.names_in(function.__code__)}
    return not names.isdisjoint({"vars", *(a for each in layers for a in dir(each))} - _CONSTANT)


def require_no_other_environment(adapter: Adapter, stack: Stack) -> None:
    """Refuse an agent whose outputs change when an environment other than the one given moves."""
    reached = [thing for thing, _ in _up_to_layers(adapter.own_code).values() if is_layer(thing)]
    holders = (inner for layer in reached for inner in inner_layers(layer))
    covered = {id(layer) for env in (*holders, *stack.layers[-1:]) for layer in every_layer(env)}
    for env in reached:
        core = next(every_layer(env))
        # An SB3 model holds the environment given inside a vector of its own.
        is_given = id(env) in covered or (core is stack.core and not isinstance(env, gym.Env))
        if is_given or "_simulator" not in vars(core):
            continue
        if shares_state(env, adapter.own_code) and _reads(adapter, stack, env):
            raise InputError(
                f"The agent reads {known.name_of(env)}, which stands still while the agent is "
                "scored. Give that very environment, so that it moves as the agent plays."
            )


def _reads(adapter: Adapter, stack: Stack, env: Layer) -> bool:
    """Copy the agent with the environment, step that copy at random, and watch the outputs."""
    states = sample_states(stack.problem)[:_STATES_COMPARED]

    def outputs(of: Adapter) -> np.ndarray:
        with session(of, stack, 0) as playing:
            given = playing.outputs_at(states)
        return actions_in(stack.action_space).distribution(given, len(states))

    def changed(of: Adapter) -> bool:
        return bool(differing(outputs(of), first, 0, 1e-3).any())

    first = outputs(adapter)
    # An environment that cannot be played could not be given either, and it can raise anything.
    with contextlib.suppress(Exception):
        own, twin = copied_together(env, adapter)
        moving = EnvironmentCopy(own, {})
        moving.reset(known.layers_of(env)[0]._problem.accelerated(), [0])
        space = known.spaces_of(own)[1]
        space = space if moving.single else batch_space(space, moving.size)
        space.seed(0)
        for steps in _STEPS_BETWEEN_COMPARISONS:
            for _ in range(steps):
                moving.step(space.sample())
            if changed(twin):
                return not changed(adapter)  # A counter or a random draw changes them in any case.
    return False


def _up_to_layers(holders: list[Any]) -> Graph:
    def refers_to(thing: Any) -> list[Any]:
        if _is_sb3_model(thing):  # It keeps the environment's last outputs, and never reads them.
            return [thing.policy, thing.env, type(thing)]
        return [] if is_layer(thing) else references.reached_by(thing)

    return graph_of(holders, refers_to)


def _is_known_layer(layer: Layer) -> bool:
    return known.effects_of(layer) != known.ANYTHING and not is_users(type(layer).__module__)


def _is_known_holder(holder: Any) -> bool:
    """Whether the code that uses what it holds has been read, or is known not to read it."""
    kind = holder if isinstance(holder, type | FunctionType) else type(holder)
    is_plain = type(holder) in (*references.CONTAINERS, CellType)
    return is_plain or _is_sb3_model(holder) or is_users(kind.__module__)


def _is_sb3_model(thing: Any) -> bool:
    return derives_from(thing, "stable_baselines3.common.base_class") and hasattr(thing, "policy")
