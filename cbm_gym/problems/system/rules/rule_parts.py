"""What a rule needs to know of a system's parts: their names and sizes, but no rates or prices."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from cbm_gym.io.checks import InputError, shown, whole
from cbm_gym.model.component import MAX_CONDITIONS, entries_of
from cbm_gym.model.fields import construct
from cbm_gym.model.system import MAX_COMPONENTS, MAX_NAME_LENGTH, System, spares


@dataclass(frozen=True)
class RulePart:
    """`spares` is how many can be down at no cost, or None if a failed one is new again at once."""

    name: str
    count: int
    conditions: int
    spares: int | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or len(self.name) > MAX_NAME_LENGTH:
            raise InputError(
                f"name must be text of up to {MAX_NAME_LENGTH} characters, not {shown(self.name)}."
            )
        count = whole("count", self.count, 1, MAX_COMPONENTS)
        object.__setattr__(self, "count", count)
        conditions = whole("conditions", self.conditions, 1, MAX_CONDITIONS)
        object.__setattr__(self, "conditions", conditions)
        if self.spares is not None:
            object.__setattr__(self, "spares", whole("spares", self.spares, 0, count - 1))


def rule_parts(given: System | Sequence[RulePart | Mapping[str, object]]) -> tuple[RulePart, ...]:
    """Those of a system, or checked ones from their fields."""
    if isinstance(given, System):
        return tuple(
            RulePart(p.name, p.count, p.conditions, spares(p) if p.cost_downtime else None)
            for p in given.parts
        )
    example = '[{"name": "pump", "count": 3, "conditions": 2}]'
    entries = entries_of("parts", given, example)
    if not entries or not all(isinstance(entry, RulePart | Mapping) for entry in entries):
        raise InputError(f"parts must be a list, such as {example}, not {shown(given)}.")
    for i, entry in enumerate(entries):
        try:
            entries[i] = (
                construct(RulePart, entry, "field") if isinstance(entry, Mapping) else entry
            )
        except InputError as error:
            raise InputError(f"parts[{i}]: {error}") from None
    whole("The number of components", sum(part.count for part in entries), 1, MAX_COMPONENTS)
    return tuple(entries)
