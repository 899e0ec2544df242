"""What a log's words and grades mean, by the user's options."""

import itertools
import math
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from cbm_gym.io.checks import InputError, shown
from cbm_gym.logs.reading.cells import Column, folded, listed, option
from cbm_gym.logs.reading.numbers import read_numbers
from cbm_gym.model.component import MAX_CONDITIONS

EVENTS = ("inspection", "failure", "replacement")
INSPECTION, FAILURE, REPLACEMENT, OTHER_WORK = range(4)
FAILED = "failed"
UNSEEN = MAX_CONDITIONS + 1

_USUAL_EVENTS = {
    word: code
    for words in (EVENTS, ("inspected", "failed", "replaced"))
    for code, word in enumerate(words)
}
_BLANKS = ("", "-", "--", "–", "—", "?", "n/a", "#n/a", "n.a", "na", "nan", "null", "none")


class Vocabulary:
    """The options of `fit` that give meanings, checked. `names` runs from condition 1 to n."""

    def __init__(
        self, conditions: object, failed: object, events: object, skip_events: object, bands: object
    ) -> None:
        self.failed = str(failed).strip()
        if not self.failed:
            raise InputError(
                "failed is empty. Give the log's name for found failed, or leave it out."
            )
        self.event_words = _names("events", events, "check,breakdown,swap")
        if events is not None and len(self.event_words) != len(EVENTS):
            raise InputError(
                f"events needs the log's three words for {', '.join(EVENTS)}, in that order. "
                "Join two words that mean the same with +, as in INSP,CM+EM,PM."
            )
        self.other_work = _names("skip_events", skip_events, "lubrication,cleaning")
        self.bands = [] if bands is None else _bands(bands)
        names = _names("conditions", conditions, "good,worn")
        names = [name for name in names if _word(name) not in (FAILED, _word(failed))]
        if conditions is not None and not 2 <= len(names) <= MAX_CONDITIONS:
            raise InputError(
                f"conditions needs 2 to {MAX_CONDITIONS} names of working conditions, from new to "
                f"worst, not {len(names)}."
            )
        if names and self.bands and len(names) != len(self.bands):
            raise InputError("With bands, conditions needs one name for each, or can be left out.")
        self.names = (names or _band_names(self.bands))[::-1]

    def events(self, column: Column) -> NDArray[np.int64]:
        words = [_word(value) for value in column.values]
        own = [*enumerate(self.event_words), *((OTHER_WORK, name) for name in self.other_work)]
        known = _USUAL_EVENTS | _meanings(own, words)
        if "" in words:
            raise column.error(
                words.index(""), "Name the event, or delete the row if it holds totals or units."
            )
        unknown = [code for code, word in enumerate(words) if word not in known]
        if unknown:
            others = listed([column.values[code] for code in unknown[1:]])
            raise column.error(
                unknown[0],
                "It must be inspection, failure or replacement. Give the log's words for those "
                f"three with {option('events')}, as in INSP,CM+EM,PM, and name other kinds of work "
                f"with {option('skip_events')}." + f" Also unknown: {others}." * bool(others),
            )
        return np.array([known[word] for word in words])[column.codes]

    def conditions(
        self, column: Column, decimal: str | None
    ) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
        """Each row's condition, and the index that `bands` cut it from, which is otherwise NaN."""
        index = np.full(len(column.codes), math.nan)
        words = [_word(value) for value in column.values]
        known = dict.fromkeys(_BLANKS, UNSEEN) | {FAILED: 0}
        if self.bands:
            known |= _meanings([(0, self.failed)], words)
            condition = np.array([known.get(word, -1) for word in words])[column.codes]
            measured = condition < 0
            index[measured] = self._index(column.only(measured), decimal)
            better = np.sign(self.bands[0] - self.bands[1])
            limits = better * np.array(self.bands[::-1])
            condition[measured] = np.searchsorted(limits, better * index[measured], "right")
            return condition, index
        if _word(self.failed) == FAILED:
            known["0"] = 0
        if self.names:
            fix = (
                f"It must be one of the conditions given: {', '.join(self.names[::-1])}, or "
                f"{self.failed}. If it means found failed, say so with {option('failed')}, where + "
                "joins two codes. If it means not assessed, leave the cell empty."
            )
        else:
            known |= {str(i): i for i in range(1, MAX_CONDITIONS + 1)}
            fix = (
                f"It must be a whole number from 1 (worst) up to new, at most {MAX_CONDITIONS}, or "
                f"{0 if '0' in known else self.failed} for failed. For another scale, list the "
                f"conditions from new to worst with {option('conditions')}, or cut an index into "
                f"conditions with {option('bands')}."
            )
        known |= _meanings(enumerate([self.failed, *self.names]), words)
        for code, word in enumerate(words):
            if word not in known:
                raise column.error(code, fix)
        return np.array([known[word] for word in words], int)[column.codes], index

    def about_zero(self, found_failed: Column) -> Iterator[str]:
        """Where 1 is new, 0 is more often "not assessed" than failed."""
        words = [_word(value) for value in found_failed.values]
        if self.names[-1:] == ["1"] and self.failed == FAILED and "0" in words and not self.bands:
            yield (
                f"{found_failed.cite(words.index('0'))}, which was taken as failed although 1 is "
                f"new. If so, give 0 as {option('failed')}. If not, leave such cells empty."
            )

    def _index(self, column: Column, decimal: str | None) -> NDArray[np.float64]:
        cells = [folded(v).rstrip(" %") if isinstance(v, str) else v for v in column.values]
        index = read_numbers(column, cells, decimal)
        if min(self.bands) > 0 and (index < 0).any():
            raise column.error(
                int(np.argmax(index < 0)), "If it means not assessed, leave the cell empty."
            )
        return index[column.codes]


def is_renewal_word(cell: object) -> bool:
    return _USUAL_EVENTS.get(_word(cell), INSPECTION) != INSPECTION


def _word(cell: object) -> str:
    """A keyword or a grade, with 2.0 and 2,0 the same as 2."""
    word = folded(cell).rstrip(".")
    try:
        return folded(float(word.replace(",", ".")))
    except ValueError:
        return word


def _meanings(named: Iterable[tuple[int, str]], in_log: list[str]) -> dict[str, int]:
    """CM+EM is two words, unless the log itself holds it. A+ is one."""
    code_of: dict[str, int] = {}
    for code, name in named:
        parts = [_word(part) for part in name.split("+")]
        for word in parts if all(parts) and _word(name) not in in_log else [_word(name)]:
            if code_of.setdefault(word, code) != code:
                raise InputError(f"The options give {shown(word)} two meanings. Keep one.")
    return code_of


def _names(field: str, given: object, example: str) -> list[str]:
    if given is None:
        return []
    unordered = isinstance(given, set | frozenset) and field != "skip_events"
    if unordered or not isinstance(given, Iterable):
        raise InputError(f"{field} must be a list such as {example}, in order, not {shown(given)}.")
    names = [str(name).strip() for name in (given.split(",") if isinstance(given, str) else given)]
    words = set(map(_word, names))
    if len(words) < len(names) or "" in words:
        raise InputError(f"{field} needs distinct entries, such as {example}, not {shown(given)}.")
    return names


def _bands(given: object) -> list[float]:
    names = _names("bands", given, "80,60,40")
    try:
        bands = [float(name) for name in names]
    except ValueError:
        bands = []
    in_order = bands in (sorted(bands), sorted(bands)[::-1]) and all(map(math.isfinite, bands))
    if not (in_order and 2 <= len(bands) <= MAX_CONDITIONS):
        raise InputError(
            f"bands needs 2 to {MAX_CONDITIONS} numbers, in order from new to worst, such as "
            f"80,60,40, not {shown(given)}."
        )
    return bands


def _band_names(bands: list[float]) -> list[str]:
    """From new to worst. Each band includes its own limit."""
    if not bands:
        return []
    pairs = list(itertools.pairwise(bands))
    if bands[0] > bands[1]:
        return [f"{bands[0]:g} and over", *(f"{b:g} to under {a:g}" for a, b in pairs)]
    return [f"{bands[0]:g} and under", *(f"over {a:g} to {b:g}" for a, b in pairs)]
