"""How numba is called: cached wherever a cache can be written, and never from stale code.

For speed, this relies on three undocumented options, on replacing one private method, and on
calling what `Dispatcher.compile` returns. So pyproject.toml bounds numba's version, and the tests
check each assumption.
"""

import contextlib
import functools
import threading
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
import numpy as np
from llvmlite.binding import Linkage
from numba.core import cgutils, event
from numba.core.compiler import Compiler
from numba.extending import intrinsic

from cbm_gym.io.progress import announce

# numba checks only a function's own file for changes, yet ours inline code from these.
_INLINED = (
    "engine/compiled.py",
    "engine/draws.py",
    "engine/encoding.py",
    "engine/layout.py",
    "problems/*/dynamics/*.py",
    "problems/component/reward.py",
)
_SOURCES = [
    path for pattern in _INLINED for path in sorted(Path(__file__).parents[1].glob(pattern))
]
_STAMP = zlib.crc32(b"".join(path.read_bytes() for path in _SOURCES))

# No reference counts: none of these functions allocates, and counting costs more than a step.
# Leaving out the wrappers that nothing calls shortens the first compilation.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


class _OnlyForInlining(Compiler):
    """It leaves a function's optimisation and machine code to the entry point that inlines it.

    numba would repeat both at each level of calls, which makes the first compilation much longer.
    """

    def define_pipelines(self) -> Any:
        library = self.state.targetctx.codegen().create_library(self.state.func_id.func_qualname)

        def emit_nothing() -> None:
            for function in library.get_defined_functions():
                if function.linkage == Linkage.external:
                    function.linkage = Linkage.available_externally

        library._optimize_final_module = emit_nothing
        self.state.library = library
        return super().define_pipelines()


def inlined(function: Callable[..., Any], pipeline: type[Compiler] = Compiler) -> Any:
    """Compile a function for other compiled functions to call."""
    options: dict[str, Any] = {"forceinline": True, "no_cpython_wrapper": True}
    with _jit_enabled():
        return numba.njit(pipeline_class=pipeline, **options, **_OPTIONS)(function)


def nested(function: Callable[..., Any]) -> Any:
    """As `inlined`, but quicker to compile in a kernel with many levels of calls."""
    return inlined(function, _OnlyForInlining)


def compiled(*types: Any, nogil: bool = False) -> Callable[[Callable[..., Any]], Any]:
    """Compile a function for exactly these types, when it is first called.

    The result skips numba's dispatch, and so its checks. Callers must give exactly these types,
    with C-contiguous arrays, and must own any array that the function writes to.
    """

    def build(function: Callable[..., Any]) -> Any:
        function.__qualname__ += f"_{_STAMP:08x}"

        @functools.cache
        def entry_point() -> Any:
            with _jit_enabled(), event.install_listener("numba:compile", _ANNOUNCER):
                return _dispatcher(function, types, nogil).compile(types)

        def first_call(*arguments: Any) -> Any:
            with _COMPILING:
                # Redirected in place, so that no later call passes through Python code.
                call.__setstate__((entry_point(), (), None, None))
            return call(*arguments)

        call: Any = functools.partial(first_call)
        return call

    return build


@contextlib.contextmanager
def _jit_enabled() -> Iterator[None]:
    """Ignore NUMBA_DISABLE_JIT, which is for debugging the user's own code.

    The kernels rely on machine arithmetic and on numba's records, so they cannot run as Python.
    """
    with _COMPILING:
        config = vars(numba.config)
        disabled = config["DISABLE_JIT"]
        config["DISABLE_JIT"] = 0
        try:
            yield
        finally:
            config["DISABLE_JIT"] = disabled


def _dispatcher(function: Callable[..., Any], types: tuple[Any, ...], nogil: bool) -> Any:
    """Load from the cache. If that fails, rebuild the cache, and failing that use none."""
    for cache, rebuilt in ((True, False), (True, True), (False, False)):
        dispatcher: Any = None
        try:
            dispatcher = numba.njit(cache=cache, nogil=nogil, **_OPTIONS)(function)
            if rebuilt:
                dispatcher.recompile()  # With nothing compiled yet, this only empties the cache.
            dispatcher.compile(types)
        except Exception:  # A cache that is damaged, full or read-only can raise anything.
            if not cache:
                raise
        if dispatcher is not None and dispatcher.signatures:
            break
    _DISPATCHERS.append(dispatcher)
    return dispatcher


class _Announcer(event.Listener):
    said = False

    def on_start(self, event: object) -> None:
        if not self.said:
            self.said = True
            announce(
                "Compiling for this machine. This takes a few seconds, and is kept for next time."
            )

    def on_end(self, event: object) -> None:
        pass


_ANNOUNCER = _Announcer()
_COMPILING = threading.RLock()
# A dispatcher owns its machine code, so it must outlive the entry point that we hand out.
_DISPATCHERS: list[Any] = []


@inlined
def clear(array: Any) -> None:
    """numba's own assignment to a slice takes much longer to compile."""
    for i in range(len(array)):
        array[i] = 0


def on_stack(dtype: np.dtype) -> Any:
    """A function that gives compiled code an uninitialised record, until its caller returns."""
    record = numba.from_dtype(dtype)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = cgutils.alloca_once(builder, context.get_data_type(record))
        pointer.align = dtype.alignment
        return pointer

    @intrinsic
    def allocate(typing_context: Any) -> Any:
        return record(), generate

    return allocate
