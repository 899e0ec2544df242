"""Random draws from a stream whose whole state is one 64-bit word (SplitMix64).

Each function returns the advanced stream and the draw. There are no branches, tables or library
calls, so a loop of draws compiles to vector instructions and gives the same bits on any machine.
"""

import math

import numpy as np

from cbm_gym.engine.compiled import inlined

_GAMMA = np.uint64(0x9E3779B97F4A7C15)
_ONE = np.float64(1).view(np.uint64)
_ROOT_HALF = np.float64(math.sqrt(0.5)).view(np.int64)
_LOG_TWO = math.log(2)


@inlined
def mixed(word: np.uint64) -> np.uint64:
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@inlined
def bits(stream: np.uint64) -> tuple[np.uint64, np.uint64]:
    stream += _GAMMA
    return stream, mixed(stream)


@inlined
def skipped(stream: np.uint64, draws: np.uint64) -> np.uint64:
    """The stream after that many draws, which can then be made in any order."""
    return stream + draws * _GAMMA


@inlined
def uniform(stream: np.uint64) -> tuple[np.uint64, float]:
    """A draw strictly between 0 and 1."""
    stream, word = bits(stream)
    return stream, np.uint64(_ONE | word >> np.uint64(12)).view(np.float64) - (1 - 2.0**-53)


@inlined
def exponential(stream: np.uint64) -> tuple[np.uint64, float]:
    """A draw of mean 1."""
    stream, u = uniform(stream)
    return stream, minus_log(u)


@inlined
def minus_log(u: float) -> float:
    """To 13 digits, for any positive and finite number that is not subnormal."""
    # u = m·2^k with m near 1, and log m = 2·artanh s, whose series is short.
    word = np.float64(u).view(np.int64)
    k = (word - _ROOT_HALF) >> 52
    m = np.int64(word - (k << 52)).view(np.float64)
    s = (m - 1) / (m + 1)
    z = s * s
    w = z * z
    low = (2 + z * (2 / 3)) + w * (2 / 5 + z * (2 / 7))
    high = (2 / 9 + z * (2 / 11)) + w * (2 / 13 + z * (2 / 15))
    return -np.int32(k) * _LOG_TWO - s * (low + w * w * high)
