"""Codes for "no reading", such as 999, among the measurements that `bands` cuts into conditions."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import special

from cbm_gym.io.checks import InputError
from cbm_gym.logs.reading.cells import cited, option
from cbm_gym.logs.reading.records import Records

# Runs of one digit, powers of ten, and the limits of whole numbers in 8, 16 and 32 bits.
_USUAL_CODE = re.compile(
    r"-1|-?(9+(\.9+)?|9[78]|99+\d|(\d)\3\3+|1000+|12[78]|25[45]|3276[678]|6553[45]"
    r"|214748364[78]|4294967295)"
)
# How far out a value must be, in spans of the other readings: if it is neither a usual code nor
# repeated, if it is one of the two, and if it is both.
_SPANS_AWAY = (50, 5, 1)
_MOST_CODES = 4
_FALSE_ALARM = 1e-4


def among_readings(records: Records, bands: Sequence[float]) -> Iterator[str]:
    """Refuse a code that would pass for far better than new, and give a notice for any other."""
    values, counts = np.unique(records.index[~np.isnan(records.index)], return_counts=True)
    usual = np.array([bool(_USUAL_CODE.fullmatch(f"{value:.12g}")) for value in values], bool)
    # Many readings of exactly zero are no sign, as it is the end of most scales.
    repeated = (counts > 1) & (values != 0)
    distance = np.maximum(
        _spans_above(values, np.array(bands)), _spans_above(-values[::-1], -np.array(bands))[::-1]
    )
    far = distance > np.take(_SPANS_AWAY, usual.astype(int) + repeated)
    at_an_end = (values == values.min(initial=np.inf)) | (values == values.max(initial=-np.inf))
    plausible = (usual | at_an_end | (values == 0)) & (counts > 2) & ~far
    erratic = np.isin(values, list(_erratic(records, values[plausible])))

    for code in np.flatnonzero(far | erratic):
        holds_it = records.index == values[code]
        is_failed = records.condition[holds_it][0] == 0
        sign = "is far from all the others" if far[code] else "is at odds with those around it"
        message = (
            f"The reading {values[code]:.12g} at {cited(records.rows[holds_it])} {sign}. If it "
            "means that there was no reading, leave those cells empty."
        )
        if is_failed:
            message += f" If it means failed, name it with {option('failed')}."
        elif usual[code] and distance[code] > _SPANS_AWAY[1]:
            raise InputError(message)
        yield message


def _spans_above(values: NDArray[np.float64], bands: NDArray[np.float64]) -> NDArray[np.float64]:
    """For the few highest of the sorted `values`, the widest gap between them and the bands.

    A gap is measured in units of the span from the lowest limit up to it.
    """
    distance = np.zeros(len(values))
    above = np.r_[bands.max(), values[values > bands.max()]][-_MOST_CODES - 1 :]
    gaps = np.diff(above) / (above[:-1] - bands.min())
    distance[len(values) - len(gaps) :] = np.maximum.accumulate(gaps)
    return distance


def _erratic(records: Records, candidates: NDArray[np.float64]) -> Iterator[float]:
    """Codes within the scale, such as 0 or 99, which say nothing of the asset's condition.

    A spike is a reading whose two neighbours agree with each other and not with it. This is a
    binomial test of whether a value has more spikes than the others in its band.
    """
    order = np.lexsort((records.time, records.asset))
    asset = records.asset[order]
    condition = records.condition[order]
    index = records.index[order]
    measured = ~np.isnan(index)
    spike = np.zeros(len(order), bool)
    spike[1:-1] = (asset[:-2] == asset[2:]) & measured[:-2] & measured[2:]
    spike[1:-1] &= (condition[:-2] == condition[2:]) & (condition[:-2] != condition[1:-1])
    for value in candidates:
        own = index == value
        band = measured & (condition == condition[own][0])
        tail = special.bdtrc(spike[own].sum() - 1, spike[band].sum(), own.sum() / band.sum())
        if tail < _FALSE_ALARM:
            yield value
