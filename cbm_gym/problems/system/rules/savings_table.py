"""The arithmetic of the savings rule. It works on counts by row, so its cost is linear in size."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cbm_gym.io.checks import InputError, shown
from cbm_gym.problems.system.rules.rule_parts import RulePart


class RowLabel(NamedTuple):
    part: RulePart
    condition: int
    spare: bool = False


class Rows:
    """The rows of a savings table, and the way between them and observations or actions.

    A *slot* is a row, or the new components of a part. Slots are in the order of an observation.

    Attributes:
        parts, conditions: By row, the number of its part and its condition.
        failed: By row, whether it is for condition 0.
        outage_rows: The rows of failed components that are needed.
        spare_rows: The rows of failed spares. Each follows the row of those that are needed.
    """

    def __init__(self, parts: Sequence[RulePart]):
        slots: list[RowLabel] = []
        offsets = []
        for part in parts:
            slots += [RowLabel(part, 0)] * (part.spares is not None)
            slots += [RowLabel(part, 0, spare=True)] * bool(part.spares)
            offsets.append(len(slots) - 1)
            slots += [RowLabel(part, condition) for condition in range(1, part.conditions + 1)]
        self._slots = len(slots)
        self._worn = np.flatnonzero([slot.condition < slot.part.conditions for slot in slots])
        self.labels = [slots[i] for i in self._worn]
        self.failed = np.array([label.condition == 0 for label in self.labels], bool)
        self.spare_rows = np.flatnonzero([label.spare for label in self.labels])
        self._spares = np.array([part.spares for part in parts if part.spares], int)
        counts = [part.count for part in parts]
        self.components = sum(counts)
        self._offsets = np.repeat(offsets, counts)
        self._sizes = np.array(counts)
        self._new = np.add(offsets, [p.conditions for p in parts])
        lowest = [*np.repeat([part.spares is None for part in parts], counts), 0, 0]
        highest = [*np.repeat([part.conditions for part in parts], counts), 1, 1]
        self._lowest, self._highest = np.array([lowest, highest], np.float32)

    @functools.cached_property
    def parts(self) -> np.ndarray:
        return np.searchsorted(self._new, self._worn)

    @functools.cached_property
    def conditions(self) -> np.ndarray:
        return np.array([label.condition for label in self.labels], int)

    @functools.cached_property
    def outage_rows(self) -> np.ndarray:
        return np.setdiff1d(np.flatnonzero(self.failed), self.spare_rows)

    def checked(self, observations: ArrayLike) -> np.ndarray:
        try:
            seen = np.asarray(observations, np.float32)
        except (TypeError, ValueError):
            seen = np.zeros(0, np.float32)
        if seen.shape[-1:] != (self.components + 2,):
            raise InputError(
                f"The rule is for a system of {self.components} components. Use the scenario that "
                "it was made for."
            )
        valid = (self._lowest <= seen) & (seen <= self._highest)
        valid[..., :-1] &= seen[..., :-1] == np.rint(seen[..., :-1])
        slots = seen[..., :-2] + self._offsets.astype(np.float32)
        valid[..., 1:-2] &= slots[..., 1:] >= slots[..., :-1]
        if not valid.all():
            raise InputError(
                f"An observation for this rule is {self.components} conditions, worst first within "
                "each part; then unscheduled, 0 or 1; then the residual time over the period, from "
                f"0 to 1. It is not {shown(seen[~valid.all(-1)][0].tolist())}. Check that the rule "
                "was made for this scenario."
            )
        return seen

    def counts(self, observations: np.ndarray) -> np.ndarray:
        """How many components are in each row, with shape (n, rows)."""
        size = len(observations)
        slots = observations[:, :-2].astype(int) + self._offsets
        slots += self._slots * np.arange(size)[:, None]
        counts = np.bincount(slots.ravel(), minlength=size * self._slots)
        return self.with_spares_apart(counts.reshape(size, self._slots)[:, self._worn])

    def with_spares_apart(self, counts: np.ndarray) -> np.ndarray:
        """Moves the failed ones beyond the spares from the spares' row to their own, in place."""
        needed = np.maximum(counts[:, self.spare_rows] - self._spares, 0)
        counts[:, self.spare_rows - 1] = needed
        counts[:, self.spare_rows] -= needed
        return counts

    def needed_first(self, counts: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        """Failed components are interchangeable, so the first ones replaced are the needed ones."""
        chosen = chosen.copy()
        spare = self.spare_rows
        needed = self.spare_rows - 1
        total = chosen[:, spare] + chosen[:, needed]
        chosen[:, needed] = np.minimum(total, counts[:, needed])
        chosen[:, spare] = total - chosen[:, needed]
        return chosen

    def actions(self, counts: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        """The actions that replace the first `chosen` of each row, with shape (n, components)."""
        runs = np.zeros((len(counts), self._slots, 2), int)
        runs[:, self._worn, 0] = chosen
        runs[:, self._worn, 1] = counts - chosen
        worn = np.add.reduceat(
            runs[..., 0] + runs[..., 1], np.append(0, self._new[:-1] + 1), axis=1
        )
        runs[:, self._new, 1] = self._sizes - worn
        flags = np.tile([1, 0], runs.size // 2).repeat(runs.ravel())
        return flags.reshape(len(counts), self.components)


class SavingsTable(NamedTuple):
    """`savings` has the shape (rows, columns), and `thresholds` (columns,).

    The methods take `counts` of shape (n, rows) and `columns` of shape (n,).
    """

    rows: Rows
    savings: np.ndarray
    thresholds: np.ndarray
    crew: int
    overtime: float

    def forced(self, counts: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """A scheduled opportunity replaces every failed component."""
        return counts * (self.rows.failed & (columns == 0)[:, None])

    def observed(self, counts: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """How many of the observations use each entry, with the shape of `savings`."""
        used = [(counts[columns == column] > 0).sum(0) for column in range(len(self.thresholds))]
        return np.array(used).T

    def proposal(self, counts: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How many of each row still save something after overtime, and the sum of what they save.

        The sum is infinite if a replacement is forced. Of equal savings, the earlier row is first.
        """
        savings = self.savings.T.clip(0)
        savings[0, self.rows.failed] = np.inf
        order = np.argsort(-savings, kind="stable")
        ranked = np.take_along_axis(savings, order, 1)
        places = order[columns] + counts.shape[1] * np.arange(len(counts))[:, None]
        present = counts.take(places) * (ranked > 0)[columns]
        within_crew = np.minimum(np.maximum(self.crew + present - present.cumsum(1), 0), present)
        kept = np.where((ranked > self.overtime)[columns], present, within_crew)
        totals = np.einsum("nr,nr->n", kept, np.nan_to_num(ranked, posinf=0)[columns])
        totals -= self.overtime * np.maximum(np.einsum("nr->n", kept) - self.crew, 0)
        if self.rows.failed.any():
            totals[self.forced(counts, columns).any(1)] = np.inf
        chosen = np.empty(counts.shape, int)
        chosen.put(places, kept)
        return chosen, totals

    def replaced(self, counts: np.ndarray, columns: np.ndarray) -> np.ndarray:
        chosen, totals = self.proposal(counts, columns)
        # A sum that equals the threshold on paper must not pass it by rounding.
        return chosen * (totals > self.thresholds[columns] * (1 + 1e-9))[:, None]
