"""The compiled loop of `States.read`. It is apart so that the states load without numba."""

import numpy as np
from numba import boolean, float32, int64

from cbm_gym.engine.compiled import compiled


@compiled(
    float32[:, ::1],
    boolean[:, ::1],
    int64[:, ::1],
    int64[:, ::1],
    int64[::1],
    int64[::1],
    int64[:, ::1],
)
def read_rows(
    rows: np.ndarray,
    actions: np.ndarray,
    bounds: np.ndarray,
    weights: np.ndarray,
    new_replaced_weights: np.ndarray,
    tally: np.ndarray,
    found: np.ndarray,
) -> int:
    """Write each row's state and choice to `found`, of shape (2, rows).

    `bounds` holds, for each component, the group that its condition 0 has or would have, its best
    condition and its worst. Returns how many rows come before the first invalid observation.
    """
    size = actions.shape[1]
    for i in range(len(rows)):
        row = rows[i]
        last = 0
        if not ((row[size] == 0 or row[size] == 1) and 0 <= row[size + 1] <= 1):
            return i
        for group in range(len(tally)):
            tally[group] = 0
        for k in range(size):
            if not bounds[2, k] <= row[k] <= bounds[1, k]:
                return i
            group = bounds[0, k] + int(row[k])
            if (group < last) | (int(row[k]) != row[k]):
                return i
            tally[np.uint64(group)] += 1 + (np.int64(actions[i, k]) << 32)
            last = group
        state = choice = below = kept = 0
        for group in range(len(tally)):
            count = tally[group] & 0xFFFFFFFF
            replaced = tally[group] >> 32
            below += count
            kept = below if new_replaced_weights[group] else kept + count - replaced
            state += weights[group, below]
            choice += weights[group, kept] + new_replaced_weights[group] * replaced
        found[0, i] = state
        found[1, i] = choice
    return len(rows)
