"""With unknown rates: act optimally for a fresh draw from the posterior at every decision."""

import numpy as np

from cbm_gym.training.agents import BayesianBaseline
from cbm_gym.uncertain.planning import BayesianAgent
from cbm_gym.uncertain.prior import LEAST_SHARE_OF_MEAN, Prior


@BayesianBaseline
def agent(prior: Prior, seed: int) -> BayesianAgent:
    rng = np.random.default_rng(seed)

    def draw(shapes: np.ndarray, means: np.ndarray) -> np.ndarray:
        return means * np.maximum(rng.gamma(shapes) / shapes, LEAST_SHARE_OF_MEAN)

    return BayesianAgent(prior, draw)
