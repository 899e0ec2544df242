"""The maintenance model: its parameters, checked when it is made."""

import math
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass
from typing import Any

import numpy as np

from cbm_gym.io.checks import InputError, number, positive, probability, shown, whole
from cbm_gym.model.fields import by_field_name, construct

NOTHING = 0
REPLACE = 1
REPAIR = 2
ACTION_NAMES = ("do nothing", "replace", "repair")

MAX_CONDITIONS = 50
MAX_EVENTS_PER_STEP = 1e6
MAX_EVENTS_PER_PERIOD = 1e9
MIN_EVENTS_PER_STEP = 1e-12


@dataclass(frozen=True, kw_only=True)
class Repair:
    """A third action: with probability `success` it raises the condition by `levels`, up to new.

    It is paid for whether or not it works.
    """

    cost_scheduled: float
    cost_unscheduled: float
    success: float = 1.0
    levels: int = 1

    def __post_init__(self) -> None:
        for name in ("cost_scheduled", "cost_unscheduled"):
            object.__setattr__(self, name, positive(f"repair.{name}", getattr(self, name)))
        object.__setattr__(self, "success", probability("repair.success", self.success))
        object.__setattr__(self, "levels", whole("repair.levels", self.levels, 1, MAX_CONDITIONS))


@dataclass(frozen=True, kw_only=True)
class Model:
    """A component that wears from condition n (new) down to 1, and then fails.

    Any units of time and money will do, as long as all fields use the same ones.

    Attributes:
        wear_rates: `wear_rates[i-1]` is the rate of leaving condition i, so the worst is first.
        period: The time between scheduled opportunities; `math.inf` for no schedule.
        unscheduled_rate: The rate of unscheduled opportunities; 0 for none.
        cost_failure: The cost of a failure, after which the component is new.
        cost_scheduled: The cost of a replacement at a scheduled opportunity.
        cost_unscheduled: The cost of a replacement at an unscheduled opportunity.
        repair: The third action, if there is one: a `Repair`, or a mapping of its fields.
        sensor: `sensor[i-1][r-1]` is the probability of reading r in condition i. With none,
            the condition is observed exactly.
    """

    wear_rates: Sequence[float]
    period: float
    unscheduled_rate: float
    cost_failure: float
    cost_scheduled: float
    cost_unscheduled: float
    repair: Repair | None = None
    sensor: Sequence[Sequence[float]] | None = None

    def __post_init__(self) -> None:
        def store(name: str, value: object) -> None:
            object.__setattr__(self, name, value)

        store("wear_rates", checked_wear_rates(self.wear_rates))
        store("period", positive_or("period", self.period, math.inf))
        store("unscheduled_rate", positive_or("unscheduled_rate", self.unscheduled_rate, 0.0))
        for name in ("cost_failure", "cost_scheduled", "cost_unscheduled"):
            store(name, positive(name, getattr(self, name)))
        store("repair", _repair(self.repair))
        if self.sensor is not None:
            store("sensor", _sensor(self.sensor, self.conditions))
        check_time_scales(self.wear_rates, self.period, self.unscheduled_rate)

    @property
    def conditions(self) -> int:
        """n, which is also the condition of a new component."""
        return len(self.wear_rates)

    @property
    def actions(self) -> int:
        """How many actions there are: 2, or 3 with a repair."""
        return 2 if self.repair is None else 3

    @property
    def has_schedule(self) -> bool:
        return self.period < math.inf


def mean_step(model: Model) -> float:
    """The long-run mean time between opportunities."""
    return 1 / (model.unscheduled_rate + 1 / model.period)


def prices(model: Model) -> list[list[float]]:
    """What each action costs: at a scheduled opportunity, then at an unscheduled one."""
    paid: list[Model | Repair] = [model, model.repair] if model.repair else [model]
    return [[0.0, *(p.cost_scheduled for p in paid)], [0.0, *(p.cost_unscheduled for p in paid)]]


def moves(model: Model) -> np.ndarray:
    """`moves[a, i, j]`: the probability that action a takes condition i + 1 to j + 1."""
    n = model.conditions
    stay = np.eye(n)
    result = [stay, stay[[n - 1] * n]]
    if model.repair:
        raised = stay[np.minimum(np.arange(n) + model.repair.levels, n - 1)]
        result.append(model.repair.success * raised + (1 - model.repair.success) * stay)
    return np.array(result)


def reading_probabilities(model: Model) -> np.ndarray:
    """By condition and reading, with each row summing to 1 exactly."""
    sensor = np.eye(model.conditions) if model.sensor is None else np.array(model.sensor)
    return np.asarray(sensor / sensor.sum(1, keepdims=True))


def positive_or(name: str, value: object, none: float) -> float:
    result = number(name, value)
    if result == none:
        return none
    if not 0 < result < math.inf:
        raise InputError(f"{name} must be positive, or {none:g} for none, not {result:g}.")
    return positive(name, result)


def entries_of(name: str, values: Any, example: str) -> list[Any]:
    values = values.tolist() if hasattr(values, "tolist") else values
    if not isinstance(values, Iterable) or isinstance(values, str | bytes | Mapping | Set):
        raise InputError(f"{name} must be a list, such as {example}, not {shown(values)}.")
    return list(values)


def checked_wear_rates(values: object, fewest: int = 2) -> tuple[float, ...]:
    rates = entries_of("wear_rates", values, "[1.0, 0.4]")
    if not fewest <= len(rates) <= MAX_CONDITIONS:
        raise InputError(
            f"wear_rates needs one rate for each of {fewest} to {MAX_CONDITIONS} conditions, "
            f"not {len(rates)}. Each is 1 over the mean time in its condition, worst first."
        )
    return tuple(positive(f"wear_rates[{i}]", rate) for i, rate in enumerate(rates))


def _repair(given: object) -> Repair | None:
    if isinstance(given, Mapping):
        return construct(Repair, by_field_name(given), "repair field")
    if not isinstance(given, Repair | None):
        raise InputError(
            f"repair must be a cbm_gym.Repair, a mapping of its fields or None, not {shown(given)}."
        )
    return given


def _sensor(values: object, conditions: int) -> tuple[tuple[float, ...], ...]:
    rows = entries_of("sensor", values, "[[0.8, 0.2], [0.1, 0.9]]")
    if len(rows) != conditions:
        raise InputError(f"sensor needs {conditions} rows, one per condition, not {len(rows)}.")
    checked = []
    for i, row in enumerate(rows):
        entries = entries_of(f"sensor[{i}]", row, "[0.8, 0.2]")
        if len(entries) != conditions:
            raise InputError(
                f"sensor[{i}] needs {conditions} probabilities, one per reading, "
                f"not {len(entries)}."
            )
        probabilities = tuple(
            probability(f"sensor[{i}][{r}]", entry) for r, entry in enumerate(entries)
        )
        if abs(sum(probabilities) - 1) > 1e-6:
            raise InputError(
                f"sensor[{i}], the row for condition {i + 1}, sums to {sum(probabilities):.9g}: "
                "make it sum to 1."
            )
        checked.append(probabilities)
    return tuple(checked)


def check_time_scales(wear_rates: Sequence[float], period: float, unscheduled_rate: float) -> None:
    """Refuse rates that are out of all proportion to the opportunities."""
    if period == math.inf and unscheduled_rate == 0:
        raise InputError(
            "There are no opportunities at all: give a finite period or a positive "
            "unscheduled_rate."
        )
    units = "Check that wear_rates, period and unscheduled_rate use the same unit of time"
    fastest = max(unscheduled_rate, *wear_rates)
    for i, rate in enumerate(wear_rates):
        events = rate / (unscheduled_rate + 1 / period)
        if not MIN_EVENTS_PER_STEP <= events < MAX_EVENTS_PER_STEP:
            raise InputError(
                f"wear_rates[{i}] = {rate:g} means {events:.3g} changes of condition per step; "
                f"the limits are {MIN_EVENTS_PER_STEP:g} and {MAX_EVENTS_PER_STEP:g}. {units}."
            )
    if period < math.inf and fastest * period >= MAX_EVENTS_PER_PERIOD:
        name = "unscheduled_rate" if fastest == unscheduled_rate else "wear_rates"
        raise InputError(
            f"{name} times period is {fastest * period:.3g} events per period; the limit "
            f"is {MAX_EVENTS_PER_PERIOD:g}. {units}, or set period to inf for no schedule."
        )
