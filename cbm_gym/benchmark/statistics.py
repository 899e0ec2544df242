"""The interquartile mean and its stratified bootstrap interval.

They follow Agarwal, Schwarzer, Castro, Courville and Bellemare, "Deep Reinforcement Learning at
the Edge of the Statistical Precipice". Scores have a row for each scenario and a column per seed.
"""

import numpy as np
from scipy.stats import trim_mean

RESAMPLES = 10_000
# With fewer, a bootstrap interval is far too narrow.
LEAST_SEEDS = 5


def interquartile_mean(scores: np.ndarray) -> float:
    return float(trim_mean(scores, 0.25, axis=None))


def bootstrap_interval(scores: np.ndarray, paired: bool = False) -> tuple[float, float]:
    """95%, from resampling the seeds within each row.

    In `paired` rows a seed stands for the same model, so its scores are picked together.
    """
    scenarios, seeds = scores.shape
    shape = RESAMPLES, 1 if paired else scenarios, seeds
    picks = np.random.default_rng(0).integers(seeds, size=shape)
    resampled = scores[np.arange(scenarios)[:, None], picks].reshape(RESAMPLES, -1)
    low, high = np.quantile(trim_mean(resampled, 0.25, axis=1), [0.025, 0.975])
    return float(low), float(high)
