"""The objects that an agent can reach, to find the state that it keeps or shares."""

import gc
import itertools
from collections.abc import Iterable
from types import FunctionType, ModuleType

import gymnasium as gym

_MOST_AT_EACH_DEPTH = 10_000
_NOT_STATE = (type, ModuleType, gym.Space)


def reachable_from(agent: object, layers: Iterable[int], depth: int = 6) -> dict[int, object]:
    """By id: a breadth-first search of attributes, closures and globals, that stops at `layers`."""
    found: dict[int, object] = {}
    seen = set(layers)
    frontier = [agent, *vars(type(agent)).values()]
    for _ in range(depth):
        new = {
            id(o): o for o in frontier if id(o) not in seen and not issubclass(type(o), _NOT_STATE)
        }
        found |= new
        seen |= new.keys()
        held = itertools.chain.from_iterable(map(_held_by, new.values()))
        frontier = list(itertools.islice(held, _MOST_AT_EACH_DEPTH))
    return found


def numbers_in(holder: object, layers: Iterable[int]) -> set[object]:
    """The plain numbers that it holds, directly or nearly so. A counter shows as a change here."""
    return {o for o in reachable_from(holder, layers, 4).values() if type(o) in (int, float)}


def _held_by(holder: object) -> list[object]:
    if not isinstance(holder, FunctionType):
        return gc.get_referents(holder)
    named = map(holder.__globals__.get, holder.__code__.co_names)
    return [*named, *(holder.__closure__ or ()), *(holder.__defaults__ or ())]
