"""A system's `policy.json`. It may hold a million switch points, so they are packed.

`parts` gives each part's count and conditions, and `"downtime": true` if it has condition 0.
`packed` is base64 of xz of little-endian int64: the successive differences of the scheduled
choices, then the keys, then the unscheduled choices, as one list. See `SystemPlan` and `States`.
"""

import base64
import lzma
from collections.abc import Mapping
from typing import Any

import numpy as np

from cbm_gym.io.checks import InputError, shown, whole
from cbm_gym.model.component import MAX_CONDITIONS
from cbm_gym.model.system import MAX_COMPONENTS, PartShape
from cbm_gym.problems.system.policy import MAX_SWITCHES, TICKS, SystemPlan
from cbm_gym.problems.system.solver.states import MAX_STATES, states_of

_MOST_BYTES = 8 * (3 * MAX_STATES + 4 * MAX_SWITCHES)
_DECODER_MEMORY = 2**28


def to_document(plan: SystemPlan) -> dict[str, Any]:
    numbers = np.diff(np.concatenate([plan.scheduled, plan.keys, plan.choices]), prepend=0)
    filters = [{"id": lzma.FILTER_LZMA2, "preset": 4, "lc": 1, "lp": 3, "pb": 3}]
    packed = lzma.compress(numbers.astype("<i8").tobytes(), filters=filters)
    parts = [
        {"count": size, "conditions": conditions} | ({} if worst else {"downtime": True})
        for size, conditions, worst in plan.shape
    ]
    return {"parts": parts, "packed": base64.b64encode(packed).decode()}


def from_document(document: Mapping[str, Any]) -> SystemPlan:
    parts = document["parts"]
    if not parts or not isinstance(parts, list) or not all(isinstance(p, Mapping) for p in parts):
        raise InputError('parts must be a list, such as [{"count": 20, "conditions": 3}].')
    if "packed" not in document:
        raise InputError("Missing field: a system's policy has packed. Is this a scenario file?")
    shape = tuple(_part_shape(f"parts[{i}]", part) for i, part in enumerate(parts))
    states = states_of(shape)
    numbers = _unpacked(document["packed"]).cumsum()
    every = np.arange(states.size)
    intervals = (len(numbers) - states.size) // 2
    scheduled, keys, choices = np.split(numbers, [states.size, states.size + max(intervals, 0)])
    if not (
        len(keys) == len(choices) >= states.size
        and (np.diff(keys) > 0).all()
        and np.array_equal(keys[keys % TICKS == 0], every * TICKS)
        and 0 <= keys[0] <= keys[-1] < states.size * TICKS
        and states.possible(every, scheduled).all()
        and states.possible(keys // TICKS, choices).all()
    ):
        raise InputError("packed does not fit parts. Restore the file as it was saved.")
    return SystemPlan(shape, scheduled, keys, choices)


def _part_shape(name: str, part: Mapping[str, Any]) -> PartShape:
    downtime = part.get("downtime", False)
    if not isinstance(downtime, bool):
        raise InputError(f"{name}.downtime must be true or false, not {shown(downtime)}.")
    return PartShape(
        size=whole(f"{name}.count", part.get("count"), 1, MAX_COMPONENTS),
        conditions=whole(f"{name}.conditions", part.get("conditions"), 1, MAX_CONDITIONS),
        worst_condition=0 if downtime else 1,
    )


def _unpacked(text: str) -> np.ndarray:
    decoder = lzma.LZMADecompressor(lzma.FORMAT_XZ, _DECODER_MEMORY)
    try:
        numbers = np.frombuffer(decoder.decompress(base64.b64decode(text), _MOST_BYTES), "<i8")
        if decoder.eof:
            return numbers
    except (lzma.LZMAError, TypeError, ValueError):
        pass
    raise InputError("packed is damaged or cut short. Restore the file as it was saved.")
