"""Gamma priors around a scenario's rates, and their posteriors.

Arrays of rates hold the unscheduled rate first and then the wear rates, as the simulator's do.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cbm_gym.io.checks import InputError, number, shown, whole
from cbm_gym.model.component import Model
from cbm_gym.model.system import System

MIN_SHAPE = 0.1
MAX_SHAPE = 1e9
# Beyond this, the float32 times in an observation no longer tell one period from the next.
MAX_PERIODS = 10**6
# A Gamma draw can round to zero, which is no rate at all.
LEAST_FRACTION_OF_MEAN = 1e-6
NEEDS_UNKNOWN_RATES = (
    "This agent learns unknown rates. Play it with cbm-gym regret, in CBMUnknown-v0, or on a "
    "scenario that states a prior, such as unknown-sharp."
)


@dataclass(frozen=True)
class Prior:
    """Each rate is Gamma with the given shape, and with the model's rate as its mean.

    Attributes:
        model: The prior means, and the costs and period, which are known.
        shape: One number, or one for each wear rate (worst condition first) and then the
            unscheduled rate if it is drawn. A larger shape is a narrower prior.
        draw_unscheduled_rate: Whether the rate of unscheduled opportunities is unknown too.
        periods: An episode terminates after this many periods, and a component that is then not
            new costs one scheduled replacement. With None, episodes never terminate.
    """

    model: Model
    shape: float | Sequence[float] = 2.0
    draw_unscheduled_rate: bool = False
    periods: int | None = None

    def __post_init__(self) -> None:
        _check_model(self.model)
        if not isinstance(self.draw_unscheduled_rate, bool):
            raise InputError("draw_unscheduled_rate must be True or False.")
        if self.draw_unscheduled_rate and not self.model.unscheduled_rate:
            raise InputError("draw_unscheduled_rate needs a positive unscheduled_rate as its mean.")
        drawn = self.model.conditions + self.draw_unscheduled_rate
        object.__setattr__(self, "shape", _checked_shape(self.shape, drawn))
        if self.periods is not None:
            object.__setattr__(self, "periods", whole("periods", self.periods, 1, MAX_PERIODS))
            if not self.model.has_schedule:
                raise InputError("periods needs a schedule: give a finite period, or drop periods.")

    @property
    def means(self) -> np.ndarray:
        return np.array([self.model.unscheduled_rate, *self.model.wear_rates])

    @property
    def shapes(self) -> np.ndarray:
        """As `means`. A known rate has a shape so large that no evidence moves it."""
        given = np.broadcast_to(self.shape, self.model.conditions + self.draw_unscheduled_rate)
        unscheduled = given[-1] if self.draw_unscheduled_rate else 1e30
        return np.array([unscheduled, *given[: self.model.conditions]], float)

    def quantiles(self, probabilities: np.ndarray) -> np.ndarray:
        """The rates at these points of their distributions: a draw, if the points are uniform."""
        from scipy.special import gammaincinv

        known = int(not self.draw_unscheduled_rate)
        shapes = self.shapes[known:]
        fractions = np.ones_like(probabilities)
        fractions[:, known:] = gammaincinv(shapes, probabilities[:, known:]) / shapes
        return self.means * np.maximum(fractions, LEAST_FRACTION_OF_MEAN)

    def posterior(self, observations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The shapes and means of the rates, given observations of `CBMUnknown-v0`."""
        n = self.model.conditions
        evidence = np.asarray(observations, float)[..., 3:]
        if not evidence.shape[-1]:
            raise InputError(NEEDS_UNKNOWN_RATES)
        if evidence.shape[-1] != 2 * n + 1:
            raise InputError(f"This agent needs observations of CBMUnknown-v0 with {n} conditions.")
        times = evidence[..., :n]
        exits = evidence[..., n:-1]
        arrivals = evidence[..., -1:]
        exposure = np.concatenate([times.sum(-1, keepdims=True), times], -1)
        shapes = self.shapes
        means = self.means
        updated = shapes + np.concatenate([arrivals, exits], -1)
        return updated, means * (updated / (shapes + means * exposure))


def _check_model(model: object) -> None:
    if isinstance(model, System):
        raise InputError(
            "Learning unknown rates is for one component, and this scenario is a system."
        )
    if not isinstance(model, Model):
        raise InputError(
            "A prior's model must be a cbm_gym.Model, such as cbm_gym.load('sharp'), "
            f"not {shown(model)}."
        )
    if model.sensor is not None:
        raise InputError(
            "Unknown rates are learnt by watching the true condition, so they cannot be "
            "combined with a sensor. Remove it with sensor=None, or --set sensor=none."
        )


def _checked_shape(given: object, drawn: int) -> float | tuple[float, ...]:
    """One number stays a number, and several become a tuple, so that a prior can be hashed."""
    entries = np.array(given, object)
    if entries.ndim > 1 or entries.size not in (1, drawn):
        raise InputError(f"shape must be one number, or {drawn}: one for each rate drawn.")
    shapes = tuple(number("shape", entry) for entry in entries.flat)
    for shape in shapes:
        if not MIN_SHAPE <= shape <= MAX_SHAPE:
            raise InputError(f"shape must be from {MIN_SHAPE} to {MAX_SHAPE:g}, not {shape:g}.")
    return shapes if entries.ndim else shapes[0]
