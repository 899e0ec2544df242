"""With bands, a code for "no reading" is named, and true measurements are left alone."""

import numpy as np
import pytest

from cbm_gym import InputError

HEALTH = ([80, 60], [(80, 100), (60, 79.9), (35, 59.9)])
VIBRATION = ([2.8, 7.1], [(0.5, 2.8), (2.9, 7.1), (7.2, 12)])
MARGIN = ([0, -10], [(0, 15), (-10, -0.1), (-25, -10.1)])


def simulated(ranges, codes=(), seed=0, digits=1):
    """Monthly readings until the asset is found failed. One visit in 30 has a code instead."""
    random = np.random.default_rng(seed)
    rows = [("asset", "time", "condition")]
    for asset in range(100):
        changes = random.exponential([400, 300]).cumsum()
        for day in range(0, 900, 30):
            stage = np.sum(changes < day)
            if codes and random.random() < 1 / 30:
                rows.append((asset, day, codes[asset % len(codes)]))
                continue
            rows.append((asset, day, round(random.uniform(*ranges[stage]), digits)))
            if stage == 2:
                break
    return rows


@pytest.mark.parametrize(
    ("scale", "codes"),
    [
        (HEALTH, "999 9999 999.9 888 255 32767 65535 1000 1e+20 500 127 101 99 0 -1 -9999"),
        (VIBRATION, "99 99.9 999 9999 255 0 -1 -999"),
        (MARGIN, "99 999 -99 -999 -999.25 -9999 -32768"),
    ],
)
def test_a_code_is_named(fit_rows, scale, codes):
    bands, ranges = scale
    template = simulated(ranges, ["code"])
    for code in codes.split():
        rows = [(asset, day, code if seen == "code" else seen) for asset, day, seen in template]
        try:
            said = fit_rows(rows, bands=bands).notices[0]
        except InputError as error:
            said = str(error)
        assert f"reading {code} at rows" in said or f"condition is '{code}'" in said


def test_a_code_far_better_than_new_is_refused_even_once(fit_rows):
    rows = [*simulated(HEALTH[1]), (0, 15, 999)]
    with pytest.raises(InputError, match=f"999 at row {len(rows)} is far"):
        fit_rows(rows, bands=HEALTH[0])


def test_codes_do_not_hide_each_other_and_may_mean_failed(fit_rows):
    bands, ranges = VIBRATION
    notices = fit_rows(simulated(ranges, [998, 999, 9999]), bands=bands).notices
    assert [notice.split()[2] for notice in notices[:3]] == ["998", "999", "9999"]
    over_range = simulated([*ranges[:2], (999, 999)])
    assert "--failed" in fit_rows(over_range, bands=bands).notices[0]
    assert not fit_rows(over_range, bands=bands, failed=999).notices


@pytest.mark.parametrize(
    ("bands", "ranges", "digits"),
    [
        (*HEALTH, 0),
        (*VIBRATION, 1),
        (*MARGIN, 1),
        ([80, 60], [(100, 100), (70, 70), (0, 0)], 0),
        ([7, 5], [(7, 9), (5, 6), (0, 4)], 0),
        ([2.8, 7.1], [(0, 0), (2.9, 7.1), (7.2, 120)], 1),
    ],
)
def test_true_measurements_get_no_notice(fit_rows, bands, ranges, digits):
    for seed in range(3):
        assert not fit_rows(simulated(ranges, seed=seed, digits=digits), bands=bands).notices
