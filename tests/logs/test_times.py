import datetime as dt

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cbm_gym import InputError
from cbm_gym.logs.reading.cells import Column
from cbm_gym.logs.reading.times import read_times

SPELLINGS = [
    *("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%Y年%m月%d日", "%d/%m/%Y", "%m/%d/%Y", "%d. %m. %Y"),
    *("%d %b %Y", "%d-%b-%y", "%d%b%Y", "%A, %B %d, %Y"),
    *("%m.%Y", "%m/%Y", "%Y-%b", "%b-%y", "%B %y", "%m/%y"),
    *("%d-%b-%y %I.%M.%S.000000000 %p", "%Y-%m-%d-%H.%M.%S.000000", "%d%b%Y:%H:%M:%S"),
    *("%b %d %Y %I:%M:%S:000%p", "%a %b %d %H:%M:%S UTC %Y", "%Y-%m-%d %H:%M:%S.0000000 +00:00"),
    *("%Y%m%d%H%M", "%Y%m%dT%H%M%SZ", "%d%m%Y", "%m%d%Y", "%Y%m", "%d.%m.%Y %H.%M"),
    *("%Y-%m-%dT%H:%M:%SZ", "%d.%m.%Y %H:%M", "%m/%d/%Y %I:%M:%S %p"),
]


def times(*cells, day_first=None, decimal=None):
    codes = np.arange(len(cells), dtype=np.int32)
    return read_times(Column("time", list(cells), codes, codes + 2), day_first, decimal)


@pytest.mark.parametrize("spelling", SPELLINGS)
@given(st.datetimes(dt.datetime(1975, 1, 1), dt.datetime(2060, 1, 1)))
def test_any_date_is_read_back(spelling, moment):
    if "%y" in spelling:  # Two digits never mean a year to come.
        moment = min(moment, dt.datetime(2025, 1, 1))
    texts = [each.strftime(spelling) for each in (moment, dt.datetime(2024, 1, 31))]
    seconds = [dt.datetime.strptime(t, spelling).replace(tzinfo=dt.UTC).timestamp() for t in texts]
    days, unit = times(*texts)
    assert unit == "day"
    assert days * 86_400 == pytest.approx(seconds, abs=1e-3)


@pytest.mark.parametrize(
    ("cells", "options", "elapsed"),
    [
        (("01/02/2024", "01/03/2024"), {"day_first": True}, 29),
        (("01/02/2024", "01/03/2024"), {"day_first": False}, 1),
        (("01/02/24", "28/02/24"), {}, 27),
        (("1st Sept 2024", dt.date(2024, 9, 3)), {}, 2),
        (("2024-03-01 06:00+06:00", "2024-02-29T21:30:00-02:30"), {}, 0),
        (("2024-01", "Feb 2024"), {}, 31),
        ((dt.timedelta(0), dt.timedelta(hours=36)), {}, 1.5),
        (("0,5", "1.234,5"), {}, 1234),
        (("0.5", "1,234.5"), {}, 1234),
        (("-1e1", "1\N{NO-BREAK SPACE}234"), {}, 1244),
        (("0", "1.234"), {"decimal": "."}, 1.234),
        (("0", "1.234"), {"decimal": ","}, 1234),
        (("2.010E+03", "2.012E+03"), {}, 2),
        ((0, 1.234), {}, 1.234),
        ((1012024, 31012024.0), {}, 30),
        (("101201", "102203"), {"decimal": "."}, 1002),
        (("06/15/68", "06/15/85"), {}, 6209),
        (("10-JAN-22 02.30 PM", "11-JAN-22 02.30.00.000000 AM EUROPE/PARIS"), {}, 0.5),
        (("2022-01-10 00:00 CET", "2022-01-11 00:00:00 -0600"), {}, 1.25),
        ((1.2022, 3.2022), {}, 59),
        (("1.2022", "3.2022"), {"decimal": "."}, 2),
        ((dt.date(2024, 1, 20), "21/01/2024"), {}, 1),
        ((100000, 250500), {}, 150500),
    ],
)
def test_time_between_two_cells(cells, options, elapsed):
    first, second = times(*cells, **options)[0]
    assert second - first == pytest.approx(elapsed)


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        (("01/01/2024", "01/02/2024"), {}, "Row 3: time is '01/02/2024'.*--day-first"),
        (("31/01/2024", "30/01/2024", "01/29/2024"), {}, "Row 4.*other way round"),
        (("31/01/2024",), {"day_first": False}, "not a date with the month first"),
        (("24-01-05", "24-02-28"), {}, "If the year comes first"),
        (("2024-01-01", "today"), {}, "Row 3.*not a date"),
        (("2024-01-01", "2024-01-02 25:00"), {}, "Row 3.*not a date"),
        (("20220101", "20220102", "20221305"), {}, "Row 4: time is '20221305'.*not a date"),
        (("240105", "240228"), {}, "dates or numbers.*--decimal"),
        (("2022.01", "2022.04"), {}, "dates or numbers"),
        (("01.22", "04.22"), {}, "dates or numbers"),
        (("31/01/22", "31/01/23", "31/01/62"), {}, "Row 4.*four digits"),
        (("2022-01-31", "2022-02-28", "03/15"), {}, "Row 4.*not a date"),
        (("14/04/2022", dt.datetime(2022, 10, 1)), {}, "Row 3.*swapped day and month"),
        (("2022-10-01", "4/14/22 9:00"), {}, "Row 2.*swapped day and month"),
        (("9:30", "2:15 PM"), {}, "time of day.*--time-column date"),
        ((dt.time(9, 30), dt.time(14)), {}, "time of day"),
        (("12", "1,234"), {}, "Row 3: time is '1,234'.*--decimal"),
        (("1.5", "2.5", "3,5"), {}, "Row 4.*other decimal mark"),
        (("1", "2", "1e999"), {}, "Row 4.*Give a number"),
    ],
)
def test_doubt_is_never_settled_by_a_guess(cells, options, message):
    with pytest.raises(InputError, match=message):
        times(*cells, **options)


@pytest.mark.parametrize(
    "text",
    [
        "Fri Mar 23 2018 14:00:00 GMT-0500 (Eastern Standard Time)",
        "Sat Mar 24 2018 00:30:00 GMT+0530 (GMT+05:30)",
        "Fri Mar 23 2018 20:00:00 GMT+0100 (Mitteleuropäische Zeit (Winter))",
        "Sat Mar 24 2018 03:00:00 GMT+0800 (中国标准时间)",
        "Fri Mar 23 20:00:00 UTC+0100 2018",
        "Fri, 23 Mar 2018 19:00:00 GMT",
        "2018-03-23T19:00:00.000Z",
        "3/23/2018, 7:00:00\N{NARROW NO-BREAK SPACE}PM",
        "3/24/2018, 12:30:00 AM GMT+5:30",
        "23/03/2018, 14:00:00 GMT-5",
        "23/03/2018 14:00:00 UTC\N{MINUS SIGN}5",
        "Friday, March 23, 2018 at 7:00:00 PM Coordinated Universal Time",
        "23.3.2018, 19:00:00",
        "23.3.2018, 19.00.00",
        "23.3.2018 klo 19.00.00",
        "23.03.2018 г., 19:00:00 ч.",
        "23/3/2018, 7:00:00 p. m.",
        "23/3/2018, 7:00:00 μ.μ.",
        "2018-03-23, 7:00:00 p.m.",
        "2018-03-23 19 h 00 min 00 s",
        "2018. 3. 23. 오후 7:00:00",
        "2018. 3. 23. PM 7:00:00",
        "2018/3/23 下午7:00:00",
        "19:00:00 23/3/2018",
    ],
)
def test_one_moment_as_javascript_writes_it(text):
    (days,), unit = times(text)
    assert (days * 86_400, unit) == (pytest.approx(1_521_831_600, abs=1e-3), "day")


@pytest.mark.parametrize(
    ("first_day", "texts"),
    [
        ("2018-03-23", ["Fri Mar 23 2018", "2018-W12-5"]),
        ("2019-12-30", ["2020-W01", "2020W1", "W01 2020"]),
        ("2023-07-01", ["2023-Q3", "2023Q3", "Q3 2023", "Q3/2023", "2023M07"]),
    ],
)
def test_a_period_stands_for_its_first_day(first_day, texts):
    assert times(*texts)[0].tolist() == [times(first_day)[0][0]] * len(texts)
