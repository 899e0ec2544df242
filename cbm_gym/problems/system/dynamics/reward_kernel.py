"""The formula of a system's ready reward, which `cbm_gym.problems.system.reward` explains.

`arrays` are one record of `RULES`, a `PART` for each part, and the offers. Those have a row for
each node of the grid in time, and a column for each part and each of its conditions from 0 up. The
last row is that of a scheduled opportunity. The entry points check every length, and give False or
NaN if one is wrong or a condition is out of range.
"""

import math

import numba
import numpy as np
from numba import float32, float64, int64

from cbm_gym.engine.compiled import compiled, inlined
from cbm_gym.engine.draws import minus_log
from cbm_gym.problems.system.dynamics.layout import Arrays, Record

INTERVALS = 512
_LAST_POSITION = math.nextafter(INTERVALS, 0)

RULES = np.dtype(
    [
        ("width", "i8"),  # Of an observation.
        ("scale", "f8"),
        ("per_opportunity", "f8"),
        ("per_time", "f8"),
        ("events", "f8"),  # The nodes are evenly spaced in log(1 + events · residual / period).
        ("nodes_per_log", "f8"),
        ("setups", "f8", 2),  # By whether unscheduled.
        ("crew", "f8"),
        ("overtime", "f8"),
    ]
)
PART = np.dtype(
    [
        ("count", "u8"),
        ("conditions", "u8"),
        ("column", "u8"),  # That of its condition 0.
        ("prices", "f8", 2),
        ("spares", "f8"),
        ("cost_downtime", "f8"),
        ("own_downtime", "f8"),
    ]
)
# The slope is the change to the next node. A gain is a saving less its price in the own model.
OFFER = np.dtype([("saving", "f8"), ("slope", "f8"), ("price", "f8")])
_ARRAYS = numba.types.Tuple(
    (numba.from_dtype(RULES)[::1], numba.from_dtype(PART)[::1], numba.from_dtype(OFFER)[:, ::1])
)
_ONE = np.uint64(1)


@inlined
def _position(unscheduled: float, fraction: float, rules: Record) -> float:
    """On the grid. Just after a scheduled opportunity, a whole period remains."""
    position = -minus_log(1 + rules.events * fraction) * rules.nodes_per_log
    within = min(position, _LAST_POSITION) if position > 0 else 0.0
    return within if unscheduled else float(INTERVALS)


@inlined
def _offer(offer: Record, position: float) -> tuple[float, float]:
    """A component's saving and its gain. Only a scheduled opportunity's gain can be negative."""
    saving = offer.saving + (position - math.floor(position)) * offer.slope
    return saving, max(saving - offer.price, -math.inf if position == INTERVALS else 0.0)


@inlined
def _gains(observation: np.ndarray, savings: np.ndarray | None, arrays: Arrays) -> float:
    """Their sum. It also fills in `savings`, if they are given."""
    rules, parts, offers = arrays
    position = _position(observation[-2], observation[-1], rules[0])
    row = offers[np.uint64(position)]
    gains = 0.0
    k = np.uint64(0)
    for part in parts:
        for _ in range(part.count):
            condition = np.uint64(np.int64(observation[k]))
            if condition > part.conditions:
                return math.nan
            saving, gain = _offer(row[part.column + condition], position)
            gains += gain
            if savings is not None:
                savings[k] = saving
            k += _ONE
    return gains


@inlined
def _reward(
    observation: np.ndarray,
    position: float,
    action: np.ndarray,
    following: np.ndarray,
    duration: float,
    failures: float,
    arrays: Arrays,
) -> float:
    all_rules, parts, offers = arrays
    rules = all_rules[0]
    row = offers[np.uint64(position)]
    unscheduled = np.uint64(position < INTERVALS)
    earned = replaced = 0.0
    rate = rules.per_time
    k = np.uint64(0)
    for part in parts:
        price = part.prices[unscheduled]
        down = 0
        for _ in range(part.count):
            condition = np.uint64(np.int64(observation[k]))
            if condition > part.conditions:
                return math.nan
            # A scheduled opportunity replaces every failed component.
            chosen = action[k] | np.int64((condition | unscheduled) == 0)
            saving, gain = _offer(row[part.column + condition], position)
            earned += chosen * (saving - price) - gain
            replaced += chosen
            down += (condition | np.uint64(chosen)) == 0
            k += _ONE
        if part.cost_downtime:
            rate += down * part.own_downtime - max(down - part.spares, 0.0) * part.cost_downtime
    earned -= min(replaced, 1.0) * rules.setups[unscheduled]
    earned -= max(replaced - rules.crew, 0.0) * rules.overtime
    earned += _gains(following, None, arrays) if failures > 0 else rules.per_opportunity
    return (earned + rate * duration) / rules.scale


@compiled(float32[::1], int64[::1], float32[::1], float64, float64, _ARRAYS)
def reward(
    observation: np.ndarray,
    action: np.ndarray,
    following: np.ndarray,
    duration: float,
    failures: float,
    arrays: Arrays,
) -> float:
    rules = arrays[0][0]
    if not len(observation) == len(following) == len(action) + 2 == rules.width:
        return math.nan
    position = _position(observation[-2], observation[-1], rules)
    return _reward(observation, position, action, following, duration, failures, arrays)


@compiled(float32[:, ::1], int64[:, ::1], float32[:, ::1], *[float64[::1]] * 4, _ARRAYS)
def rewards(
    observations: np.ndarray,
    actions: np.ndarray,
    following: np.ndarray,
    durations: np.ndarray,
    failures: np.ndarray,
    times: np.ndarray,
    out: np.ndarray,
    arrays: Arrays,
) -> bool:
    rules = arrays[0][0]
    size = len(out)
    if not (
        observations.shape == following.shape == (size, rules.width)
        and actions.shape == (size, rules.width - 2)
        and len(durations) == len(failures) == len(times) == size
    ):
        return False
    # The positions come first, in `out`, so that the logarithms take vector instructions.
    for i in range(size):
        out[i] = observations[i, -1] if observations[i, -2] else -1.0
    for i in range(size):
        out[i] = _position(out[i] >= 0, out[i], rules)
    for i in range(size):
        earned = _reward(
            observations[i], out[i], actions[i], following[i], durations[i], failures[i], arrays
        )
        if math.isnan(earned):
            return False
        out[i] = earned if times[i] else 0.0
    return True


@compiled(float64[:, ::1], float64[:, ::1], float64[::1], _ARRAYS)
def on_offer(
    observations: np.ndarray, savings: np.ndarray, gains: np.ndarray, arrays: Arrays
) -> bool:
    if observations.shape[1] != arrays[0][0].width:
        return False
    for i in range(len(observations)):
        gains[i] = _gains(observations[i], savings[i], arrays)
        if math.isnan(gains[i]):
            return False
    return True
