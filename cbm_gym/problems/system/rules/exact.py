"""A savings rule or an opportunistic rule in every state of a solved system, and its exact cost."""

from typing import Protocol

import numpy as np

from cbm_gym.model.system import System
from cbm_gym.problems.system.policy import TICKS, SystemPlan
from cbm_gym.problems.system.rules.savings_table import Rows
from cbm_gym.problems.system.solver.evaluation import LongRun
from cbm_gym.problems.system.solver.process import process_of
from cbm_gym.problems.system.solver.states import States


class RowTable(Protocol):
    @property
    def rows(self) -> Rows: ...

    def replaced(self, counts: np.ndarray, columns: np.ndarray) -> np.ndarray: ...


class BandedRule(Protocol):
    """Its table has a column for a scheduled opportunity, and one for each band of time."""

    @property
    def starts(self) -> np.ndarray: ...
    @property
    def _table(self) -> RowTable: ...


class StatesByRow:
    """`counts` has the shape (states, rows): how many components each state has in each row."""

    def __init__(self, states: States, rows: Rows):
        self._states = states
        columns = np.arange(len(states.part_of))
        of_row = states.worn_groups[
            np.cumsum([not label.spare for label in rows.labels], dtype=int) - 1
        ]
        self._merged = (of_row[:, None] == columns).astype(float)
        self.counts = rows.with_spares_apart(states.counts[:, of_row].astype(int))

    def choices(self, replaced: np.ndarray) -> np.ndarray:
        """Each state's choice, from how many of each row it replaces."""
        return self._states.choices_of((replaced @ self._merged).astype(int))

    def replaced(self, table: RowTable, column: int) -> np.ndarray:
        return table.replaced(self.counts, np.full(len(self.counts), column))


def plan_of(rule: BandedRule, system: System) -> SystemPlan:
    states = process_of(system).states
    by_row = StatesByRow(states, rule._table.rows)
    scheduled, *bands = (
        by_row.choices(by_row.replaced(rule._table, column))
        for column in range(1 + len(rule.starts))
    )
    ticks = np.minimum(np.rint(rule.starts * TICKS).astype(int), TICKS - 1)
    keys = (np.arange(states.size) * TICKS + ticks[:, None]).ravel()
    return SystemPlan(states.shape, scheduled, keys, np.concatenate(bands)).fitted_to(system)


def exact_cost(rule: BandedRule, system: System) -> float:
    return LongRun(process_of(system), plan_of(rule, system)).cost
