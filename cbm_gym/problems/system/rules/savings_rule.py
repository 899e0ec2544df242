"""The savings rule: a complete policy in a small table, for a system of any size."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from cbm_gym.io.checks import InputError, shown, whole
from cbm_gym.io.files import plain
from cbm_gym.io.progress import announce
from cbm_gym.model.component import positive_or
from cbm_gym.model.system import MAX_COMPONENTS, System, mean_life
from cbm_gym.problems.system.display.rule_text import savings_in_words
from cbm_gym.problems.system.rules.rule_parts import RulePart, rule_parts
from cbm_gym.problems.system.rules.savings_fit import refitted, rounded
from cbm_gym.problems.system.rules.savings_table import Rows, SavingsTable

if TYPE_CHECKING:
    from cbm_gym.problems.system.rules.opportunistic_rule import OpportunisticRule

# From observations and actions, one of each in a row, to the cost to go after each action.
ActionValues: TypeAlias = Callable[[np.ndarray, np.ndarray], np.ndarray]
_FIELDS = ("parts", "starts", "savings", "thresholds", "crew", "overtime", "period")
# Where the bands start, as fractions of the period, or of the longest mean life if that is shorter.
_STARTS = np.array([0, 0.05, 0.1, 0.175, 0.3, 0.5])


class SavingsRule:
    """Replace the components whose savings together outweigh a threshold.

    At an opportunity, look up each component's saving, which is net of its price. Rank them from
    the largest, and take `overtime` off each one beyond the first `crew`. Keep those that are still
    positive. Replace them if their sum is above the threshold, and otherwise do nothing. Failed
    components that a scheduled opportunity replaces in any case rank first, and with one
    of those there is no threshold.

    It is both a function of one observation or a batch, and an object with Stable-Baselines3's
    `predict`.

    Args:
        parts: A `System`, or for each part a mapping with its `name`, `count` and `conditions`. If
            its failed components stay down, add `spares`: its count less the number needed.
        starts: Where each band of the residual time starts, as fractions of the period from 0.
        savings: A row for each worn condition of each part, worst first. A part with spares has
            two rows for condition 0: for the failed ones that are needed, then for the spares.
            The first column is for a scheduled opportunity, and there is one more for each band.
            By default all are 0.
        thresholds: One for each column. By default all are 0.
        crew: How many replacements one opportunity allows without overtime; None for any number.
        overtime: Paid for each replacement beyond those.
        period: Only for `describe`, which gives times as fractions of the period if it is None.
        evidence: For a rule that was learnt, how many decisions used each entry of `savings`.
            `describe` marks those with few, and says that the spares are estimates.
    """

    evidence: np.ndarray | None = None  # For rules that earlier versions pickled.

    def __init__(
        self,
        parts: System | Sequence[RulePart | Mapping[str, object]],
        starts: ArrayLike = (0.0,),
        savings: ArrayLike | None = None,
        thresholds: ArrayLike | None = None,
        crew: int | None = None,
        overtime: float = 0.0,
        period: float | None = None,
        evidence: ArrayLike | None = None,
    ):
        self.parts = rule_parts(parts)
        rows = Rows(self.parts)
        self.starts = _numbers("starts", starts, (np.array(starts, object).size,))
        if 0 not in self.starts[:1] or (np.diff(self.starts, append=1) <= 0).any():
            raise InputError("starts must begin at 0, rise, and stay below 1.")
        columns = 1 + len(self.starts)
        self.savings = _numbers("savings", savings, (len(rows.labels), columns))
        self.thresholds = _numbers("thresholds", thresholds, (columns,))
        if (self.thresholds < 0).any():
            raise InputError(f"thresholds must be 0 or more, not {shown(thresholds)}.")
        self.crew = None if crew is None else whole("crew", crew, 0, MAX_COMPONENTS)
        self.overtime = positive_or("overtime", overtime, 0.0)
        self.period = None if period is None else positive_or("period", period, math.inf)
        if evidence is not None:
            self.evidence = _numbers("evidence", evidence, self.savings.shape)
        free = MAX_COMPONENTS if self.crew is None or not self.overtime else self.crew
        self._table = SavingsTable(rows, self.savings, self.thresholds, free, self.overtime)

    def __repr__(self) -> str:
        rows, columns = self.savings.shape
        components = self._table.rows.components
        return f"<SavingsRule for {components:,} components: {rows} × {columns} savings>"

    def __call__(self, observation: ArrayLike) -> np.ndarray:
        seen, counts, columns = self._read(observation)
        actions = self._table.rows.actions(counts, self._table.replaced(counts, columns))
        return actions.reshape(*np.shape(observation)[:-1], seen.shape[1] - 2)

    def predict(self, observation: ArrayLike, *_: object, **__: object) -> tuple[np.ndarray, None]:
        """The actions for a batch, and no state."""
        return self(observation), None

    def describe(self) -> str:
        """The table and how to use it, in plain words."""
        return savings_in_words(self._table, self.starts, self.period, self.evidence)

    def improved(
        self,
        observations: ArrayLike,
        action_values: ActionValues,
        seed: int = 0,
        setups: tuple[float, float] | None = None,
    ) -> "SavingsRule":
        """A copy whose table is refitted, to choose the cheapest actions at these observations.

        `action_values(observations, actions)` gives the cost to go after each action of a batch,
        as the method of that name of `solve(system)` does. It is queried only near this rule's own
        actions, so repeat the call a few times. Up to 2,000 observations are used for each column.
        The entries are rounded to three digits, so that `describe` prints the rule exactly.

        With `setups`, scheduled and unscheduled, the table is easier to follow: those are its
        thresholds, and no saving falls as the time left grows.
        """
        if setups is not None:
            scheduled, unscheduled = _numbers("setups", setups, (2,))
            setups = scheduled, unscheduled
        return self._refitted(observations, action_values, seed, setups)

    def _refitted(
        self,
        observations: ArrayLike,
        action_values: ActionValues,
        seed: int,
        setups: tuple[float, float] | None,
        may_fall: bool = False,
    ) -> "SavingsRule":
        seen, counts, columns = self._read(observations)

        def values(which: np.ndarray, chosen: np.ndarray) -> np.ndarray:
            return action_values(seen[which], self._table.rows.actions(counts[which], chosen))

        rng = np.random.default_rng(seed)
        table = refitted(self._table, counts, columns, values, rng, setups, may_fall)
        return self._with(table.savings, table.thresholds)

    @staticmethod
    def each_alone(system: System) -> "SavingsRule":
        """The paper's optimum for one component, applied to each component on its own.

        Its savings are 1 where that rule replaces and 0 elsewhere, with no threshold or overtime.
        """
        # It loads numba and SciPy.
        from cbm_gym.problems.system.rules.each_alone import best_each_alone

        return best_each_alone(system)

    @staticmethod
    def opportunistic(system: System) -> "OpportunisticRule":
        """The baseline that a table must beat: the best rule found with two limits and no clock."""
        from cbm_gym.problems.system.rules.opportunistic import best_opportunistic_rule

        return best_opportunistic_rule(system)

    def _with(self, savings: np.ndarray, thresholds: np.ndarray | None = None) -> "SavingsRule":
        thresholds = self.thresholds if thresholds is None else thresholds
        kept = self.crew, self.overtime, self.period, self.evidence
        return SavingsRule(self.parts, self.starts, savings, thresholds, *kept)

    def _document(self) -> dict[str, object]:
        """Its `policy.json`, which holds the arguments that make it."""
        learnt = {} if self.evidence is None else {"evidence": plain(self.evidence.astype(int))}
        return {name: plain(getattr(self, name)) for name in _FIELDS} | learnt

    def _read(self, observations: ArrayLike) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The observations as a batch, their counts by row, and the column of each."""
        seen = self._table.rows.checked(observations)
        seen = seen.reshape(-1, seen.shape[-1])
        unscheduled, fractions = seen[:, -2:].T
        columns = np.searchsorted(self.starts, fractions, "right") * (unscheduled == 1)
        return seen, self._table.rows.counts(seen), columns


def band_starts(system: System) -> np.ndarray:
    """Those of a table that is fitted to a known system, at times of two digits."""
    if not system.has_schedule:
        return np.zeros(1)
    lifetime = max(map(mean_life, system.parts))
    return rounded(_STARTS * min(lifetime, system.period), 2) / system.period


def check_fit(rule: SavingsRule, system: System) -> None:
    """A rule takes parts by position, and times as fractions of the period."""
    places = {part.name.lower(): i for i, part in enumerate(system.parts)}
    if any(places.get(part.name.lower(), i) != i for i, part in enumerate(rule.parts)):
        names = shown([part.name for part in rule.parts])
        raise InputError(f"The rule takes its parts in the order {names}. List them in that order.")
    timed = len(rule.starts) > 1 and rule.period is not None and system.has_schedule
    if timed and not math.isclose(rule.period or 0, system.period, rel_tol=1e-6):
        announce(
            f"The rule was made for a period of {rule.period:g}, so its times are stretched to "
            f"this one of {system.period:g}."
        )


def from_document(document: Mapping[str, Any]) -> SavingsRule:
    for name in _FIELDS:
        if name not in document:
            raise InputError(f"Missing field: a savings rule has {name}.")
    fields = {name: document[name] for name in _FIELDS}
    if fields["period"] == "inf":
        fields["period"] = math.inf
    return SavingsRule(**fields, evidence=document.get("evidence"))


def _numbers(name: str, given: ArrayLike | None, shape: tuple[int, ...]) -> np.ndarray:
    try:
        numbers = np.zeros(shape) if given is None else np.array(given, float)
    except (TypeError, ValueError, OverflowError):
        numbers = np.full(shape, math.nan)
    if not numbers.size and not math.prod(shape):  # A list of no rows has no width.
        numbers = np.zeros(shape)
    if numbers.shape != shape or not np.isfinite(numbers).all():
        size = " rows of ".join(map(str, shape))
        raise InputError(f"{name} must be {size} finite numbers, not {shown(given)}.")
    numbers.setflags(write=False)
    return numbers
