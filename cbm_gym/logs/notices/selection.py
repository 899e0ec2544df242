"""The sign that a log holds only the assets that failed: too few of them never fail."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, special

from cbm_gym.logs.estimation.intervals import (
    BROKE_DOWN,
    STILL_WORKING,
    Visits,
    cut_into_intervals,
    following,
)
from cbm_gym.logs.estimation.likelihood import MIN_PROBABILITY, Floats, Likelihood

# The test's level grows with the fraction of assets that would be missing. Leaving many out raises
# the fitted rates, which hides part of the shortfall and makes the test conservative.
_LEVEL_PER_FRACTION = 0.02
# The expected number is rough, so in a large log a significant shortfall is not enough.
_MAX_FRACTION_OF_EXPECTED = 0.2
# Leaving out a smaller fraction of the assets hardly moves the rates.
_MIN_FRACTION_MISSING = 0.01


def only_failed_assets(
    visits: Visits, until: float, likelihood: Likelihood, rates: Floats
) -> Iterator[str]:
    """A binomial test of the number of assets with no failure."""
    first = np.flatnonzero(np.roll(visits.last, 1))
    # Records that stop at a failure, or just after one, say nothing of how long the asset would
    # have been followed without it. The end of the log is the longest that it could have been.
    cut_short = visits.failed | np.roll(visits.failed & ~visits.last, 1)
    last_time = np.where(cut_short, visits.time.max(), visits.time)[visits.last]
    windows = np.fmax(until, last_time) - visits.time[first]
    # An asset whose records open with a failure is in the log whatever happens to it later.
    at_risk = ~visits.failed[first] & (windows > 0)
    assets = int(at_risk.sum())
    unfailed = int(np.sum(at_risk & ~np.logical_or.reduceat(visits.failed, first)))
    if unfailed >= _MAX_FRACTION_OF_EXPECTED * assets:
        return

    generator = _generator(visits, likelihood, rates)
    fraction = _survival(generator, visits.left[first][at_risk], windows[at_risk]).mean()
    if (
        fraction >= _MIN_FRACTION_MISSING
        and unfailed <= _MAX_FRACTION_OF_EXPECTED * fraction * assets
        and special.bdtr(unfailed, assets, fraction) < _LEVEL_PER_FRACTION * fraction
    ):
        yield (
            f"{assets - unfailed:,} of {assets:,} assets have a failure, though at these rates "
            f"about {fraction * assets:,.0f} would have none. If the log holds only the assets "
            "that failed, the rates are too high. Add the records of the assets that did not fail."
        )


def _generator(visits: Visits, likelihood: Likelihood, rates: Floats) -> Floats:
    """The (n, n) generator of wear and preventive replacement, among the working conditions.

    Each condition is left by replacement, rather than by wear, as often as in the log.
    """
    moves = _moves(likelihood, rates)
    worn = np.array([moves[c:, :c].sum() for c in range(1, len(moves))])
    # A replacement at an asset's last visit may only mark the end of its records.
    preventive = visits.replaced & ~visits.failed & ~visits.last
    before = cut_into_intervals(visits, np.nan, among=following(preventive))
    replaced = _moves(Likelihood(before), rates).sum(axis=0)[1:] if len(before.duration) else 0
    replacement_rates = rates * replaced / worn
    generator = np.diag(rates[1:], -1) - np.diag(rates + replacement_rates)
    generator[:, -1] += replacement_rates
    return generator


def _moves(likelihood: Likelihood, rates: Floats) -> Floats:
    """`[i, j]` counts the intervals from condition i to j. An unseen end is shared among the j."""
    conditions = len(rates) + 1
    weights = likelihood.weights.sum(axis=0)
    probabilities = likelihood.probabilities(rates)
    working = np.maximum(probabilities[..., STILL_WORKING, None], MIN_PROBABILITY)
    unseen = weights[..., STILL_WORKING, None] * (probabilities[..., 1:conditions] / working)
    moves = weights[..., :conditions].sum(axis=0)
    moves[:, 0] += weights[..., BROKE_DOWN].sum(axis=0)
    moves[:, 1:] += unseen.sum(axis=0)
    return moves


def _survival(generator: Floats, starts: NDArray[np.int64], windows: Floats) -> Floats:
    """Each asset's probability of no failure, interpolated between matrix exponentials."""
    grid = np.unique(np.quantile(windows, np.linspace(0, 1, 33)))
    on_grid = linalg.expm(grid[:, None, None] * generator).sum(axis=-1).clip(MIN_PROBABILITY, 1)
    survival = np.empty(len(windows))
    for start in np.unique(starts):
        chosen = starts == start
        survival[chosen] = np.exp(np.interp(windows[chosen], grid, np.log(on_grid[:, start - 1])))
    return survival
