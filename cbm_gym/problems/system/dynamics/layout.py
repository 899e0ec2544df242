"""How a batch of systems lies in memory. `SystemSimulator` describes the arrays.

Sub-environments come in blocks and are the last axis of each array, so that loops over a block
compile to vector instructions.
"""

import numba
import numpy as np
from numba import float64, uint8

from cbm_gym.engine.layout import struct_of_arrays
from cbm_gym.model.component import MAX_CONDITIONS

BLOCK_SIZE = 128
STREAMS = ("opportunity_stream", "wear_stream")


BLOCK = struct_of_arrays(
    BLOCK_SIZE,
    **dict.fromkeys(STREAMS, "u8"),
    gap="f8",  # Until the next opportunity from outside.
    residual="f8",  # The whole period at a scheduled opportunity.
    clock="f8",  # Whole periods, so that rounding never builds up. With no schedule, time.
    unscheduled="u1",
)
SCRATCH = struct_of_arrays(
    BLOCK_SIZE,
    cost="f8",
    replaced="f8",  # How many, of all parts.
    duration="f8",
    failing="i8",  # The component whose failure ends the step, or -1.
    chosen="i8",
    listed="u4",
    down="f8",  # How many of one part have failed and were not replaced.
    fraction="f4",  # The residual time over the period, as observed.
    hit="u1",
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
        numba.uint16[:, ::1],
        float64[:, ::1],
    )
)
TALLY_SHAPE = 1 + MAX_CONDITIONS, BLOCK_SIZE
