"""With unknown rates: act optimally for wear a little slower than the posterior means.

A component that is replaced early never shows how long it would have lasted. Leaning towards
slow wear replaces less, and so learns faster. The lean fades as the posterior narrows.
"""

import numpy as np

from cbm_gym.training.agents import BayesianBaseline
from cbm_gym.uncertain.planning import BayesianAgent

DEVIATIONS = 0.25


def hopeful(shapes: np.ndarray, means: np.ndarray) -> np.ndarray:
    lean = np.exp(-DEVIATIONS / np.sqrt(shapes))
    lean[:, 0] = 1  # Opportunities are seen whatever the agent does.
    return means * lean


agent = BayesianBaseline(lambda prior, seed: BayesianAgent(prior, hopeful))
