"""How the leaderboard's tables write their numbers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from cbm_gym.io.text import percent, skill_text

_Value = TypeVar("_Value")
_FORMATS: dict[str, Callable[[float], str]] = {
    "skill": skill_text,
    "seconds": "{:.1f}".format,
    "relative_error": lambda error: f"{error:.1%}" if error < 100 else f"{100 * error:.1e}%",
    "rank_correlation": "{:.2f}".format,
    "regret_at_1": "{:.1%}".format,
    "coverage": "{:.0%}".format,
    "unanswered": "{:.0%}".format,
}
_WORDS = {"relative_error": "error", "regret_at_1": "regret"}


@dataclass(frozen=True)
class Table:
    title: str
    header: list[str]
    rows: list[list[str]]


def formatter(measure: str) -> Callable[[float], str]:
    return _FORMATS.get(measure, percent)


def in_words(measure: str) -> str:
    return _WORDS.get(measure, measure.replace("_", " "))


def text_of(value: _Value | None, written: Callable[[_Value], str]) -> str:
    return "n/a" if value is None else written(value)


def with_interval(
    value: float | None, ends: tuple[float, float] | None, written: Callable[[float], str]
) -> str:
    return text_of(value, written) + (f" ({' to '.join(map(written, ends))})" if ends else "")
