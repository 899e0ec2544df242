"""Copying an environment together with whatever leads to it, so that the original is never played.

The environment's own state is copied. So is any object, closure or class of the agent's from which
that state can be reached. All else, such as a network, stays the agent's own.
"""

import collections
import copy
import copyreg
import io
import pickle
import queue
import threading
import weakref
from collections.abc import Callable, Iterable
from types import CellType, FunctionType, MethodType, ModuleType
from typing import Any, NoReturn

import gymnasium as gym
import numpy as np

from cbm_gym.io.checks import InputError
from cbm_gym.scoring.adapters import layers, references
from cbm_gym.scoring.adapters.references import Graph, graph_of, held_by, reached_by

_NEVER_COPIED = (threading.Thread, queue.Queue, *weakref.ProxyTypes)


def copy_of(env: Any) -> Any:
    return copied_together(env, None)[0]


def copied_together(env: Any, other: Any, whole: bool = False) -> tuple[Any, Any]:
    """A copy of the environment, and `other` as it would be if it had been made with that copy.

    With `whole`, all the state of `other` is copied, so that playing it leaves the original alone.
    """
    graph = graph_of([env, other], reached_by)
    state = references.own_state(env) | references.own_state(other if whole else None)
    functions = [thing for thing, _ in graph.values() if type(thing) is FunctionType]
    functions = [function for function in functions if references.is_users(function.__module__)]
    leading = _leading_to(state.values(), graph, functions)
    for function in functions:
        if leading & set(map(id, references.module_attributes_of(function))):
            raise InputError(
                f"{function.__qualname__} reaches the environment through an attribute of a "
                "module, so it would read the original while a copy is played. Pass it the "
                "environment instead, or give the scenario if it reads nothing that changes."
            )
    held = (child for key in state.keys() & graph.keys() for child in graph[key][1])
    spaces = graph_of([thing for thing in held if issubclass(type(thing), gym.Space)], held_by)
    file = io.BytesIO()
    pickler = _Pickler(file, graph, leading | spaces.keys())
    pickler.dump((env, other))
    return _Unpickler(io.BytesIO(file.getvalue()), pickler.kept).load()


def _leading_to(state: Iterable[Any], graph: Graph, functions: list[FunctionType]) -> set[int]:
    """The ids of that state, and of all that refers to it, however indirectly."""
    parents = collections.defaultdict(list)
    for thing, children in graph.values():
        for child in children:
            parents[id(child)].append(thing)
    # A function that is copied assigns to the copy's globals, so their readers must follow it.
    for function in functions:
        if assigned := references.globals_assigned_by(function):
            readers = (f for f in functions if assigned & references.globals_of(f).keys())
            parents[id(function)] += readers
    return set(graph_of(state, lambda thing: parents[id(thing)]))


class _Kept:
    """It passes through the pickle as the very object that it holds."""

    def __init__(self, thing: Any):
        self.thing = thing


class _Pickler(pickle.Pickler):
    def __init__(self, file: io.BytesIO, graph: Graph, chosen: set[int]):
        super().__init__(file, protocol=4)
        self._graph = graph
        self._chosen = chosen
        self._globals: dict[int, _Globals] = {}
        self.kept: list[Any] = []

    def persistent_id(self, thing: Any) -> int | None:
        if id(thing) in self._chosen or type(thing) in (int, float, str, bytes):
            return None
        is_code = issubclass(type(thing), type | FunctionType | ModuleType)
        if type(thing) is _Kept:
            thing = thing.thing
        elif not (is_code or id(thing) in self._graph or references.is_constant(thing)):
            return None  # Pickling has made it, or it lies beyond the search.
        self.kept.append(thing)
        return len(self.kept) - 1

    def reducer_override(self, thing: Any) -> Any:
        """As `__reduce__`. The state is set afterwards, since it may lead back to the object."""
        kind = type(thing)
        if kind is CellType:
            return CellType, (), held_by(thing), None, None, _fill_cell
        if kind is FunctionType:
            return self._function(thing)
        if kind in (MethodType, property, staticmethod, classmethod):
            return kind, tuple(held_by(thing)[: 1 + (kind is MethodType)])
        if issubclass(kind, type):
            methods = references.methods_of(thing)
            changed = {name: value for name, value in methods.items() if id(value) in self._chosen}
            arguments = _Kept(thing), *thing.__bases__
            return _class_like, arguments, changed, None, None, _set_attributes
        if kind is np.ndarray and held_by(thing) and thing.base.flags.forc:  # It stays a view.
            offset = thing.ctypes.data - thing.base.ctypes.data
            return kind, (thing.shape, thing.dtype, thing.base, offset, thing.strides)
        if layers.only_writes_files(thing):
            return _same, tuple(layers.inner_layers(thing))
        if layers.is_layer(thing):  # VecNormalize, for one, pickles without its environment.
            return object.__new__, (kind,), layers.attributes_of(thing), None, None, _fill_dict
        if kind.__module__ == "_csv" or _is_output_file(thing):
            return _NullFile, ()
        if not issubclass(kind, _NEVER_COPIED):
            for reduce in (_reduced, _deep_copied):
                try:
                    return reduce(thing)
                except Exception:  # A foreign object can raise anything.
                    continue
        holders = (h for h, held in self._graph.values() if any(each is thing for each in held))
        return _Missing, (kind.__name__, type(next(holders, None)).__name__)

    def _function(self, function: FunctionType) -> Any:
        namespace = function.__globals__
        changed = {}
        if references.is_users(function.__module__):
            namespace = self._globals.setdefault(id(namespace), _Globals(namespace))
            named = references.globals_of(function)
            changed = {name: value for name, value in named.items() if id(value) in self._chosen}
        arguments = _Kept(function.__code__), _Kept(namespace), None, None, function.__closure__
        names = "__name__", "__module__", "__defaults__", "__kwdefaults__", "__dict__"
        state = changed, {name: getattr(function, name) for name in names}
        return FunctionType, arguments, state, None, None, _fill_function


class _Unpickler(pickle.Unpickler):
    def __init__(self, file: io.BytesIO, kept: list[Any]):
        super().__init__(file)
        self._kept = kept

    def persistent_load(self, index: int) -> Any:
        return self._kept[index]


class _Globals(dict[str, Any]):
    """The copied globals of a module. Any other name is looked up in the module itself."""

    def __init__(self, originals: dict[str, Any]):
        self._originals = originals

    def __missing__(self, name: str) -> Any:
        return self._originals[name]


class _NullFile:
    """In place of a log, so that the copy does not write to the user's."""

    def __getattr__(self, name: str) -> Callable[..., None]:
        return lambda *arguments, **keywords: None


class _Missing:
    """In place of what cannot be copied. That matters only if it is used."""

    def __init__(self, kind: str, holder: str):
        self._reason = f"{holder} uses a {kind}, which cannot be copied"

    def __getattr__(self, *_: object) -> NoReturn:
        raise InputError(
            f"{self._reason}, and the original environment is never played. Give an environment "
            "without that wrapper, if it changes neither observations nor actions."
        )

    __call__ = __iter__ = __next__ = __getitem__ = __getattr__


def _is_output_file(thing: Any) -> bool:
    in_memory = isinstance(thing, io.StringIO | io.BytesIO)
    return isinstance(thing, io.IOBase) and not in_memory and (thing.closed or thing.writable())


def _reduced(thing: Any) -> Any:
    reduce = copyreg.dispatch_table.get(type(thing))
    reduced = reduce(thing) if reduce else thing.__reduce_ex__(4)
    return (_same, (_Kept(thing),)) if isinstance(reduced, str) else reduced


def _deep_copied(thing: Any) -> Any:
    """As for a TorchScript module."""
    return _same, (_Kept(type(thing).__deepcopy__ and copy.deepcopy(thing)),)


def _same(thing: Any) -> Any:
    return thing


def _class_like(kind: type, *bases: type) -> type:
    return type(kind)(kind.__name__, bases, references.methods_of(kind))


def _fill_cell(cell: CellType, contents: Iterable[Any]) -> None:
    for value in contents:
        cell.cell_contents = value


def _fill_function(function: FunctionType, state: tuple[dict[str, Any], dict[str, Any]]) -> None:
    function.__globals__.update(state[0])
    _set_attributes(function, state[1])


def _set_attributes(thing: Any, attributes: dict[str, Any]) -> None:
    for name, value in attributes.items():
        setattr(thing, name, value)


def _fill_dict(thing: Any, attributes: dict[str, Any]) -> None:
    vars(thing).update(attributes)
