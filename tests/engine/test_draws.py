import numba
import numpy as np
import pytest
from scipy import stats

from cbm_gym.engine import draws
from cbm_gym.engine.seeds import distinct_seeds

COUNT = 200_000
GAMMA = 0x9E3779B97F4A7C15


@numba.njit
def _drawn(streams):
    words = np.empty_like(streams)
    uniforms = np.empty(len(streams))
    exponentials = np.empty(len(streams))
    for i, stream in enumerate(streams):
        words[i] = draws.bits(stream)[1]
        uniforms[i] = draws.uniform(stream)[1]
        exponentials[i] = draws.exponential(stream)[1]
    return words, uniforms, exponentials


def stream_that_gives(word):
    """SplitMix64 run backwards."""
    for shift, factor in ((31, 0x94D049BB133111EB), (27, 0xBF58476D1CE4E5B9), (30, 1)):
        word = (word ^ word >> shift ^ word >> 2 * shift) * pow(factor, -1, 2**64) % 2**64
    return (word - GAMMA) % 2**64


@pytest.fixture(scope="module")
def drawn():
    """The successive draws of the stream that starts at 0."""
    return _drawn(np.arange(COUNT, dtype=np.uint64) * np.uint64(GAMMA))


def test_the_stream_is_splitmix64(drawn):
    assert drawn[0][:3].tolist() == [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4, 0x06C45D188009454F]


def test_draws_have_their_true_distributions(drawn):
    _, uniforms, exponentials = drawn
    assert stats.kstest(uniforms, "uniform").pvalue > 1e-3
    assert stats.kstest(exponentials, "expon").pvalue > 1e-3
    assert stats.binomtest(int((exponentials > 7).sum()), COUNT, np.exp(-7)).pvalue > 1e-3
    assert stats.pearsonr(exponentials[1:], exponentials[:-1]).pvalue > 1e-3


def test_an_exponential_draw_is_minus_the_logarithm_to_13_digits(drawn):
    np.testing.assert_allclose(drawn[2], -np.log(drawn[1]), rtol=1e-13)


def test_the_most_extreme_draws_are_finite_and_positive():
    words = [0, *(2**k for k in range(12, 64)), 2**64 - 1]
    given, uniforms, exponentials = _drawn(np.array([*map(stream_that_gives, words)], np.uint64))
    assert given.tolist() == words
    assert (uniforms[0], uniforms[-1]) == (2.0**-53, 1 - 2.0**-53)
    np.testing.assert_allclose(exponentials, -np.log(uniforms), rtol=1e-13)


def test_derived_seeds_are_shared_by_no_two_runs():
    assert len({seed for run in range(10) for seed in distinct_seeds(run, 1000)}) == 10_000
