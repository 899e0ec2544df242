"""The posterior as inputs for a network."""

import numpy as np
from gymnasium import spaces

from cbm_gym.core.encoder import Info
from cbm_gym.model.prior import Prior


class PosteriorEncoder:
    """Shows the posterior of the rates in place of the counts and times that it comes from.

    The entries are the condition (one-hot), whether the opportunity is unscheduled, and the
    residual time over the period. Then comes, for each unknown rate, the logarithm of its posterior
    mean over its prior mean, and then for each its posterior standard deviation over its mean.
    With `periods`, the last entry is the fraction of the episode that is left.
    """

    def __init__(self, prior: Prior):
        n = prior.model.conditions
        self._prior = prior
        self._conditions = np.eye(n)
        self._drawn = slice(int(not prior.draw_unscheduled_rate), None)
        rates = n + prior.draw_unscheduled_rate
        self.space: spaces.Box = spaces.Box(-100, 100, (n + 2 + 2 * rates + bool(prior.periods),))

    def __call__(
        self, last: np.ndarray, actions: np.ndarray, observations: np.ndarray, info: Info
    ) -> np.ndarray:
        prior = self._prior
        shapes, means = (part[:, self._drawn] for part in prior.posterior(observations))
        conditions = self._conditions[observations[:, 0].astype(int) - 1]
        shifts = np.log(means / prior.means[self._drawn])
        columns = [conditions, observations[:, 1:3], shifts, shapes**-0.5]
        if prior.periods:
            elapsed = observations[:, 3 : 3 + prior.model.conditions].sum(1, float, keepdims=True)
            columns.append(np.maximum(1 - elapsed / (prior.periods * prior.model.period), 0))
        return np.hstack(columns)
