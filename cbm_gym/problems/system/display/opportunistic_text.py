"""An opportunistic rule in words that a crew could follow."""

import collections
from collections.abc import Iterable

from cbm_gym.model.system import Part, System, free_replacements, has_downtime, spares
from cbm_gym.problems.system.rules.opportunistic_rule import OpportunisticLimits, Visit


def limits_in_words(limits: OpportunisticLimits, system: System) -> str:
    lines = []
    if system.has_schedule:
        failed = ["any component has failed"] * has_downtime(system)
        lines += ["At a scheduled opportunity:", *_visit(limits.scheduled, failed, system)]
    lines.append("At any other opportunity:" if system.has_schedule else "At each opportunity:")
    outages = [
        f"{spares(part) + shortfall:,} or more of {part.name} have failed"
        for part, shortfall in zip(system.parts, limits.shortfalls, strict=True)
        if part.cost_downtime
        and spares(part) + shortfall <= min(part.count, limits.unscheduled.waiting - 1)
    ]
    return "\n".join([*lines, *_visit(limits.unscheduled, outages, system)])


def _visit(visit: Visit, other_reasons: list[str], system: System) -> list[str]:
    limits = list(zip(system.parts, visit.must, visit.may, strict=True))
    due = _due([(part, must) for part, must, _ in limits], system)
    most_due = sum(part.count for part, must, _ in limits if must or part.cost_downtime)
    joining = "; ".join(_grouped((part, may) for part, must, may in limits if may > must))
    reasons = other_reasons
    if visit.waiting <= min(most_due, 1):
        reasons = ["one or more are due"]
    elif visit.waiting <= most_due:
        reasons = [f"{visit.waiting:,} or more are due", *other_reasons]
    if not reasons or not (due or joining):
        return ["  Replace nothing."]
    if visit.waiting <= 1 and not joining:
        return [f"  Replace {due}."]
    if not visit.waiting:
        lines = [f"  Replace {due}."] * bool(due)
    else:
        lines = [
            f"  These are due: {due}.",
            f"  Do nothing unless {', or '.join(reasons)}. Then replace all that are due.",
        ]
    if joining:
        lead = "With them, replace" if visit.waiting else "Also replace" if due else "Replace"
        lines.append(f"  {lead} {joining}.")
    if joining and visit.capped:
        ties = ", and of equals the part listed first" * (len(system.parts) > 1)
        crew = free_replacements(system)
        lines.append(f"  Add those only until {crew:,} are replaced in all: the worst first{ties}.")
    return lines


def _due(limits: list[tuple[Part, int]], system: System) -> str:
    failed = ["every failed component"] * has_downtime(system)
    return "; ".join(failed + _grouped((part, limit) for part, limit in limits if limit))


def _grouped(limits: Iterable[tuple[Part, int]]) -> list[str]:
    names = collections.defaultdict(list)
    for part, limit in limits:
        names[limit].append(part.name)
    return [
        f"{', '.join(names[limit])} in condition {limit}{' or worse' * (limit > 1)}"
        for limit in sorted(names, reverse=True)
    ]
