"""The closed forms for two conditions.

They are those of Kálosi, Kapodistria and Resing, "Condition-based maintenance at both scheduled
and unscheduled opportunities", in its letters, with S = μ₁ + μ₂ and L = S + λ. Each is arranged
so that slow wear loses no digits. Times are residual times, in the model's unit. A `model` may
also be a scenario's name or file.
"""

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from cbm_gym.io.checks import InputError, number
from cbm_gym.model.component import Model
from cbm_gym.model.scenarios import Scenario, load, load_component

__all__ = [
    "applies",
    "corrective_cost",
    "optimal_cost",
    "optimal_threshold",
    "replacement_pays",
    "scheduled_only_cost",
    "threshold_cost",
    "unscheduled_only_cost",
    "value_functions",
    "worn_chance",
]

Times: TypeAlias = float | np.ndarray


def applies(model: Scenario) -> bool:
    """Whether the paper's assumptions hold: two conditions, no extension, c_so ≤ c_uso < c_c."""
    m = load(model)
    return (
        isinstance(m, Model)
        and _is_plain(m)
        and m.cost_scheduled <= m.cost_unscheduled < m.cost_failure
    )


def replacement_pays(model: Scenario) -> bool:
    """Whether a worn component is ever worth replacing early: S·c_so < μ₁c_c."""
    m = _assumed(model)
    return sum(m.wear_rates) * m.cost_scheduled < m.wear_rates[0] * m.cost_failure


def optimal_threshold(model: Scenario) -> float:
    """t* of Theorems 1 and 2, or `math.inf` if no unscheduled opportunity is ever taken."""
    m = _assumed(model)
    s = sum(m.wear_rates)
    margin = m.wear_rates[0] * m.cost_failure - s * m.cost_unscheduled
    # Theorem 2 leaves out margin ≤ 0, where its logarithm is undefined.
    if margin <= 0 or not m.unscheduled_rate:
        return math.inf
    if not m.has_schedule:
        return 0.0
    threshold = math.log1p(s * (m.cost_unscheduled - m.cost_scheduled) / margin) / s
    return threshold if threshold < m.period else math.inf


def optimal_cost(model: Scenario) -> float:
    """The long-run cost of the optimal policy."""
    m = _component(model)
    return threshold_cost(m, optimal_threshold(m)) if replacement_pays(m) else corrective_cost(m)


def threshold_cost(model: Scenario, threshold: float) -> float:
    """Theorem 3: the long-run cost of `ThresholdPolicy(model, threshold)`."""
    m = _plain(model)
    x = _threshold(m, threshold)
    if not m.has_schedule:
        return corrective_cost(m) if x == math.inf else unscheduled_only_cost(m)
    mu1, mu2 = m.wear_rates
    lam = m.unscheduled_rate
    tau = m.period
    s = mu1 + mu2
    ell = mu1 + mu2 + lam
    at_threshold = mu2 * _decay_integral(ell, tau - x)
    worn_early = mu2 * _decay_double_integral(ell, tau - x)
    worn_late = mu2 * _decay_double_integral(s, x) + at_threshold * _decay_integral(s, x)
    at_schedule = mu2 * _decay_integral(s, x) + at_threshold * math.exp(-s * x)
    failures = mu1 * m.cost_failure * (worn_early + worn_late)
    replacements = lam * m.cost_unscheduled * worn_early + m.cost_scheduled * at_schedule
    return float(failures + replacements) / tau


def worn_chance(model: Scenario, threshold: float, residual_times: ArrayLike) -> np.ndarray:
    """p₁(t): the probability of condition 1 at residual time t, under that threshold."""
    m = _plain(model)
    x = _threshold(m, threshold)
    t = _times(m, residual_times)
    mu2 = m.wear_rates[1]
    s = sum(m.wear_rates)
    early = mu2 * _decay_integral(s + m.unscheduled_rate, m.period - np.maximum(t, x))
    late = np.maximum(x - t, 0)
    return np.asarray(early * np.exp(-s * late) + mu2 * _decay_integral(s, late))


def value_functions(model: Scenario, residual_times: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """F₁(t) and F₂(t) under the optimal policy, with F₂(τ) = 0."""
    m = _assumed(model)
    t = _times(m, residual_times)
    mu1, mu2 = m.wear_rates
    lam = m.unscheduled_rate
    tau = m.period
    s = mu1 + mu2
    x = min(optimal_threshold(m), tau)
    # D = F₁ - F₂ obeys D' = μ₁c_c - S·D - λ·max(D - c_uso, 0), and F₂' = μ₂D - g.
    start = m.cost_scheduled if replacement_pays(m) else mu1 * m.cost_failure / s
    slopes = [mu1 * m.cost_failure - s * level for level in (start, m.cost_unscheduled)]

    def difference_and_new(t: Times) -> tuple[Times, Times]:
        late = np.minimum(t, x)
        early = np.maximum(t - x, 0)
        at_late = start + slopes[0] * _decay_integral(s, late)
        area = start * late + slopes[0] * _decay_double_integral(s, late)
        area += at_late * early + slopes[1] * _decay_double_integral(s + lam, early)
        difference = at_late + slopes[1] * _decay_integral(s + lam, early)
        return difference, mu2 * area - optimal_cost(m) * t

    difference, new = difference_and_new(t)
    new = new - difference_and_new(tau)[1]
    return np.asarray(new + difference), np.asarray(new)


def scheduled_only_cost(model: Scenario) -> float:
    """The cost of replacing a worn component at scheduled opportunities only."""
    return threshold_cost(model, math.inf)


def unscheduled_only_cost(model: Scenario) -> float:
    """The cost of replacing a worn component at unscheduled opportunities only."""
    m = _plain(model)
    mu1, mu2 = m.wear_rates
    lam = m.unscheduled_rate
    return mu2 / (mu1 + mu2 + lam) * (lam * m.cost_unscheduled + mu1 * m.cost_failure)


def corrective_cost(model: Scenario) -> float:
    """The cost of never replacing early, for any number of conditions."""
    m = _component(model)
    return m.cost_failure / sum(1 / rate for rate in m.wear_rates)


def _decay_integral(rate: float, time: Times) -> Times:
    """The integral of exp(-rate·u) from 0 to `time`."""
    return -np.expm1(-rate * time) / rate


def _decay_double_integral(rate: float, time: Times) -> Times:
    """The integral of `_decay_integral` from 0 to `time`."""
    y = np.minimum(rate * time, 0.01)
    series = 1 / 2 - y * (1 / 6 - y * (1 / 24 - y * (1 / 120 - y * (1 / 720 - y / 5040))))
    return np.where(y < 0.01, time * time * series, (time - _decay_integral(rate, time)) / rate)


def _is_plain(model: Model) -> bool:
    return model.conditions == 2 and model.repair is None and model.sensor is None


def _plain(scenario: Scenario) -> Model:
    model = _component(scenario)
    if not _is_plain(model):
        raise InputError(
            "The closed forms need two wear_rates, no repair and no sensor. "
            "Use cbm_gym.solve and cbm_gym.score."
        )
    return model


def _assumed(scenario: Scenario) -> Model:
    model = _plain(scenario)
    if not applies(model):
        raise InputError(
            "The theorems need cost_scheduled ≤ cost_unscheduled < cost_failure. Use cbm_gym.solve."
        )
    return model


def _threshold(model: Model, threshold: float) -> float:
    if number("threshold", threshold) < 0:
        raise InputError(f"threshold must be a time of 0 or more, not {threshold}.")
    return min(float(threshold), model.period)


def _times(model: Model, residual_times: ArrayLike) -> np.ndarray:
    if not model.has_schedule:
        raise InputError("There is no residual time without a schedule: give a finite period.")
    try:
        times = np.asarray(residual_times, float)
    except (TypeError, ValueError):
        times = np.array(math.nan)
    if not ((times >= 0) & (times <= model.period)).all():
        raise InputError(f"residual_times must be numbers from 0 to the period, {model.period:g}.")
    return times


def _component(scenario: Scenario) -> Model:
    return load_component(scenario, "cbm_gym.paper")
