"""How a batch of systems lies in memory. `SystemSimulator` describes the arrays.

Sub-environments come in blocks and are the last axis of each array, so that loops over a block
compile to vector instructions.
"""

from typing import Any, TypeAlias

import numba
import numpy as np
from numba import float64, uint8

from cbm_gym.engine.layout import struct_of_arrays
from cbm_gym.model.component import MAX_CONDITIONS

BLOCK_SIZE = 128
LIST_SIZE = 2 * BLOCK_SIZE
STREAMS = ("opportunity_stream", "wear_stream")

# The arrays of `ARRAYS`, or some of them.
Arrays: TypeAlias = tuple[np.ndarray, ...]
# An element of a structured array. numba reads its fields as attributes, which no type expresses.
Record: TypeAlias = Any

BLOCK = struct_of_arrays(
    BLOCK_SIZE,
    **dict.fromkeys(STREAMS, "u8"),
    gap="f8",  # Until the next opportunity from outside.
    residual="f8",  # The whole period at a scheduled opportunity.
    clock="f8",  # Whole periods, so that rounding never builds up. With no schedule, time.
    unscheduled="u1",
)
_BY_SUB_ENVIRONMENT = struct_of_arrays(
    BLOCK_SIZE,
    cost="f8",
    replaced="f8",  # How many, of all parts.
    duration="f8",
    failing="i8",  # The component whose failure ends the step, or -1.
    down="f8",  # How many of one part have failed and were not replaced.
    fraction="f4",  # The residual time over the period, as observed.
    chosen="u2",  # How many of one part are replaced.
    start="u2",  # The places that one condition of a part takes in the observation.
    stop="u2",
    quota="u2",
)
_BY_RENEWAL = struct_of_arrays(
    LIST_SIZE,
    listed="u4",  # The component times `BLOCK_SIZE`, plus the sub-environment.
    stream="u8",
    draw="f8",
    life="f8",
)
SCRATCH = np.dtype(
    [
        *_BY_SUB_ENVIRONMENT.descr,
        *_BY_RENEWAL.descr,
        ("tally", "u2", (MAX_CONDITIONS, BLOCK_SIZE)),
    ],
    align=True,
)
PART = np.dtype(
    [
        ("first", "u8"),  # Its first component.
        ("count", "u8"),
        ("conditions", "u8"),
        ("worst_condition", "u8"),
        ("spares", "f8"),
        ("cost_downtime", "f8"),
        ("cost_failure", "f8"),
        ("prices", "f8", 2),  # By whether unscheduled.
    ]
)
COMPONENT = np.dtype([("part", "u8"), ("row", "u8"), ("conditions", "u8")])
RULES = np.dtype(
    [("period", "f8"), ("mean_gap", "f8"), ("setups", "f8", 2), ("crew", "f8"), ("overtime", "f8")]
)
ARRAYS = numba.types.Tuple(
    (
        *(numba.from_dtype(record)[::1] for record in (BLOCK, SCRATCH, RULES, PART, COMPONENT)),
        float64[::1],
        float64[:, :, ::1],
        uint8[:, :, ::1],
        uint8[:, ::1],
        float64[:, ::1],
    )
)
