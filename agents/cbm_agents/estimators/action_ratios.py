"""The importance weight of each logged action."""

from typing import Any

import numpy as np

ROUNDING = 1e-9


def action_ratios(data: Any, policy: Any) -> np.ndarray | None:
    """The policy's probability of each logged action, over the logging policy's.

    None if no weights can make the log stand for the policy: when the logged probabilities are
    unknown, or when the logging policy was certain of an action and this policy may take another.
    """
    probabilities = policy.probability(data.observations, data.actions)
    uncovered = (data.probabilities > 1 - ROUNDING) & (probabilities < 1 - ROUNDING)
    if np.isnan(data.probabilities).any() or uncovered.any():
        return None
    return probabilities / data.probabilities
