"""Fitting a savings table to action values, a column at a time.

Each observation has a few candidate actions: nothing, what the table proposes, that proposal with
one component more or fewer, and one at random. The table predicts the value of each, up to a
constant for the observation, as

    threshold · [anything is replaced] + overtime - Σ savings.

Real values are not additive, so no table fits them all. Only the ranking of the nearly best actions
matters, so the savings come from iteratively reweighted least squares, in which a candidate's
weight falls with its excess over the best. Given the savings, a line search finds the threshold
with the least regret, which is therefore not quite the set-up. Of the fits at a few bandwidths and
the column as it was, the one with the least regret is kept.

A table that people will read is given a shape, if the set-ups are known. Its thresholds are the
set-ups, and the line search scales a column's savings instead. Isotonic regression then makes each
row rise with the time left, so that an entry with few observations follows its neighbours. With
`may_fall`, a row may instead rise to one peak and then fall, unless it is that of an outage.
"""

import functools
from collections.abc import Callable, Iterable

import numpy as np

from cbm_gym.io.text import significant
from cbm_gym.problems.system.rules.savings_table import SavingsTable

_MOST_OBSERVATIONS = 2000
_VARIATIONS = 4
_REWEIGHTINGS = 2
# The excess at which a weight has fallen to a quarter, over the typical effect of one component.
_BANDWIDTHS = (4, 1, 0.3)
# Holds an entry where it was when no candidate bears on it.
_RIDGE = 1e-6
_MOST_SCALING = 2.5
# A saving below this fraction of the typical effect of one component is rounding, and counts as 0.
_NOISE = 1e-6


def rounded(numbers: Iterable[float], digits: int = 3) -> np.ndarray:
    return np.array([significant(x, digits) for x in numbers])


def refitted(
    table: SavingsTable,
    counts: np.ndarray,
    columns: np.ndarray,
    values: Callable[[np.ndarray, np.ndarray], np.ndarray],
    rng: np.random.Generator,
    setups: tuple[float, float] | None = None,
    may_fall: bool = False,
) -> SavingsTable:
    """`values(which, chosen)` is the cost to go at those observations after those replacements."""
    table = table._replace(savings=table.savings.copy(), thresholds=table.thresholds.copy())
    if setups:
        table.thresholds[0], table.thresholds[1:] = setups
    if not table.savings.size:
        return table
    observed = np.unique(columns)
    for column in observed:
        which = rng.permutation(np.flatnonzero(columns == column))[:_MOST_OBSERVATIONS]
        own_values = functools.partial(values, which)
        _refit_column(table, counts[which], columns[which], own_values, rng, bool(setups))
    # A column with no observation takes after the nearest band that has some.
    if len(bands := observed[observed > 0]):
        for column in np.setdiff1d(np.arange(len(table.thresholds)), observed):
            if not table.savings[:, column].any():
                nearest = bands[np.abs(bands - column).argmin()]
                table.savings[:, column] = table.savings[:, nearest]
                if not setups:
                    table.thresholds[column] = table.thresholds[nearest]
    if setups:
        make_smooth(table, table.observed(counts, columns)[:, 1:] + 1e-3, may_fall)
    return table


def make_smooth(table: SavingsTable, weights: np.ndarray, may_fall: bool = False) -> None:
    """Isotonic regression of each row over the bands, in place. `weights` is by row and band."""
    bands = weights.shape[1]
    for row, (savings, own) in enumerate(zip(table.savings[:, 1:], weights, strict=True)):
        falls = may_fall and row not in table.rows.outage_rows
        turns = range(bands + 1) if falls else [bands]
        fits = np.array([_rise_and_fall(savings, own, turn) for turn in turns])
        savings[:] = rounded(fits[((fits - savings) ** 2 @ own).argmin()])
    for spare in table.rows.spare_rows:
        outage = table.savings[spare - 1]
        outage[:] = np.maximum(outage, table.savings[spare])
        outage[1:] = np.maximum.accumulate(outage[1:])


def _rise_and_fall(savings: np.ndarray, weights: np.ndarray, turn: int) -> np.ndarray:
    from scipy.optimize import isotonic_regression

    fit = savings.copy()
    for span, rises in ((slice(turn), True), (slice(turn, None), False)):
        if len(fit[span]):
            fit[span] = isotonic_regression(fit[span], weights=weights[span], increasing=rises).x
    return fit


def _refit_column(
    table: SavingsTable,
    counts: np.ndarray,
    columns: np.ndarray,
    values_of: Callable[[np.ndarray], np.ndarray],
    rng: np.random.Generator,
    holds_threshold: bool,
) -> None:
    candidates = _candidates(table, counts, columns, rng)
    column = columns[0]
    values = np.array([values_of(chosen) for chosen in candidates])
    effects = np.abs(values[2 : 2 + _VARIATIONS] - values[1])
    if not effects.any():
        return
    sizes = candidates.sum(-1)
    features = np.dstack([-candidates, sizes > 0]).astype(float)
    overtime = table.overtime * np.maximum(sizes - table.crew, 0)
    entries = np.append(table.savings[:, column], table.thresholds[column])
    acts = table.replaced(counts, columns).any(1)
    best = entries
    most = (values[0] - values[1]) @ acts
    typical = np.median(effects[effects > 0])
    for bandwidth in np.multiply(_BANDWIDTHS, typical):
        for _ in range(_REWEIGHTINGS):
            entries = _reweighted(entries, features, overtime, values, bandwidth)
        savings = rounded(entries[:-1] * (np.abs(entries[:-1]) > _NOISE * typical))
        spare = table.rows.spare_rows
        savings[spare - 1] = np.maximum(savings[spare - 1], savings[spare])
        table.savings[:, column] = savings
        proposal, totals = table.proposal(counts, columns)
        gains = values[0] - values_of(proposal)
        threshold = _best_threshold(totals, gains, entries[-1])
        if table.crew and threshold < savings.min(initial=np.inf, where=savings > 0):
            threshold = 0.0  # It would have no effect.
        fits = [(savings, threshold, gains @ (totals > threshold))]
        if holds_threshold:
            setup = table.thresholds[column]
            fits = [(savings, setup, gains @ (totals > setup))]
            if setup and threshold:
                scale = np.clip(setup / threshold, 1 / _MOST_SCALING, _MOST_SCALING)
                table.savings[:, column] = scaled = rounded(scale * savings)
                gain = (values[0] - values_of(table.replaced(counts, columns))).sum()
                fits.append((scaled, setup, gain))
        for savings, threshold, gain in fits:
            if gain >= most:
                best = np.append(savings, threshold)
                most = gain
    table.savings[:, column] = best[:-1]
    table.thresholds[column] = best[-1]


def _candidates(
    table: SavingsTable, counts: np.ndarray, columns: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """How many of each row they replace, with shape (candidates, n, rows)."""
    forced = table.forced(counts, columns)
    proposal = table.proposal(counts, columns)[0]
    optional = counts - forced
    every = np.arange(len(counts))
    found = [forced, proposal]
    for _ in range(_VARIATIONS):
        row = (rng.random(counts.shape) * (optional > 0)).argmax(1)
        chosen = proposal[every, row]
        present = counts[every, row]
        fewer = (chosen == present) | ((chosen > 0) & (rng.random(len(row)) < 0.5))
        found.append(proposal.copy())
        found[-1][every, row] += np.where(fewer, -1, 1) * (optional[every, row] > 0)
    # Only a distant candidate tells a saving from the threshold where the rule never acts. It
    # replaces all below a random condition, and a random fraction of those in it.
    conditions = table.rows.conditions
    limits = rng.integers(conditions.min(), conditions.max() + 1, (len(counts), 1))
    probabilities = np.clip(limits + rng.random(limits.shape) - conditions, 0, 1)
    found.append(forced + rng.binomial(optional, probabilities))
    return np.array([table.rows.needed_first(counts, chosen) for chosen in found])


def _reweighted(
    entries: np.ndarray,
    features: np.ndarray,
    overtime: np.ndarray,
    values: np.ndarray,
    bandwidth: float,
) -> np.ndarray:
    """One weighted fit of a column's savings and, last, its threshold.

    `features` has the shape (candidates, n, entries), and `overtime` and `values` (candidates, n).
    A candidate counts if it is within about `bandwidth` of the best, as predicted or in truth.
    """
    predicted = features @ entries + overtime
    excesses = np.array([predicted - predicted.min(0), values - values.min(0)])
    weights = ((1 + (excesses / bandwidth) ** 2) ** -2).sum(0)
    means = np.einsum("cn,cne->ne", weights / weights.sum(0), features)
    centred = (features - means).reshape(-1, len(entries))
    weighted = centred.T * weights.ravel()
    errors = values - predicted
    errors -= np.average(errors, 0, weights)
    normal = weighted @ centred + _RIDGE * np.eye(len(entries))
    return entries + np.linalg.solve(normal, weighted @ errors.ravel())


def _best_threshold(totals: np.ndarray, gains: np.ndarray, guess: float) -> float:
    """The one that gains the most by acting above it. Of several, `guess` if it is among them."""
    optional = (totals > 0) & (totals < np.inf)
    levels, level_of = np.unique(totals[optional], return_inverse=True)
    forgone = np.append(0, np.bincount(level_of, gains[optional]).cumsum())
    bounds = np.concatenate([[0], levels, [np.inf]])
    low, high = bounds[forgone.argmin() :][:2]
    if not low <= guess < high:
        guess = (low + high) / 2 if high < np.inf else 1.01 * low
    return significant(guess if guess > 0 else 0)
