"""Stepping a very large batch on two threads. This is compiled only when one is first stepped.

Such a step is long enough to repay starting a thread, and its arrays no longer fit in one core's
cache. Each sub-environment has its own random streams, so results do not change. The second thread
lasts only for the call, so it neither competes with torch for cores nor breaks `fork`.
"""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numba import float32, float64, int64

from cbm_gym.engine.compiled import compiled
from cbm_gym.problems.component.dynamics.calls import ARRAYS, step_blocks
from cbm_gym.problems.component.dynamics.layout import Arrays


@compiled(int64, int64, int64[::1], float32[:, ::1], float64[:, ::1], ARRAYS, nogil=True)
def _step_part(
    start: int,
    stop: int,
    actions: np.ndarray,
    observations: np.ndarray,
    outcomes: np.ndarray,
    arrays: Arrays,
) -> None:
    step_blocks(start, stop, actions, observations, outcomes, 0.0, 0.0, arrays)


def step_all(
    actions: np.ndarray, observations: np.ndarray, outcomes: np.ndarray, arrays: Arrays
) -> bool:
    """As `calls.step_all`, with the plain reward."""
    blocks, scratch, rules, *records = arrays
    if actions.view(np.uint64).max() >= rules["actions"][0]:
        return False
    middle = len(blocks) // 2
    shared = (actions, observations, outcomes)
    with ThreadPoolExecutor(1) as pool:
        with_own_scratch = (blocks, scratch.copy(), rules, *records)
        other = pool.submit(lambda: _step_part(middle, len(blocks), *shared, with_own_scratch))
        _step_part(0, middle, *shared, arrays)
    other.result()
    return True
