"""How a batch of components lies in memory.

Sub-environments come in blocks, and a block holds one short array per field. A loop over a block
then compiles to vector instructions, and a block stays in the processor's cache for its whole step.
"""

from typing import TypeAlias

import numba
import numpy as np

from cbm_gym.engine.layout import struct_of_arrays
from cbm_gym.model.component import MAX_CONDITIONS

BLOCK_SIZE = 256
# Separate streams, so that the opportunities are the same whatever the agent does.
STREAMS = ("opportunity_stream", "wear_stream", "noise_stream")


BLOCK = struct_of_arrays(
    BLOCK_SIZE,
    **dict.fromkeys(STREAMS, "u8"),
    hazard="f8",
    rate="f8",  # Of leaving the present condition.
    rate_when_new="f8",
    mean_gap="f8",  # Between unscheduled opportunities.
    residual="f8",  # The whole period at a scheduled opportunity.
    clock="f8",  # Whole periods, so that rounding never builds up. With no schedule, time.
    time_since_failure="f8",
    condition="u1",
    reading="u1",
    unscheduled="u1",
)
# One block's step: its actions going in, its outcomes coming out, and scratch space.
STEP = struct_of_arrays(
    BLOCK_SIZE,
    action="i8",
    cost="f8",
    duration="f8",
    failures="f8",
    time="f8",
    fraction="f4",  # The residual time over the period, as observed.
    wearing="u4",
    stream="u8",
    draw="f8",
)
RULES = np.dtype(
    [
        ("conditions", "i8"),
        ("actions", "i8"),
        ("period", "f8"),
        ("cost_failure", "f8"),
        ("prices", "f8", (2, 3)),  # By whether unscheduled, then by action.
        ("repair_success", "f8"),
        ("repair_levels", "i8"),
        ("has_sensor", "i8"),
        ("sensor_sums", "f8", (MAX_CONDITIONS, MAX_CONDITIONS)),
    ],
    align=True,
)
# The types of `ComponentSimulator.arrays`: blocks, step, rules, rates, monitor and trace.
Arrays: TypeAlias = tuple[np.ndarray, ...]
ARRAY_TYPES = (
    *(numba.from_dtype(record)[::1] for record in (BLOCK, STEP, RULES)),
    numba.float64[:, ::1],
    numba.float64[:, ::1],
    numba.float64[:, :, ::1],
)

# The kinds of event in a trace.
SCHEDULED, UNSCHEDULED, WORN, FAILED, REPLACED, REPAIRED = range(6)
