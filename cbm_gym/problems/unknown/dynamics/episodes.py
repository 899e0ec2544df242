"""What follows the kernel's step where episodes terminate at a horizon.

`episodes` has an `EPISODE` for each sub-environment, and `final` its last observation. `arrays`,
`observations` and `outcomes` are those of the component's `calls.step_all`.
"""

from typing import Any

import numba
import numpy as np
from llvmlite.binding import add_symbol
from numba import boolean, float32, float64, intc
from numba.extending import get_cython_function_address

from cbm_gym.engine.compiled import compiled, inlined
from cbm_gym.engine.draws import uniform
from cbm_gym.engine.layout import COST, REWARD, TIME
from cbm_gym.model.component import REPLACE
from cbm_gym.model.prior import LEAST_FRACTION_OF_MEAN
from cbm_gym.problems.component.dynamics.calls import ARRAYS, restart_one
from cbm_gym.problems.component.dynamics.layout import BLOCK_SIZE, Arrays

# The streams are those at the horizon, since the step that restarts must use none of their draws.
EPISODE = np.dtype(
    [
        ("terminated", "u8"),
        ("opportunity_stream", "u8"),
        ("wear_stream", "u8"),
        ("noise_stream", "u8"),
    ]
)
_STEPPED = float32[:, ::1], float64[:, ::1]
_EPISODES = float64, numba.from_dtype(EPISODE)[::1], float32[:, ::1], ARRAYS

# SciPy's own function, linked by name so that the compiled code can be cached.
add_symbol(
    "cbm_gammaincinv", get_cython_function_address("scipy.special.cython_special", "gammaincinv")
)
_gammaincinv: Any = numba.types.ExternalFunction("cbm_gammaincinv", float64(float64, float64, intc))


@compiled(*_STEPPED, *_EPISODES)
def terminate(
    observations: np.ndarray,
    outcomes: np.ndarray,
    horizon: float,
    episodes: np.ndarray,
    final: np.ndarray,
    arrays: Arrays,
) -> None:
    """End the episodes that have reached the horizon, and undo any step past it."""
    for i in range(len(episodes)):
        if episodes[i].terminated:
            for column in range(final.shape[1]):
                observations[i, column] = final[i, column]
            for row in range(len(outcomes)):
                outcomes[row, i] = horizon if row == TIME else 0.0
        elif outcomes[TIME, i] >= horizon:
            _end(i, observations, outcomes, episodes[i], final, arrays)


@compiled(boolean[::1], float64[:, ::1], *_STEPPED, *_EPISODES)
def terminate_or_restart(
    terminated: np.ndarray,
    gammas: np.ndarray,
    observations: np.ndarray,
    outcomes: np.ndarray,
    horizon: float,
    episodes: np.ndarray,
    final: np.ndarray,
    arrays: Arrays,
) -> None:
    """As `terminate`, but a step past the horizon becomes the start of the next episode.

    It marks the episodes that end in `terminated`. `gammas` has a row of the prior's means, and
    one of its shapes with 0 for a known rate.
    """
    for i in range(len(episodes)):
        if outcomes[TIME, i] < horizon:
            continue
        if not episodes[i].terminated:
            terminated[i] = True
            _end(i, observations, outcomes, episodes[i], final, arrays)
            continue
        _start(i, gammas, episodes[i], arrays)
        for column in range(final.shape[1]):
            observations[i, column] = 0 if column else arrays[2][0].conditions
        for row in range(len(outcomes)):
            outcomes[row, i] = 0.0


@inlined
def _end(
    i: int,
    observations: np.ndarray,
    outcomes: np.ndarray,
    episode: np.record,
    final: np.ndarray,
    arrays: Arrays,
) -> None:
    """A component that reaches the horizon worn costs a scheduled replacement."""
    block = arrays[0][i // BLOCK_SIZE]
    j = i % BLOCK_SIZE
    rules = arrays[2][0]
    if observations[i, 0] < rules.conditions:
        outcomes[COST, i] += rules.prices[0, REPLACE]
        outcomes[REWARD, i] -= rules.prices[0, REPLACE]
    for column in range(final.shape[1]):
        final[i, column] = observations[i, column]
    episode.terminated = True
    episode.opportunity_stream = block.opportunity_stream[j]
    episode.wear_stream = block.wear_stream[j]
    episode.noise_stream = block.noise_stream[j]


@inlined
def _start(i: int, gammas: np.ndarray, episode: np.record, arrays: Arrays) -> None:
    """With the rates that `Prior.quantiles` would give."""
    block = arrays[0][i // BLOCK_SIZE]
    j = i % BLOCK_SIZE
    stream = episode.opportunity_stream
    for column in range(gammas.shape[1]):
        stream, draw = uniform(stream)
        shape = gammas[1, column]
        fraction = _gammaincinv(shape, draw, intc(0)) / shape if shape else 1.0
        arrays[3][i, column] = gammas[0, column] * max(fraction, LEAST_FRACTION_OF_MEAN)
    episode.terminated = False
    block.opportunity_stream[j] = stream
    block.wear_stream[j] = episode.wear_stream
    block.noise_stream[j] = episode.noise_stream
    restart_one(i, arrays)
