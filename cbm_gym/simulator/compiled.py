"""How numba is called: cached wherever a cache can be written, and never from stale code."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

# numba checks only a function's own file for changes, yet ours inline the simulator's.
_SIMULATOR = sorted(Path(__file__).parent.glob("*.py"))
_STAMP = zlib.crc32(b"".join(path.read_bytes() for path in _SIMULATOR))

# No reference counts: none of these functions allocates, and counting costs more than a step.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False}


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a function for other compiled functions to call."""
    options: dict[str, Any] = {"forceinline": True, "no_cpython_wrapper": True}
    return numba.njit(**options, **_OPTIONS)(function)


def compiled(*types: Any, nogil: bool = False) -> Callable[[Callable[..., Any]], Any]:
    """Compile a function for exactly these types.

    The result skips numba's dispatch, and so its type checks: callers must keep to the types.
    """

    def build(function: Callable[..., Any]) -> Any:
        function.__qualname__ += f"_{_STAMP:08x}"
        try:
            dispatcher = numba.njit(cache=True, nogil=nogil, **_OPTIONS)(function)
        except RuntimeError:  # Neither the install nor the home folder can be written.
            dispatcher = numba.njit(nogil=nogil, **_OPTIONS)(function)
        _DISPATCHERS.append(dispatcher)
        return dispatcher.compile(types)

    return build


# A dispatcher owns its machine code, so it must outlive the entry point that we hand out.
_DISPATCHERS: list[Any] = []
