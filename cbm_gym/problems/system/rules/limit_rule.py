"""A system's simple rule. It needs no table of states, so it plays a system of any size."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from cbm_gym.io.checks import InputError, shown, whole
from cbm_gym.model.component import MAX_CONDITIONS
from cbm_gym.model.system import MAX_COMPONENTS, System, has_downtime, spares

Limits: TypeAlias = int | Sequence[int]


class SimpleRule(NamedTuple):
    """The numbers of a simple rule, with a limit for each part. `simple_rule` explains them."""

    scheduled: tuple[int, ...]
    unscheduled: tuple[int, ...]
    shortfall: int = 0


def uniform_rule(
    system: System, scheduled: int, unscheduled: int, shortfall: int = 0
) -> SimpleRule:
    """The same limits for every part, except that no new component is replaced."""
    highest = [part.conditions - 1 for part in system.parts]
    return SimpleRule(
        tuple(min(scheduled, limit) * system.has_schedule for limit in highest),
        tuple(min(unscheduled, limit) for limit in highest),
        shortfall,
    )


def shortfall_options(system: System) -> range:
    """From 0, which uses every unscheduled opportunity, to the first value that uses none."""
    needed = [part.count - spares(part) for part in system.parts if part.cost_downtime]
    return range(max(needed) + 2 if needed else 1)


class LimitRule:
    """It is both a function of one observation and an object with Stable-Baselines3's `predict`."""

    shortfall = 0  # For rules that version 0.1.0 pickled.

    def __init__(self, system: System, scheduled: Limits, unscheduled: Limits, shortfall: int = 0):
        self.system = system
        self.scheduled = _by_part("scheduled", scheduled, system)
        self.unscheduled = _by_part("unscheduled", unscheduled, system)
        self.shortfall = whole("shortfall", shortfall, 0, MAX_COMPONENTS + 1)
        if self.shortfall and not has_downtime(system):
            raise InputError(
                "shortfall counts failed components that stay down, and no part of this system "
                "has a cost_downtime. Leave it out."
            )
        counts = np.array([part.count for part in system.parts])
        self._limits = np.array([self.scheduled, self.unscheduled], np.float32).repeat(counts, 1)
        # A part shows its worst first, so it is short by enough if this position has failed.
        positions = np.array([spares(part) for part in system.parts]) + self.shortfall - 1
        self._watched = (counts.cumsum() - counts + positions)[positions < counts]

    def __repr__(self) -> str:
        limits = f"scheduled={shown(self.scheduled)} unscheduled={shown(self.unscheduled)}"
        return f"<LimitRule {limits}{f' shortfall={self.shortfall}' if self.shortfall else ''}>"

    def __call__(self, observation: ArrayLike) -> np.ndarray:
        """The action, for one observation or a batch."""
        seen = np.asarray(observation)
        size = self._limits.shape[1]
        if seen.shape[-1:] != (size + 2,):
            raise InputError(
                f"The rule is for a system of {size} components. Use the scenario that it was "
                "made for."
            )
        due = seen[..., :-2] <= self._limits[seen[..., -2].astype(int)]
        if self.shortfall:
            short = (seen[..., self._watched] == 0).any(-1)
            due &= (short | (seen[..., -2] == 0))[..., None]
        return due.astype(np.int64)

    def predict(self, observation: ArrayLike, *_: object, **__: object) -> tuple[np.ndarray, None]:
        return self(observation), None


def _by_part(name: str, limits: Limits, system: System) -> tuple[int, ...]:
    given = np.array(limits, object).reshape(-1)
    parts = len(system.parts)
    if len(given) not in (1, parts):
        raise InputError(f"{name} must be one condition, or {parts}: one for each part.")
    return tuple(whole(name, limit, 0, MAX_CONDITIONS) for limit in np.broadcast_to(given, parts))
