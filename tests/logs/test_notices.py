"""Logs that can be read, but probably do not mean what they seem to."""

import datetime as dt
import itertools
import re
from collections import Counter

import numpy as np
import pytest

from cbm_gym import InputError


def from_histories(text, step=1):
    """A word for each asset, with a letter for each visit: a reading, F or R."""
    events = {"F": ("failure", ""), "R": ("replacement", "")}
    return [
        ("asset", "time", "event", "condition"),
        *(
            (asset, step * time, *events.get(seen, ("inspection", seen)))
            for asset, history in enumerate(text.split())
            for time, seen in enumerate(history)
            if seen != "."
        ),
    ]


def the_notice(fit):
    (notice,) = fit.notices
    return notice


def in_days(rows):
    return [rows[0], *([a, dt.date.fromisoformat(t).toordinal(), *r] for a, t, *r in rows[1:])]


@pytest.mark.parametrize("times", [list, in_days])
@pytest.mark.parametrize(
    "arranged",
    [
        lambda rows: rows,
        lambda rows: rows[::-1],
        lambda rows: sorted(rows, key=lambda row: row[1]),
        lambda rows: sorted(rows, key=lambda row: row[2]),
        lambda rows: sorted(rows, key=lambda row: (row[0], row[2] == "inspection")),
        lambda rows: sorted(rows, key=lambda row: row[2] != "failure"),
        lambda rows: sorted(rows, key=lambda row: row[2] == "replacement"),
        lambda rows: [*rows[:5], *rows[6:], rows[5]],
    ],
)
def test_a_clean_log_has_none_however_it_is_sorted(fit_rows, pumps, clean, times, arranged):
    header, *body = times(pumps)
    fit = fit_rows([header, *arranged(body)])
    assert (fit.wear_rates, fit.notices) == (clean.wear_rates, ())


def test_a_failed_asset_that_is_read_again(fit_rows):
    rows = from_histories("22211000 2211100R221 2221110 22100221 222211")
    assert re.search(r"rows 8, 9, 16, 32,.*--stays-failed", the_notice(fit_rows(rows)))
    fit = fit_rows(rows, stays_failed=True)
    cut = fit_rows(from_histories("222110 221110 R221 2221110 2210 221 222211"))
    assert fit.wear_rates == pytest.approx(cut.wear_rates) and not fit.notices
    assert (fit.read.skipped[0].rows, fit.left_out_rows) == ((8, 9, 16, 32), (33,))
    assert fit_rows(rows, stays_failed=True, until=10).intervals == fit.intervals + 2


@pytest.mark.parametrize("again", [["failure", ""], ["inspection", 0]])
@pytest.mark.parametrize("days", [1, 4])
def test_a_failure_that_is_recorded_twice(fit_rows, pumps, again, days):
    rows = in_days(pumps)
    at, (asset, time, *_) = next(each for each in enumerate(rows) if each[1][2] == "failure")
    rows.insert(at + 1, [asset, time + days, *again])
    assert f"another at row {at + 2}," in the_notice(fit_rows(rows))


def test_a_notice_comes_with_the_refusal_that_it_explains(fit_rows):
    with pytest.raises(InputError, match=r"(?s)cannot determine.*runs the other way"):
        fit_rows(from_histories("1122 1112 122"))


def test_a_scale_that_runs_the_other_way(fit_rows, pumps):
    # A worn one is replaced as soon as it is seen, so no condition ever seems to improve.
    hidden = from_histories("R11211F1121 R2111F121")
    hidden += [(a, t, "replacement", "") for a, t, _, seen in hidden if seen == "2"]
    assert "'2' was taken as new, but 4 of its 4" in the_notice(fit_rows(hidden))
    assert not fit_rows(hidden, conditions="1,2").notices
    assert "--conditions" in fit_rows(pumps, conditions="1,2").notices[-1]


def test_zero_on_a_scale_that_starts_from_one_is_not_silently_failed(fit_rows):
    rows = from_histories("R1122F1120112 R112F1122F1")
    assert "--failed" in the_notice(fit_rows(rows, conditions="1,2"))
    assert not fit_rows(rows, conditions="1,2", failed=0).notices


@pytest.mark.parametrize("header", ["Event type", "Art"])
def test_a_column_of_events_that_was_not_named(fit_rows, pumps, header):
    filled = [[a, t, e, c or 0] for a, t, e, c in pumps[1:] if e != "replacement"]
    fit = fit_rows([["asset", "time", header, "condition"], *filled])
    assert f"If '{header}' holds events" in fit.notices[0] and not fit.read.has_event_column


def test_times_of_day_in_digits_beside_a_column_of_dates(fit_rows, pumps):
    rows = [[*row, 800 + i] for i, row in enumerate(pumps)]
    rows[0] = ["asset", "Date", "event", "condition", "time"]
    assert "and not 'Date'" in fit_rows(rows).notices[0]
    assert not fit_rows(rows, time_column="date").notices


def test_until_is_questioned_where_its_premise_is_doubtful(fit_rows):
    retired = from_histories("R221F2211F22 R2221F22211F R2")
    assert "stop long before it at row 27." in the_notice(fit_rows(retired, until=12))
    found_late = from_histories("2210221 2221102")
    assert "unseen until an inspection" in the_notice(fit_rows(found_late, until=7))


@pytest.mark.parametrize("placeholder", ["1900-01-01", "1899-12-30", "0001-01-01", "9999-12-31"])
def test_a_placeholder_is_refused(fit_rows, pumps, placeholder):
    pumps[1][1] = pumps[30][1] = placeholder
    with pytest.raises(
        InputError, match=f"rows 2, 31 is far from all the others, as {placeholder}"
    ):
        fit_rows(pumps)


@pytest.mark.parametrize("years", [-50, -10, -1, 1, 10])
@pytest.mark.parametrize("newest_first", [False, True])
def test_a_mistyped_year_is_cited(fit_rows, pumps, years, newest_first):
    rows = [pumps[0], *pumps[:0:-1]] if newest_first else pumps
    rows[9][1] = f"{int(rows[9][1][:4]) + years}{rows[9][1][4:]}"
    assert re.search(r"rows? (9, )?10\b", fit_rows(rows).notices[0])


def test_a_date_to_come_is_cited(fit_rows, pumps, clean):
    shift = dt.date.today() - dt.date.fromisoformat(clean.read.last)
    rows = [pumps[0], *([a, dt.date.fromisoformat(t) + shift, *r] for a, t, *r in pumps[1:])]
    assert not fit_rows(rows).notices
    planned = ["pump-01", dt.date.today() + dt.timedelta(30), "replacement", ""]
    assert "row 254 is in the future" in the_notice(fit_rows([*rows, planned]))


def test_a_number_that_is_far_off_is_cited_but_an_older_asset_is_not(fit_rows, pumps):
    rows = in_days(pumps)
    older = [["old", 10, "inspection", 2], ["old", 90, "inspection", 1]]
    assert not fit_rows(rows + older).notices
    rows[1][1] = 0
    assert "row 2 is far" in the_notice(fit_rows(rows))


@pytest.mark.parametrize("zero_on_renewal", [False, True])
def test_a_meter_that_restarts_at_each_renewal_is_refused(fit_rows, pumps, zero_on_renewal):
    header, *body = in_days(pumps)
    rows = [header]
    start = None
    for asset, time, event, condition in body:
        restarts = event != "inspection"
        first = asset != rows[-1][0]
        start = time if first or (restarts and zero_on_renewal) else start
        rows.append([asset, time - start, event, condition])
        start = time if restarts else start
    with pytest.raises(InputError, match="The times fall back at rows"):
        fit_rows(rows)


def test_a_meter_that_restarts_once_is_cited(fit_rows, pumps):
    rows = in_days(pumps)
    for row in rows[9:]:
        row[1] -= 400.5 * (row[0] == "pump-01")
    assert "fall back at row 10." in fit_rows(rows).notices[0]


@pytest.mark.parametrize(("stays_failed", "improvements"), [(False, 40), (True, 55)])
def test_the_counts_in_a_notice_are_those_of_the_result(fit_rows, stays_failed, improvements):
    rows = from_histories("22110 " * 10 + "2121210 " * 20 + "210011 " * 15)
    fit = fit_rows(rows, stays_failed=stays_failed)
    better, worse = re.search(r"replacement (\d+) times.* one (\d+) times", fit.notices[0]).groups()
    assert int(better) == fit.left_out == improvements
    assert ("(15 of them after a failure)" in fit.notices[0]) == stays_failed
    (worn,) = (count for count in fit.counts if (count.start, count.end) == ("2", "1"))
    assert int(worse) == worn.observed == 85


@pytest.mark.parametrize("stays_failed", [False, True])
def test_every_count_matches_the_histories(fit_rows, stays_failed):
    random = np.random.default_rng(0)
    lengths = random.integers(1, 12, 200)
    histories = ["".join(random.choice(list("2221110FR"), length)) for length in lengths]
    fit = fit_rows(from_histories(" ".join(histories)), stays_failed=stays_failed)
    seen = Counter("".join(histories))
    steps = Counter(a + b for history in histories for a, b in itertools.pairwise(history))

    def between(starts, ends):
        return sum(steps[a + b] for a in starts for b in ends)

    read = fit.read
    down = "0F" * stays_failed
    assert (read.inspections, read.found_failed) == (seen["2"] + seen["1"] + seen["0"], seen["0"])
    assert (read.failures, read.replacements) == (seen["F"], seen["R"])
    assert (fit.assets, fit.seen_once) == (200, np.sum(lengths == 1))
    assert fit.left_out == steps["12"] + between(down, "21")
    assert fit.intervals == steps.total() - steps["12"] - between(down, "210FR")
    already_failed = sum(skipped.count for skipped in read.skipped)
    assert already_failed == between(down, "0F")
    failures = sum(count.observed for count in fit.counts if count.end == "failed")
    assert failures + already_failed == between("210FR", "0F")
    assert f"no replacement {fit.left_out} times" in " ".join(fit.notices)
