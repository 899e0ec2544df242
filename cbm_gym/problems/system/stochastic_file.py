"""The `policy.json` of a system's stochastic policy. See `StochasticSystemPlan`.

`parts` is as in `policy_file`. The table has a row for each scheduled opportunity and then for each
knot, of the key (0 if scheduled) and the probabilities in units. `stochastic` is base64 of zlib of
the second differences down its columns, as int64, with the least significant bytes first.
"""

import base64
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from cbm_gym.io.checks import InputError
from cbm_gym.problems.system import policy_file
from cbm_gym.problems.system.policy import TICKS, SystemPlan
from cbm_gym.problems.system.solver.states import MAX_STATES, states_of
from cbm_gym.problems.system.stochastic_policy import MAX_PROBABILITIES, UNIT, StochasticSystemPlan

_MOST_BYTES = 16 * (MAX_PROBABILITIES + MAX_STATES)
# Added to each difference, so that a small negative one changes only the first byte.
_BIAS = 128


def to_document(plan: StochasticSystemPlan) -> dict[str, Any]:
    every = np.arange(plan.states.size)
    parts = SystemPlan.timeless(plan.shape, every, every)._document()["parts"]
    units = (np.vstack([plan.scheduled, plan.unscheduled]) / UNIT).astype(np.int64)
    columns = np.vstack([np.append(0 * every, plan.keys), units.T])
    numbers = np.diff(np.pad(columns, ((0, 0), (2, 0))), 2).ravel() + _BIAS
    planes = numbers.astype("<i8").view(np.uint8).reshape(-1, 8).T
    packed = zlib.compress(planes.tobytes(), 1)
    return {"parts": parts, "stochastic": base64.b64encode(packed).decode()}


def from_document(document: Mapping[str, Any]) -> StochasticSystemPlan:
    damaged = InputError("stochastic does not fit parts. Restore the file as it was saved.")
    decoder = zlib.decompressobj()
    try:
        parts = enumerate(document["parts"])
        states = states_of(tuple(policy_file._part_shape(f"parts[{i}]", p) for i, p in parts))
        planes = decoder.decompress(base64.b64decode(document["stochastic"]), _MOST_BYTES)
        numbers = np.frombuffer(planes, np.uint8).reshape(8, -1).T.copy().view("<i8") - _BIAS
        columns = numbers.reshape(1 + states.components, -1).cumsum(1).cumsum(1)
    except InputError:
        raise
    except (AttributeError, KeyError, TypeError, ValueError, zlib.error):
        raise damaged from None
    keys = columns[0, states.size :]
    probabilities = columns[1:].T * UNIT
    if not (
        decoder.eof
        and np.array_equal(keys[keys % TICKS == 0], np.arange(states.size) * TICKS)
        and (np.diff(keys) > 0).all()
        and 0 <= keys[0] <= keys[-1] < states.size * TICKS
        and 0 <= probabilities.min() <= probabilities.max() <= 1
    ):
        raise damaged
    scheduled, unscheduled = np.split(probabilities, [states.size])
    return StochasticSystemPlan(states.shape, scheduled, keys, unscheduled)
