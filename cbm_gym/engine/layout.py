"""The rows of a step's outputs, and the layout that lets a kernel use vector instructions."""

import numpy as np

REWARD, COST, DURATION, FAILURES, TIME, TIME_SINCE_FAILURE = range(6)

# NumPy is quicker with a dtype than with a scalar type.
FLOAT32 = np.dtype(np.float32)
FLOAT64 = np.dtype(np.float64)
INT64 = np.dtype(np.int64)


def struct_of_arrays(size: int, **kinds: str) -> np.dtype:
    """A record that holds an array of `size` entries for each field."""
    return np.dtype([(name, kind, size) for name, kind in kinds.items()], align=True)
