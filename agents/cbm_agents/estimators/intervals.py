"""The row that an estimator returns for one policy."""

import math

import numpy as np
from scipy.special import ndtri

NO_ANSWER = (math.nan,) * 3


def with_interval(estimate: float, errors: np.ndarray) -> tuple[float, float, float]:
    """The estimate and its normal 95% interval, if its error is a sum of uncorrelated terms."""
    reach = ndtri(0.975) * math.sqrt(errors @ errors)
    return estimate, estimate - reach, estimate + reach
