"""A system's parts and mistakes, in words."""

import collections
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from cbm_gym.io.text import amount, significant
from cbm_gym.model.system import System, each_component, mean_life

if TYPE_CHECKING:
    from cbm_gym.problems.system.solver.mistakes import SystemMistake


def parts_in_words(system: System) -> str:
    """What follows from the fields, so that a mistake such as lives given as rates stands out."""
    lines = ["The parts, as they were read:"]
    for part in system.parts:
        life = amount(significant(mean_life(part))).removesuffix(".00")
        needed = f"{part.needed or part.count:,} must work"
        failed = needed if part.cost_downtime else "new again at once after a failure"
        sudden = "fails without warning, " * (part.conditions == 1)
        lines.append(f"  {part.count:,} × {part.name}: mean life {life}, {sudden}{failed}.")
    if system.crew is not None and not system.overtime:
        lines.append("The crew limits nothing, because there is no overtime.")
    return "\n".join(lines)


def condition_in_words(condition: int) -> str:
    return f"condition {condition}" if condition else "failed"


def worn(conditions: ArrayLike, system: System) -> np.ndarray:
    return np.less(conditions, [part.conditions for part in each_component(system)])


def mistake_in_words(mistake: "SystemMistake", system: System) -> str:
    where = "unscheduled" if mistake.unscheduled else "scheduled"
    if mistake.unscheduled and system.has_schedule:
        where += f", residual time from {amount(mistake.start)} to {amount(mistake.end)}"
    state, own, best = (
        components_in_words(mistake.conditions, chosen, system)
        for chosen in (worn(mistake.conditions, system), mistake.action, mistake.optimal_action)
    )
    cost = amount(significant(mistake.cost)).removesuffix(".00")
    return (
        f"  {cost} per unit of time: {where}, with {state or 'nothing'} worn.\n"
        f"    It replaces {own or 'nothing'}, where the best is to replace {best or 'nothing'}."
    )


def components_in_words(conditions: Iterable[int], chosen: Iterable[int], system: System) -> str:
    picked = zip(each_component(system), conditions, chosen, strict=True)
    counts = collections.Counter((part, condition) for part, condition, taken in picked if taken)
    return ", ".join(
        f"{f'{count} × ' * (part.count > 1)}{part.name} ({condition_in_words(condition)})"
        for (part, condition), count in counts.items()
    )
