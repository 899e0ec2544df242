"""Dates packed into a number are never fitted in silence, and plain times are left alone."""

import datetime as dt

import numpy as np
import pytest

from cbm_gym import InputError
from cbm_gym.logs.reading import packed_dates
from cbm_gym.logs.reading.cells import Column


def spelt(rows, spelling):
    """%q is the quarter, %h the half-year, and %-m, %-V and %-j have no leading zeros."""

    def spell(text):
        day = dt.date.fromisoformat(text)
        own = {"%q": (day.month + 2) // 3, "%h": (day.month + 5) // 6}
        own |= {f"%-{code}": int(day.strftime(f"%{code}")) for code in "mVj"}
        form = spelling
        for code, value in own.items():
            form = form.replace(code, str(value))
        return day.strftime(form)

    # A coarse date can put two visits at one time, so only the first is kept.
    first = {}
    for asset, time, *rest in rows[1:]:
        first.setdefault((asset, spell(time)), rest)
    return [rows[0], *([*key, *rest] for key, rest in first.items())]


def signs(times, decimal=None):
    codes = np.arange(len(times), dtype=np.int32)
    column = Column("time", list(times), codes, codes + 2)
    return list(packed_dates.among_numbers(column, np.array(times, float), decimal))


@pytest.mark.parametrize(
    ("name", "spellings"),
    [
        ("a week,", "%G%V %g%V 1%g%V %G.%V %G,%V %g.%V %Y%U %Y.%W %G.%-V %G%-V"),
        ("a month,", "%y%m %y.%m %Y.%-m %Y%-m"),
        ("a day of the year", "%Y%j %y%j %Y.%j %Y.%-j %Y%-j %Y%j.5 %Y%j1230"),
        ("a quarter", "%Y%q %y%q %Y.%q %y.%q"),
        ("a week and a day", "%G%V%u %g%V%u %G.%V%u"),
        ("a month and a day", "1%y%m%d %Y.%m%d %Y%m.%d %Y%m%d14 %y%m%d1430 %Y%m%d.25"),
        ("a part of it", "%-m%Y %V.%G %q%Y %j.%Y"),
    ],
)
def test_a_packed_date_is_refused_by_name(fit_rows, pumps, name, spellings):
    for spelling in spellings.split():
        with pytest.raises(InputError, match=f"Row 2: time is .* a year and {name}"):
            fit_rows(spelt(pumps, spelling))
            pytest.fail(spelling)


OTHER_PACKINGS = (
    "1%y%j %y.%j %Y.%m %Y0%m %y0%q %Y%h %Y-%j %G-%V %G/%V %V/%G %V%G %j%Y %y-%m %V%g %m%y %-m.%y "
    "%-m%d%y %j%y %q%y %Y0%q %Y-%q %q/%Y %q.%Y %q/%y %Y-%h"
)


@pytest.mark.parametrize("spelling", OTHER_PACKINGS.split())
def test_other_packings_are_refused_or_get_a_notice(fit_rows, pumps, spelling):
    try:
        assert fit_rows(spelt(pumps, spelling)).notices
    except InputError as error:
        assert "Row" in str(error)


def test_iso_weeks_with_their_letter_are_read(fit_rows, pumps):
    for spelling in ("%G-W%V-%u", "%GW%V%u"):
        assert fit_rows(spelt(pumps, spelling)) == fit_rows(spelt(pumps, "%Y-%m-%d"))


def test_the_decimal_mark_turns_a_refusal_into_a_notice(fit_rows, pumps):
    assert "a year and a week" in fit_rows(spelt(pumps, "%G%V"), decimal=".").notices[0]


def test_one_season_a_year_gets_a_notice_that_the_decimal_mark_removes():
    springs = [year + week / 100 for year in range(2015, 2024) for week in (14, 17, 21)]
    assert len(signs(springs)) == 1 and not signs(springs, ".")


def test_five_quarters_are_enough_for_a_notice():
    assert "a quarter" in signs([2018.3, 2018.4, 2019.1, 2019.2, 2019.3])[0]


def test_rounds_of_inspection_in_set_weeks_are_enough_for_a_notice():
    rounds = [201805, 201831, 201906, 201932, 202004, 202031, 202105, 202133]
    assert "a week" in signs(rounds)[0]


def test_a_typing_error_or_a_new_century_does_not_hide_the_pattern():
    weeks = [100 * year + week for year in (2021, 2022) for week in range(1, 53)]
    with pytest.raises(InputError, match="a week"):
        signs([*weeks, 202263])
    assert signs([100 * year + week for year in (98, 99, 0, 1) for week in range(1, 53)])


@pytest.mark.parametrize("start", [0, 1, 17, 1801, 2018, 20_180, 43_101, 118_001, 201_801, 1.5e12])
def test_plain_times_are_left_alone(start):
    random = np.random.default_rng(0)
    for step in (0.1, 0.25, 0.5, 1, 7, 10, 30, 50, 100, 365, 500, 1000):
        for visits in (4, 40):
            regular = start + step * np.arange(visits)
            irregular = start + step * random.uniform(0.5, 1.5, (5, visits)).cumsum(axis=1).ravel()
            for times in (regular, irregular.round(), irregular.round(2)):
                assert not signs(times), times


@pytest.mark.parametrize("every", [100, 500, 1000])
def test_a_meter_that_is_read_soon_after_each_service_is_left_alone(every):
    late = np.random.default_rng(0).integers(every // 5, size=(20, 15))
    assert not signs((every * np.arange(1, 16) + late).ravel())
