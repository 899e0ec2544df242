"""A savings table in words, complete enough to be followed."""

import itertools
import math
from decimal import Decimal

import numpy as np

from cbm_gym.problems.system.display.describe import condition_in_words
from cbm_gym.problems.system.rules.savings_table import RowLabel, SavingsTable

# An entry of a learnt table is marked if fewer decisions than this used it.
_LITTLE_DATA = 30


def figure(value: float) -> str:
    """Without trailing zeros or an exponent, and with every digit that a rounded entry has."""
    return f"{Decimal(f'{value:.10g}'):,f}"


def savings_in_words(
    table: SavingsTable, starts: np.ndarray, period: float | None, evidence: np.ndarray | None
) -> str:
    guessed = np.zeros(table.savings.shape, bool) if evidence is None else evidence < _LITTLE_DATA
    # A scheduled opportunity decides nothing about a failed one, and there may be no schedule.
    guessed[:, 0] &= ~table.rows.failed & (period != math.inf)
    if is_yes_or_no(table):
        lines = _switch_times(table, starts, period, guessed)
    else:
        lines = [*_steps(table), "", *_grid(table, starts, period, guessed)]
    if guessed.any():
        lines.append(
            f"* A guess: training met this case fewer than {_LITTLE_DATA} times, or never saw it."
            + " For an outage, the guess errs towards ending it." * bool(table.rows.failed.any())
        )
    if evidence is not None and table.rows.failed.any():
        lines.append(
            "The spares are estimated, as the most of a part that training saw down at no cost. "
            "The plant may have more."
        )
    return "\n".join(lines)


def is_yes_or_no(table: SavingsTable) -> bool:
    """Whether each component is judged on its own, so that only the sign of a saving matters."""
    return not table.thresholds.any() and table.crew >= table.rows.components


def row_in_words(row: RowLabel) -> str:
    if row.condition or not row.part.spares:
        return f"{row.part.name}, {condition_in_words(row.condition)}"
    return f"{row.part.name}, failed, {'up to' if row.spare else 'beyond'} {row.part.spares}"


def decision_in_words(table: SavingsTable, counts: np.ndarray, columns: np.ndarray) -> list[str]:
    """The arithmetic for a batch of one observation, if there is any to do."""
    (chosen,), (total,) = table.proposal(counts, columns)
    if is_yes_or_no(table) or not 0 < total < math.inf:
        return []
    savings = table.savings[:, columns[0]]
    threshold = table.thresholds[columns[0]]
    ranked = [row for row in np.argsort(-savings, kind="stable") if chosen[row]]
    terms = " + ".join(f"{chosen[r]} × " * int(chosen[r] > 1) + figure(savings[r]) for r in ranked)
    if (beyond := chosen.sum() - table.crew) > 0:
        terms += f" - {beyond} × {figure(table.overtime)}"
    lines = [f"  The savings are {terms}{f' = {figure(total)}' * int(chosen.sum() > 1)}."]
    if (counts[0] > chosen)[savings > 0].any():
        lines[0] += " Overtime cancels the others."
    above = "above" if table.replaced(counts, columns).any() else "not above"
    return [*lines, f"  That is {above} the threshold of {figure(threshold)}."]


def _steps(table: SavingsTable) -> list[str]:
    steps = ["Look up the saving of each worn component. Leave it if the table has a dash."]
    if table.crew < table.rows.components:
        beyond = f" after the first {table.crew:,}" * (table.crew > 0)
        steps.append(
            f"Rank them, largest first. Take {figure(table.overtime)} off each{beyond}, and keep "
            "those still above 0."
        )
    steps.append("If their sum is above the threshold, replace them. Otherwise do nothing.")
    lines = ["At each opportunity:", *(f"{i}. {step}" for i, step in enumerate(steps, 1))]
    if table.rows.failed.any():
        rank = "rank those first, and " * (table.crew < table.rows.components)
        lines.append(
            "A scheduled opportunity replaces every failed one. If there is one, "
            f"{rank}skip the threshold."
        )
    if len(table.rows.spare_rows):
        lines.append(
            'Where a part has spares, that many failed ones use the row "up to", and the rest '
            '"beyond".'
        )
    return lines


def _grid(
    table: SavingsTable, starts: np.ndarray, period: float | None, guessed: np.ndarray
) -> list[str]:
    from rich.cells import cell_len, set_cell_size  # Some scripts' characters are two cells wide.

    rows = [["", "scheduled", *(f"from {_time(start, period)}" for start in starts)]]
    for label, savings, marks in zip(table.rows.labels, table.savings, guessed, strict=True):
        cells = [
            "*" * mark + (figure(saving) if saving > 0 else "-")
            for saving, mark in zip(savings, marks.tolist(), strict=True)
        ]
        rows.append([row_in_words(label), cells[0] if label.condition else "always", *cells[1:]])
    rows.append(["threshold", *map(figure, table.thresholds)])
    if period == math.inf:
        rows = [["", "saving"], *([row[0], row[-1]] for row in rows[1:])]
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    lines = [
        "  ".join([set_cell_size(label, widths[0]), *map(str.rjust, cells, widths[1:])])
        for label, *cells in rows
    ]
    if period == math.inf:
        return lines
    indent = " " * (widths[0] + widths[1] + 4)
    return [f"{indent}unscheduled, by the {_time_left(period)}", *lines]


def _switch_times(
    table: SavingsTable, starts: np.ndarray, period: float | None, guessed: np.ndarray
) -> list[str]:
    lines = ["Judge each component on its own."]
    if period != math.inf:
        lines[0] += f" Here t is the {_time_left(period)}."
    times = [_time(start, period) for start in (*starts, 1)]
    for label, replaces, marks in zip(table.rows.labels, table.savings > 0, guessed, strict=True):
        when = ["at a scheduled opportunity"] * bool(replaces[0] or not label.condition)
        for replaced, group in itertools.groupby(range(len(starts)), replaces[1:].__getitem__):
            bands = list(group)
            lower = [f"t ≥ {times[bands[0]]}"] * (bands[0] > 0)
            upper = [f"t < {times[bands[-1] + 1]}"] * (bands[-1] + 1 < len(starts))
            when += [f"at an unscheduled one if {' and '.join(lower + upper)}"] * bool(replaced)
        if period == math.inf:
            when = ["at every opportunity"] * bool(replaces[-1])
        elif replaces[1:].all():
            when = ["at every opportunity" if len(when) > 1 else "at an unscheduled opportunity"]
        advice = f"replace {', and '.join(when)}" if when else "leave it"
        lines.append(f"  {row_in_words(label)}: {advice}.{' *' * bool(marks.any())}")
    return lines


def _time(fraction: float, period: float | None) -> str:
    return f"{fraction * (period if period and period < math.inf else 1):,.6g}"


def _time_left(period: float | None) -> str:
    return (
        f"{'time' if period else 'fraction of the period'} left to the next scheduled opportunity"
    )
