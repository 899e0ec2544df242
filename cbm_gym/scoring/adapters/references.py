"""What an agent or an environment refers to: its attributes, its closures and its globals."""

import collections
import contextlib
import dis
import enum
import functools
import inspect
import itertools
import logging
import sys
import sysconfig
import threading
import weakref
import zlib
from collections.abc import Callable, Iterable
from types import (
    BuiltinMethodType,
    CellType,
    CodeType,
    FunctionType,
    GetSetDescriptorType,
    MemberDescriptorType,
    MethodType,
    ModuleType,
)
from typing import Any, TypeAlias

import gymnasium as gym
import numpy as np

from cbm_gym.scoring.adapters.layers import attributes_of, is_layer

# By id: each object, and the objects that it refers to.
Graph: TypeAlias = dict[int, tuple[Any, list[Any]]]

_NUMBERS = (int, float, complex, np.generic)
_CONSTANTS = (
    *_NUMBERS,
    *(str, bytes, type(None), enum.Enum, np.dtype, logging.Logger),
    *(type(threading.Lock()), type(threading.RLock())),
)
CONTAINERS = (dict, list, tuple, set, frozenset, collections.deque)
# They only refer to state, or in the case of a space, describe it.
_STATELESS = (tuple, FunctionType, MethodType, functools.partial, type, ModuleType, gym.Space)
_ATTRIBUTES: dict[type, tuple[str, ...]] = {
    CellType: ("cell_contents",),
    FunctionType: ("__closure__", "__defaults__", "__kwdefaults__"),
    MethodType: ("__func__", "__self__"),
    BuiltinMethodType: ("__self__",),
    functools.partial: ("func", "args", "keywords"),
    property: ("fget",),
    staticmethod: ("__func__",),
    classmethod: ("__func__",),
}
# A replay buffer is read only so far.
_MOST_ITEMS = 1000
_MOST_OBJECTS = 20_000
_MOST_ENTRIES = 1_000_000


def is_constant(thing: object) -> bool:
    """Whether it holds no state. Our models are frozen dataclasses."""
    kind = type(thing)
    package = str(kind.__module__).partition(".")[0]
    frozen = getattr(getattr(kind, "__dataclass_params__", None), "frozen", False)
    ours_frozen = frozen and package == "cbm_gym"
    return issubclass(kind, _CONSTANTS) or kind is object or package == "numba" or ours_frozen


def held_by(thing: Any) -> list[Any]:
    """Its own state: its items, its attributes, or the cells of its closure."""
    kind = type(thing)
    if issubclass(kind, type | ModuleType):
        return []
    if is_layer(thing):
        return list(attributes_of(thing).values())
    if kind is np.ndarray:
        return [thing.base] if type(thing.base) is np.ndarray else []
    if kind in weakref.ProxyTypes:
        with contextlib.suppress(ReferenceError, AttributeError):
            return [thing.__repr__.__self__]
        return []
    held: list[Any] = []
    if issubclass(kind, CONTAINERS):
        held += itertools.islice(thing, _MOST_ITEMS)
    if issubclass(kind, dict):
        held += itertools.islice(dict.values(thing), _MOST_ITEMS)
    if kind is weakref.ref:
        held.append(thing())
    for name in _ATTRIBUTES.get(kind, ()):
        try:
            held.append(getattr(thing, name))
        except ValueError:  # The cell of a variable that has no value yet.
            continue
    state: Any = object.__getstate__(thing)
    for attributes in state if isinstance(state, tuple) else [state]:  # The pair has its slots.
        held += (attributes or {}).values()
    return held


def reached_by(thing: Any) -> list[Any]:
    """Its state, and for the user's own code the globals that it names."""
    if type(thing) is FunctionType and is_users(thing.__module__):
        return [*held_by(thing), *globals_of(thing).values(), *module_attributes_of(thing)]
    if issubclass(type(thing), type):
        is_own = is_users(thing.__module__) and not issubclass(thing, enum.Enum)
        return [*thing.__bases__, *methods_of(thing).values()] if is_own else []
    return [*held_by(thing), type(thing)]


def methods_of(kind: type) -> dict[str, Any]:
    """With its class attributes, but not those that Python makes for every class."""
    made = GetSetDescriptorType | MemberDescriptorType
    return {k: v for k, v in vars(kind).items() if k != "_abc_impl" and not isinstance(v, made)}


def globals_of(function: FunctionType) -> dict[str, Any]:
    names = names_in(function.__code__)
    return {name: function.__globals__[name] for name in names if name in function.__globals__}


def module_attributes_of(function: FunctionType) -> list[Any]:
    """Such as `settings.env`, where `settings` is a module of the user's."""
    names = names_in(function.__code__)
    modules = [*globals_of(function).values(), *map(sys.modules.get, names)]
    own = [vars(m) for m in modules if inspect.ismodule(m) and is_users(m.__name__)]
    return [attributes[name] for attributes in own for name in names if name in attributes]


def names_in(code: CodeType) -> list[str]:
    """Those of globals and attributes, and any text that could be given to `getattr`."""
    texts = [each for each in code.co_consts if isinstance(each, str)]
    inner = (each for each in code.co_consts if isinstance(each, CodeType))
    return [*code.co_names, *texts, *(name for each in inner for name in names_in(each))]


def globals_assigned_by(function: FunctionType) -> set[str]:
    return {each.argval for each in dis.get_instructions(function) if each.opname == "STORE_GLOBAL"}


@functools.cache
def is_users(module: str | None) -> bool:
    """Whether it is neither Python's own, nor ours, nor an installed package."""
    package = str(module).partition(".")[0]
    if package in sys.stdlib_module_names or package in ("cbm_gym", "cbm_agents"):
        return False
    file = getattr(sys.modules.get(package), "__file__", None) or ""
    return "site-packages" not in file and not file.startswith(sysconfig.get_path("purelib"))


def graph_of(
    roots: Iterable[Any], refers_to: Callable[[Any], list[Any]], without: Iterable[Any] = ()
) -> Graph:
    """A breadth-first search."""
    graph: Graph = {}
    left_out = set(map(id, without))
    queue = collections.deque(roots)
    while queue and len(graph) < _MOST_OBJECTS:
        thing = queue.popleft()
        if id(thing) not in graph and id(thing) not in left_out and not is_constant(thing):
            graph[id(thing)] = thing, refers_to(thing)
            queue += graph[id(thing)][1]
    return graph


def own_state(env: Any) -> dict[int, Any]:
    """By id, the objects of an environment that a step could change."""
    graph = graph_of([env], lambda thing: [] if isinstance(thing, gym.Space) else held_by(thing))
    return {
        key: thing for key, (thing, _) in graph.items() if not issubclass(type(thing), _STATELESS)
    }


def state_of(roots: Iterable[Any], without: Iterable[Any]) -> list[str]:
    """The numbers and arrays that the user's objects keep. A counter shows as a change here.

    What a library keeps for itself is left out, such as the last distribution of a network.
    """
    found = []
    for thing, held in graph_of(roots, reached_by, without).values():
        owner = thing if isinstance(thing, type | FunctionType) else type(thing)
        if isinstance(thing, CONTAINERS):
            found.append(str(len(thing)))
        if isinstance(thing, (*CONTAINERS, CellType)) or is_users(owner.__module__):
            found += map(_summary, held)
    return found


def _summary(value: Any) -> str:
    if type(value).__module__.startswith("torch") and hasattr(value, "numel"):
        value = value.detach().cpu().float().numpy() if value.numel() <= _MOST_ENTRIES else None
    if isinstance(value, np.ndarray) and value.size <= _MOST_ENTRIES:
        return str(zlib.crc32(value.tobytes()))
    return repr(value) if isinstance(value, (*_NUMBERS, str, itertools.count)) else ""
