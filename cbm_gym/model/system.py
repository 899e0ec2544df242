"""Several components, each of whose failures is an opportunity for all the others."""

import contextlib
import dataclasses
import functools
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, TypeAlias

from cbm_gym.io.checks import InputError, positive, shown, whole
from cbm_gym.io.progress import announce
from cbm_gym.model.component import (
    Model,
    check_time_scales,
    checked_wear_rates,
    entries_of,
    positive_or,
)
from cbm_gym.model.fields import by_field_name, construct, field_names

MAX_COMPONENTS = 10_000
MAX_NAME_LENGTH = 60
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")
# Such a field is stored only when it is set, so that earlier versions read the other systems.
_OPTIONAL = {"stored_if_none": False}


class PartShape(NamedTuple):
    """A part's components are in the conditions from `worst_condition` to `conditions`."""

    size: int
    conditions: int
    worst_condition: int

    @property
    def groups(self) -> int:
        """How many conditions that makes."""
        return self.conditions + 1 - self.worst_condition


# What fixes a system's states. A policy fits any system of its shape.
Shape: TypeAlias = tuple[PartShape, ...]


@dataclass(frozen=True, kw_only=True)
class Part:
    """A kind of component, of which a system has `count`. Rates and prices are as in `Model`.

    Attributes:
        wear_rates: With only one, a component is new until it fails, without warning.
        cost_failure: It may be 0 if the part has a `cost_downtime`.
        cost_downtime: The cost per unit of time of each working component short of `needed`.
            With it, a failed component stays in condition 0 until it is replaced. With None,
            it is new again at once.
        needed: How many must work for there to be no cost of downtime; None for all of them.
    """

    name: str = ""
    count: int = 1
    wear_rates: Sequence[float]
    cost_failure: float
    cost_scheduled: float
    cost_unscheduled: float
    cost_downtime: float | None = dataclasses.field(default=None, metadata=_OPTIONAL)
    needed: int | None = dataclasses.field(default=None, metadata=_OPTIONAL)

    def __post_init__(self) -> None:
        name = self.name
        if not isinstance(name, str) or len(name) > MAX_NAME_LENGTH or _CONTROL.search(name):
            raise InputError(
                f"name must be one line of text of up to {MAX_NAME_LENGTH} characters, such as "
                f'"pump", not {shown(name)}.'
            )
        object.__setattr__(self, "name", name.strip())
        with naming(self.name):
            object.__setattr__(self, "count", whole("count", self.count, 1, MAX_COMPONENTS))
            object.__setattr__(self, "wear_rates", checked_wear_rates(self.wear_rates, fewest=1))
            failure = positive_or("cost_failure", self.cost_failure, 0.0)
            object.__setattr__(self, "cost_failure", failure)
            for cost in ("cost_scheduled", "cost_unscheduled"):
                object.__setattr__(self, cost, positive(cost, getattr(self, cost)))
            self._check_downtime()

    def _check_downtime(self) -> None:
        if self.cost_downtime is not None:
            object.__setattr__(self, "cost_downtime", positive("cost_downtime", self.cost_downtime))
        elif not self.cost_failure:
            raise InputError(
                "cost_failure may be 0 only with a cost_downtime. Without one, a failed component "
                "is new again at once, so cost_failure must include the price of that."
            )
        if self.needed is None:
            return
        if self.cost_downtime is None:
            raise InputError(
                "needed has no effect without cost_downtime, since a failed component is then new "
                "again at once. Give cost_downtime too, or drop needed."
            )
        needed = whole("needed", self.needed, 1)
        if needed > self.count:
            raise InputError(
                f"needed is {shown(needed)}, which is above the count of {self.count}. Lower "
                "needed, or raise count, which includes the spares."
            )
        object.__setattr__(self, "needed", needed)

    @property
    def conditions(self) -> int:
        """n, which is also the condition of a new component."""
        return len(self.wear_rates)

    @property
    def worst_condition(self) -> int:
        """0 if a failed component stays down, and otherwise 1."""
        return 1 if self.cost_downtime is None else 0


@dataclass(frozen=True, kw_only=True)
class System:
    """Components that wear independently, and share their opportunities.

    Replacing m > 0 of them costs their prices, the set-up, and `overtime` · max(m - `crew`, 0).

    Attributes:
        parts: The kinds of component, each a `Part` or a mapping of its fields. One with no name
            is named by its position, from "1".
        period: The time between scheduled opportunities; `math.inf` for no schedule.
        unscheduled_rate: The rate of opportunities from outside. Every failure is one too.
        setup_scheduled: Paid once at a scheduled opportunity at which anything is replaced.
        setup_unscheduled: The same at an unscheduled one.
        crew: How many replacements one opportunity allows without overtime; None for any number.
        overtime: Paid for each replacement beyond those.
    """

    parts: Sequence[Part]
    period: float
    unscheduled_rate: float = 0.0
    setup_scheduled: float = 0.0
    setup_unscheduled: float = 0.0
    crew: int | None = None
    overtime: float = 0.0
    sensor: ClassVar[None] = None  # Conditions are always seen as they are.

    def __post_init__(self) -> None:
        def store(name: str, value: object) -> None:
            object.__setattr__(self, name, value)

        store("parts", _parts(self.parts))
        store("period", positive_or("period", self.period, math.inf))
        for name in ("unscheduled_rate", "setup_scheduled", "setup_unscheduled", "overtime"):
            store(name, positive_or(name, getattr(self, name), 0.0))
        if self.crew is not None:
            store("crew", whole("crew", self.crew, 0, MAX_COMPONENTS))
        elif self.overtime:
            raise InputError(
                "overtime is paid for each replacement beyond the crew, so give crew too: how "
                "many one opportunity allows without it."
            )
        for part in self.parts:
            with naming(part.name):
                if part.cost_downtime and not self.has_schedule:
                    raise InputError(
                        "cost_downtime needs a schedule, because a scheduled opportunity is what "
                        "makes sure that a failed component is replaced. Give a finite period."
                    )
                # Each part must make sense alone, which catches mixed units.
                if self.has_schedule or self.unscheduled_rate:
                    check_time_scales(part.wear_rates, self.period, self.unscheduled_rate)
        if self.crew is not None and not self.overtime:
            _say_crew_has_no_effect(self)

    @property
    def components(self) -> int:
        """K: how many there are, of all parts together."""
        return sum(part.count for part in self.parts)

    @property
    def states(self) -> int:
        """How many ways there are to distribute each part's components among its conditions."""
        return count_states(shape_of(self))

    @property
    def has_schedule(self) -> bool:
        return self.period < math.inf


AnyModel: TypeAlias = Model | System


@functools.lru_cache(maxsize=64)  # Once, though a system is often made again from its fields.
def _say_crew_has_no_effect(system: System) -> None:
    announce(
        f"crew = {system.crew} has no effect without overtime, the price of each replacement "
        "beyond the crew. For a hard limit, give a very high overtime."
    )


def failure_rate(part: Part) -> float:
    """Of all its components together, if each is renewed when it fails and never before."""
    return part.count / sum(1 / rate for rate in part.wear_rates)


def mean_life(part: Part) -> float:
    """Of one component, from new to failure."""
    return part.count / failure_rate(part)


def corrective_cost(system: System) -> float:
    """The cost of running to failure. A component that would stay down is replaced at once."""
    call_out = system.setup_unscheduled + system.overtime * (system.crew == 0)
    return sum(
        failure_rate(part)
        * (part.cost_failure + (part.cost_unscheduled + call_out if part.cost_downtime else 0))
        for part in system.parts
    )


def has_downtime(system: System) -> bool:
    return any(part.cost_downtime for part in system.parts)


def spares(part: Part) -> int:
    """How many of its components can be down at no cost."""
    return part.count - (part.needed or part.count)


def shape_of(system: System) -> Shape:
    return tuple(PartShape(p.count, p.conditions, p.worst_condition) for p in system.parts)


def count_states(shape: Shape) -> int:
    return math.prod(math.comb(part.size + part.groups - 1, part.size) for part in shape)


def each_component(system: System) -> list[Part]:
    """The part of each component, in the order of an observation."""
    return [part for part in system.parts for _ in range(part.count)]


def free_replacements(system: System) -> int:
    """How many one opportunity allows without overtime."""
    everything = system.components
    return (
        everything if system.crew is None or not system.overtime else min(system.crew, everything)
    )


@contextlib.contextmanager
def naming(part: str) -> Iterator[None]:
    """Say which part an error is about."""
    try:
        yield
    except InputError as error:
        if not part or str(error).startswith("Part "):
            raise
        raise InputError(f"Part {shown(part)}: {error}") from None


def without_extensions(fields: dict[str, Any]) -> dict[str, Any]:
    """The fields of a system or a part, refusing those that only a `Model` has."""
    for name in ("sensor", "repair"):
        if fields.pop(name, None) is not None:
            raise InputError(f"A system cannot have a {name}, which is for one component: drop it.")
    return fields


def _part_from(given: Mapping[str, Any], position: int) -> Part:
    with naming(str(given.get("name") or position)):
        fields = by_field_name(given)
    with naming(str(fields.get("name") or position)):
        for misplaced in sorted(fields.keys() & field_names(System)):
            raise InputError(
                f"{misplaced} belongs to the whole system. In a file, move it above the first "
                "[[parts]]."
            )
        return construct(Part, without_extensions(fields), "field")


def _parts(given: object) -> tuple[Part, ...]:
    parts = entries_of("parts", given, "[cbm_gym.Part(...)], or [[parts]] tables in a file")
    if not parts:
        raise InputError("parts is empty: give at least one.")
    names = set()
    for i, part in enumerate(parts):
        part = _part_from(part, i + 1) if isinstance(part, Mapping) else part
        if not isinstance(part, Part):
            raise InputError(
                f"parts[{i}] must be a cbm_gym.Part or a mapping of its fields, not {shown(part)}."
            )
        parts[i] = part = part if part.name else dataclasses.replace(part, name=str(i + 1))
        if part.name.lower() in names:
            raise InputError(f"Two parts are named {shown(part.name)}: rename one, or use count.")
        names.add(part.name.lower())
    total = sum(part.count for part in parts)
    if total > MAX_COMPONENTS:
        raise InputError(f"The parts have {total:,} components; the limit is {MAX_COMPONENTS:,}.")
    return tuple(parts)


def part_numbers(system: System) -> tuple[int, ...]:
    """The number of each component's part, in the order of an observation."""
    return tuple(p for p, part in enumerate(system.parts) for _ in range(part.count))
