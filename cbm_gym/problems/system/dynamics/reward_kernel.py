"""The formula of a system's ready reward, which `cbm_gym.problems.system.reward` explains.

`arrays` are one record of `RULES`, a `PART` for each part, a `COMPONENT` for each component, and
the offers. Those have a row for each node of the grid in time, and a column for each part and each
of its conditions from 0 up. The last row is that of a scheduled opportunity. The entry points give
False or NaN if a length is wrong or a condition is out of range.
"""

import math

import numba
import numpy as np
from numba import float32, float64, int64

from cbm_gym.engine.compiled import compiled, nested
from cbm_gym.engine.draws import minus_log
from cbm_gym.problems.system.dynamics.layout import Arrays, Record

INTERVALS = 512
_LAST_POSITION = math.nextafter(INTERVALS, 0)

RULES = np.dtype(
    [
        ("width", "i8"),  # Of an observation.
        ("has_downtime", "i8"),
        ("has_large_parts", "i8"),  # Then it is faster to count the components in each condition.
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
        ("first", "u8"),  # Its first component.
        ("count", "u8"),
        ("conditions", "u8"),
        ("column", "u8"),  # That of its condition 0.
        ("prices", "f8", 2),
        ("spares", "f8"),
        ("cost_downtime", "f8"),
        ("own_downtime", "f8"),
    ]
)
COMPONENT = np.dtype([("conditions", "u8"), ("column", "u8")])
# A replacement's profit is its saving less its price, and the slope is the change to the next node.
# The component's own model pays a surcharge on that price, and what is left is its gain.
OFFER = np.dtype([("profit", "f8"), ("slope", "f8"), ("surcharge", "f8")])
_ARRAYS = numba.types.Tuple(
    (
        *(numba.from_dtype(record)[::1] for record in (RULES, PART, COMPONENT)),
        numba.from_dtype(OFFER)[:, ::1],
    )
)
_ONE = np.uint64(1)


@nested
def _position(unscheduled: float, fraction: float, events: float, nodes_per_log: float) -> float:
    """On the grid. Just after a scheduled opportunity, a whole period remains."""
    position = -minus_log(1 + events * fraction) * nodes_per_log
    within = min(position, _LAST_POSITION) if position > 0 else 0.0
    return within if unscheduled else float(INTERVALS)


@nested
def _position_of(observation: np.ndarray, rules: Record) -> float:
    return _position(observation[-2], observation[-1], rules.events, rules.nodes_per_log)


@nested
def _offer(offer: Record, position: float) -> tuple[float, float]:
    """A component's profit and its gain. Only a scheduled opportunity's gain can be negative."""
    profit = offer.profit + (position - np.floor(position)) * offer.slope
    return profit, max(profit - offer.surcharge, -math.inf if position == INTERVALS else 0.0)


@nested
def _count(
    part: Record, condition: int, observation: np.ndarray, action: np.ndarray | None
) -> tuple[int, int]:
    """How many of the part are in the condition, and how many of those are chosen."""
    wanted = np.float32(condition)
    both = 0  # The two counts share a word, so that there is one sum.
    for k in range(part.first, part.first + part.count):
        chosen = 0 if action is None else action[k]
        both += (observation[k] == wanted) * (1 + (chosen << 32))
    return both & 0xFFFFFFFF, both >> 32


@nested
def _net(
    observation: np.ndarray, position: float, action: np.ndarray | None, arrays: Arrays
) -> tuple[float, int]:
    """The profits of those chosen less all the gains, and how many are chosen."""
    rules, parts, components, offers = arrays
    row = offers[np.uint64(position)]
    net = 0.0
    replaced = 0
    if not rules[0].has_large_parts:
        for k in range(len(components)):
            observed = np.uint64(np.int64(observation[k]))
            if observed > components[k].conditions:
                return math.nan, 0
            profit, gain = _offer(row[components[k].column + observed], position)
            if action is None:
                net -= gain
            else:
                net += action[k] * profit - gain
                replaced += action[k]
        return net, replaced
    for part in parts:
        seen = 0
        for condition in range(np.uint64(part.cost_downtime == 0), part.conditions + _ONE):
            present, chosen = _count(part, condition, observation, action)
            profit, gain = _offer(row[part.column + condition], position)
            net += chosen * profit - present * gain
            replaced += chosen
            seen += present
        if seen != part.count:
            return math.nan, 0
    return net, replaced


@nested
def _reward(
    observation: np.ndarray,
    position: float,
    action: np.ndarray,
    following: np.ndarray,
    duration: float,
    failures: float,
    arrays: Arrays,
) -> float:
    all_rules, parts, _, offers = arrays
    rules = all_rules[0]
    unscheduled = np.uint64(position < INTERVALS)
    earned, replaced = _net(observation, position, action, arrays)
    rate = rules.per_time
    for part in parts[: len(parts) * rules.has_downtime]:
        failed, chosen = _count(part, 0, observation, action)
        # A scheduled opportunity replaces every failed component.
        down = (failed - chosen) * np.int64(unscheduled)
        forced = failed - chosen - down
        earned += forced * offers[INTERVALS, part.column].profit
        replaced += forced
        rate += down * part.own_downtime - max(down - part.spares, 0.0) * part.cost_downtime
    earned -= min(replaced, 1) * rules.setups[unscheduled]
    earned -= max(replaced - rules.crew, 0.0) * rules.overtime
    if failures > 0:  # With nothing chosen, the net is minus the gains.
        earned -= _net(following, _position_of(following, rules), None, arrays)[0]
    else:
        earned += rules.per_opportunity
    return (earned + rate * duration) / rules.scale


@compiled(float32[::1], int64[::1], float32[::1], float64, float64, _ARRAYS)
def step_one(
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
    position = _position_of(observation, rules)
    earned = _reward(observation, position, action, following, duration, failures, arrays)
    for k in range(len(observation)):  # For the next step. A copy in NumPy would take much longer.
        observation[k] = following[k]
    return earned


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
    events = rules.events
    nodes_per_log = rules.nodes_per_log
    for i in range(size):
        out[i] = _position(out[i] >= 0, out[i], events, nodes_per_log)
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
    rules, parts, _, offers = arrays
    if observations.shape[1] != rules[0].width:
        return False
    for i in range(len(observations)):
        position = _position_of(observations[i], rules[0])
        gains[i] = 0.0
        for part in parts:
            for k in range(part.first, part.first + part.count):
                if not 0 <= observations[i, k] <= part.conditions:
                    return False
                offer = offers[np.uint64(position), part.column + np.uint64(observations[i, k])]
                profit, gain = _offer(offer, position)
                savings[i, k] = profit + part.prices[np.uint64(position < INTERVALS)]
                gains[i] += gain
    return True
