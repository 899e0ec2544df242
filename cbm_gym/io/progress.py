"""Word of a long wait, on standard error. Work that ends quickly says nothing."""

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import TypeAlias

# It is given the fraction of the work that is done.
Progress: TypeAlias = Callable[[float], None]
FIRST_SECONDS = 3.0
LONGEST_SILENCE = 15.0

_spoken_for = ContextVar("spoken_for", default=False)


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """For work whose progress is shown in another way."""
    token = _spoken_for.set(True)
    try:
        yield
    finally:
        _spoken_for.reset(token)


def announce(text: str) -> None:
    with contextlib.suppress(OSError, ValueError):  # A closed stream must not stop the work.
        if sys.stderr:
            print(text, file=sys.stderr, flush=True)


@contextlib.contextmanager
def waiting(
    label: str, own: Callable[[float], None] | None = None
) -> Iterator[Callable[..., None]]:
    """Gives the function that sets the fraction done and a note, if any. Only the outermost speaks.

    A caller's `own` function for the fraction takes the place of all that.
    """
    if own or _spoken_for.get():
        with quietly():
            yield own or (lambda fraction, note="": None)
        return
    started = time.monotonic()
    ended = threading.Event()
    done = ""
    news = ""

    def advance(fraction: float, note: str = "") -> None:
        nonlocal done, news
        done = f"{fraction:.0%} after "
        news = note and f" ({note})"

    def speak() -> None:
        silence = FIRST_SECONDS
        while not ended.wait(silence):
            announce(f"{label}: {done}{time.monotonic() - started:.0f} s{news}")
            silence = min(2 * silence, LONGEST_SILENCE)

    speaker = threading.Thread(target=speak, daemon=True)
    speaker.start()
    try:
        with quietly():
            yield advance
    finally:
        ended.set()
        speaker.join()
