"""The textbook rule for a set-up cost: two limits on the condition, and no clock."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cbm_gym.model.system import MAX_COMPONENTS, System, free_replacements
from cbm_gym.problems.system.rules.limit_rule import SimpleRule
from cbm_gym.problems.system.rules.rule_parts import rule_parts
from cbm_gym.problems.system.rules.savings_table import Rows

# More components than any system has.
NEVER = MAX_COMPONENTS + 1


class Visit(NamedTuple):
    """What is done at one kind of opportunity.

    Attributes:
        must: By part, the condition at or below which a component is due. A failed one always is.
        may: By part, the condition at or below which it joins those that are due, worst first.
        waiting: The opportunity is used when at least this many are due.
        capped: None joins once the crew is full.
    """

    must: tuple[int, ...]
    may: tuple[int, ...]
    waiting: int
    capped: bool


class OpportunisticLimits(NamedTuple):
    """An unscheduled opportunity is also used when a part lacks its entry of `shortfalls`."""

    scheduled: Visit
    unscheduled: Visit
    shortfalls: tuple[int, ...]

    @staticmethod
    def of(rule: SimpleRule) -> "OpportunisticLimits":
        """The same policy as a simple rule."""
        return OpportunisticLimits(
            Visit(rule.scheduled, rule.scheduled, 1, False),
            Visit(rule.unscheduled, rule.unscheduled, NEVER if rule.shortfall else 1, False),
            (rule.shortfall or NEVER,) * len(rule.scheduled),
        )


class OpportunisticTable:
    """Several rules at once. Rule r has the column 2r if scheduled, and otherwise 2r + 1."""

    def __init__(self, system: System, rules: Sequence[OpportunisticLimits]):
        self.rows = Rows(rule_parts(system))
        parts = self.rows.parts
        conditions = self.rows.conditions
        visits = [visit for rule in rules for visit in (rule.scheduled, rule.unscheduled)]
        self._must = conditions <= np.array([visit.must for visit in visits])[:, parts]
        self._may = conditions <= np.array([visit.may for visit in visits])[:, parts]
        self._may &= ~self._must
        self._waiting = np.array([visit.waiting for visit in visits])
        self._caps = np.where([visit.capped for visit in visits], free_replacements(system), NEVER)
        self._worst_first = np.argsort(conditions, kind="stable")
        # So many in one row are reason enough to act.
        self._enough = np.full(self._must.shape, NEVER)
        self._enough[::2, self.rows.failed] = 1
        outages = self.rows.outage_rows
        self._enough[1::2, outages] = np.array([r.shortfalls for r in rules])[:, parts[outages]]

    def replaced(self, counts: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """How many of each row, for `counts` of shape (n, rows) and `columns` of shape (n,)."""
        chosen = counts * self._must[columns]
        due = chosen.sum(1)
        acts = due >= self._waiting[columns]
        if self.rows.failed.any():
            acts |= (counts >= self._enough[columns]).any(1)
        optional = (counts * self._may[columns])[:, self._worst_first]
        room = (self._caps[columns] - due)[:, None] - (optional.cumsum(1) - optional)
        chosen[:, self._worst_first] += np.minimum(np.maximum(room, 0), optional)
        return chosen * acts[:, None]

    def actions(self, observations: np.ndarray, rules: np.ndarray | int = 0) -> np.ndarray:
        """For a batch, with the number of the rule that each row follows."""
        counts = self.rows.counts(observations)
        columns = 2 * rules + observations[:, -2].astype(int)
        return self.rows.actions(counts, self.replaced(counts, columns))


class OpportunisticRule:
    """It is both a function of one observation and an object with Stable-Baselines3's `predict`."""

    starts = np.zeros(1)  # It has one band of time.

    def __init__(self, system: System, limits: OpportunisticLimits):
        self.system = system
        self.limits = limits
        self._table = OpportunisticTable(system, [limits])

    def __repr__(self) -> str:
        return f"<OpportunisticRule for {self.system.components:,} components>"

    def __call__(self, observation: ArrayLike) -> np.ndarray:
        """The action, for one observation or a batch."""
        seen = self._table.rows.checked(observation)
        actions = self._table.actions(seen.reshape(-1, seen.shape[-1]))
        return actions.reshape(*seen.shape[:-1], self.system.components)

    def predict(self, observation: ArrayLike, *_: object, **__: object) -> tuple[np.ndarray, None]:
        return self(observation), None

    def describe(self) -> str:
        """The rule in plain words."""
        from cbm_gym.problems.system.display.opportunistic_text import limits_in_words

        return limits_in_words(self.limits, self.system)
