"""What rows mean: their order, their words, and those that cannot be."""

import dataclasses
import datetime as dt
import random

import pytest

from cbm_gym import InputError


def reworded(rows, place, words):
    return [[words.get(c, c) if i == place else c for i, c in enumerate(row)] for row in rows]


def test_order_and_duplicates_do_not_matter(fit_rows, pumps, clean):
    body = pumps[1:] + pumps[1:60]
    random.Random(0).shuffle(body)
    assert fit_rows([pumps[0], *body]) == clean


@pytest.mark.parametrize(
    ("words", "conditions"),
    [
        ({"2": "Good", "1": "WORN "}, ["good", "worn"]),
        ({"2": "good", "1": "worn"}, "good, worn, failed"),
        ({"2": "1", "1": "2"}, [1, 2]),
        ({"2": "0", "1": "1"}, [0, 1]),
        ({"2": "2,0", "1": "1.0", "": "n/a"}, None),
    ],
)
def test_conditions_may_have_any_names(fit_rows, pumps, clean, words, conditions):
    fit = fit_rows(reworded(pumps, 3, words), conditions=conditions)
    assert fit.wear_rates == clean.wear_rates


def test_events_may_have_any_names(fit_rows, pumps, clean):
    words = {"inspection": "Prüfung", "failure": "AUSFALL", "replacement": "Tausch."}
    assert fit_rows(reworded(pumps, 2, words), events=["prüfung", "ausfall", "tausch"]) == clean


def test_with_no_event_column_zero_is_found_failed_and_restarts(fit_rows, pumps):
    rows = [[a, t, "inspection", c or "0"] for a, t, event, c in pumps if event != "replacement"]
    replaced = [[a, t, "replacement", ""] for a, t, _, c in rows if c == "0"]
    spelt_out = fit_rows([pumps[0], *rows[1:], *replaced])
    assert fit_rows([[a, t, c] for a, t, _, c in rows]) == spelt_out


def test_an_improvement_is_left_out_and_counted(fit_rows, pumps, clean):
    extra = [["x", "2020-01-01", "inspection", 1], ["x", "2020-03-01", "inspection", 2]]
    fit = fit_rows(pumps + extra)
    assert fit.wear_rates == clean.wear_rates
    assert (fit.left_out, fit.left_out_rows) == (1, (len(pumps) + 2,))


def test_an_asset_seen_once_is_reported(fit_rows, pumps):
    pumps[4][0] = "pmup-01"
    fit = fit_rows(pumps)
    assert (fit.seen_once, fit.seen_once_rows) == (1, (5,))


def test_a_replacement_may_carry_the_new_components_condition(fit_rows, pumps, clean):
    assert fit_rows([[a, t, e, 2 if e == "replacement" else c] for a, t, e, c in pumps]) == clean


def test_a_replacement_may_carry_the_old_components_condition(fit_rows, pumps, clean):
    seen = {(a, t): c for a, t, event, c in pumps if event == "inspection"}
    replaced = {(a, t) for a, t, event, _ in pumps if event == "replacement"}
    merged = [
        [a, t, event, seen.get((a, t), c)]
        for a, t, event, c in pumps
        if event != "inspection" or (a, t) not in replaced
    ]
    assert len(merged) < len(pumps)
    assert fit_rows(merged) == clean


def test_a_check_on_the_day_of_a_renewal_changes_nothing(fit_rows, pumps, clean):
    checks = [[a, t, "inspection", 2] for a, t, event, _ in pumps if event == "failure"]
    worn = [["x", "2020-01-01", "inspection", 1], ["x", "2020-03-01", "replacement", ""]]
    assert fit_rows(pumps + checks) == clean
    assert fit_rows([*pumps, *worn, ["x", "2020-03-01", "inspection", 2]]) == fit_rows(pumps + worn)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (["", "2020-01-01", "inspection", 2], "Row 254: asset is empty"),
        (["x", "2020-02-30", "inspection", 2], "Row 254: time is '2020-02-30'"),
        (["Total", "", "", 431], "Row 254: event is empty.*totals or units"),
        (["x", "17", "inspection", 2], "Row 254: time is '17'. That is not a date"),
        (["x", "2020-01-01", "greased", 2], "Row 254: event is 'greased'.*--events"),
        (["x", "2020-01-01", "inspection", 1.5], "Row 254: condition is '1.5'.*--conditions"),
        (["x", "2020-01-01", "inspection", 22], "Row 254: condition is '22'.*condition 3"),
        (["pump-01", "2019-04-26", "inspection", 1], "Rows 3 and 254 give one asset two"),
        (["x", "2020-01-01", "inspection", 1, 5], "Row 254 has 5 cells"),
    ],
)
def test_an_impossible_row_is_named(fit_rows, pumps, row, message):
    with pytest.raises(InputError, match=message):
        fit_rows([*pumps, row])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"conditions": ["good"]}, "conditions needs 2 to 50"),
        ({"conditions": ["good", "Good"]}, "distinct"),
        ({"conditions": {"good", "worn"}}, "in order"),
        ({"conditions": ["good", "worn"]}, "Row 3: condition is '2'.*good, worn"),
        ({"conditions": [2, "fair", 1]}, "condition 'fair'"),
        ({"events": ["a", "b"]}, "three words"),
        ({"events": ["a", "b+c", "c"]}, "'c' two meanings"),
        ({"events": ["a", "b", "c"], "skip_events": ["a"]}, "'a' two meanings"),
        ({"bands": [80]}, "bands needs 2 to 50 numbers"),
        ({"bands": [80, 40, 60]}, "in order"),
        ({"bands": "80,nan"}, "bands needs"),
        ({"bands": [80, 60], "conditions": "a,b,c"}, "one name for each"),
        ({"stays_failed": "no"}, "stays_failed must be"),
        ({"until": 2030}, "until must be a date"),
        ({"until": "01/02/2030"}, "until must be a date, written like"),
        ({"until": "2020-01-01"}, r"Row \d+ is at 202.*after the end"),
        ({"event_column": "kind"}, "no column 'kind'"),
        ({"time_column": "asset"}, "both the asset and the time"),
        ({"day_first": "yes"}, "day_first must be"),
        ({"decimal": ";"}, "decimal must be"),
        ({"encoding": "klingon"}, "cannot be read as 'klingon'"),
    ],
)
def test_a_wrong_option_is_named(fit_rows, pumps, options, message):
    with pytest.raises(InputError, match=message):
        fit_rows(pumps, **options)


def test_the_result_is_frozen(clean):
    with pytest.raises(dataclasses.FrozenInstanceError):
        clean.wear_rates = (1, 1)


def test_one_odd_replacement_does_not_change_the_meaning_of_the_rest(fit_rows):
    rows = [["asset", "time", "event", "condition"]]
    for k in range(40):
        seen = 1 if k % 3 == 0 else 2
        rows += [[k, 0, "replacement", 2], [k, 5, "inspection", seen], [k, 9, "replacement", 2]]
    rows += [["f", 0, "inspection", 1], ["f", 3, "failure", ""]]
    rows += [["odd", 0, "inspection", 2], ["odd", 4, "replacement", 1]]
    blanked = [[a, t, e, "" if (e, c) == ("replacement", 2) else c] for a, t, e, c in rows]
    assert fit_rows(rows) == fit_rows(blanked)


@pytest.mark.parametrize("conditions", ["1,2", "1,2,3"])
def test_a_scale_may_end_in_a_grade_that_means_failed(fit_rows, pumps, conditions):
    rows = [[a, t, c or "0"] for a, t, event, c in pumps if event != "replacement"]
    turned = [rows[0], *([a, t, 3 - int(c)] for a, t, c in rows[1:])]
    assert fit_rows(turned, conditions=conditions, failed=3).wear_rates == fit_rows(rows).wear_rates
    with pytest.raises(InputError, match="--failed"):
        fit_rows(turned, conditions=conditions)


def test_what_was_read_is_counted(clean, pumps):
    events = [row[2] for row in pumps]
    times = sorted(row[1] for row in pumps[1:])
    read = clean.read
    assert (read.first, read.last, read.until, read.skipped) == (times[0], times[-1], None, ())
    assert [read.inspections, read.failures, read.replacements] == [
        events.count(event) for event in ("inspection", "failure", "replacement")
    ]


def test_other_work_and_blank_readings_are_skipped_and_counted(fit_rows, pumps, clean):
    extra = [["", "soon", "Greased", "ok"], ["pump-01", "2020-01-01", "washed", ""]]
    extra += [["pump-02", "2020-01-01", "inspection", blank] for blank in ("", "N/A", "n.a.", "?")]
    fit = fit_rows(pumps + extra, skip_events={"greased", "washed", "painted"})
    assert fit == clean
    assert [dataclasses.astuple(skipped) for skipped in fit.read.skipped] == [
        ("other work", 2, (254, 255)),
        ("no reading", 4, (256, 257, 258, 259)),
    ]


def test_plus_joins_words_unless_it_is_part_of_one(fit_rows, pumps, clean):
    rows = reworded(pumps[:99], 2, {"failure": "CM"}) + reworded(pumps[99:], 2, {"failure": "EM"})
    rows = reworded(rows, 2, {"replacement": "strip+fit"})
    rows = reworded(rows[:99], 3, {"2": "A+", "1": "B"}) + reworded(rows[99:], 3, {"2": "A+"})
    fit = fit_rows(rows, events="inspection,CM + EM,strip+fit", conditions="A+,B+1")
    assert (fit.wear_rates, fit.conditions) == (clean.wear_rates, ("B+1", "A+"))


def test_zero_is_not_failed_once_another_code_is(fit_rows, pumps):
    rows = [*pumps, ["pump-01", "2020-01-01", "inspection", 0]]
    for conditions in (None, "2,1"):
        with pytest.raises(InputError, match="Row 254: condition is '0'"):
            fit_rows(rows, failed="X", conditions=conditions)
    assert fit_rows(rows, failed="X+0") == fit_rows(rows)


@pytest.mark.parametrize(
    ("bands", "indices", "names"),
    [
        ([80, 60], {"2": "80", "1": "60,0", "0": "59,9"}, ("60 to under 80", "80 and over")),
        ("80,60", {"2": "97%", "1": "79.9 %", "0": "failed"}, ("60 to under 80", "80 and over")),
        ("2.8,7.1", {"2": "0", "1": "7.1", "0": "7.2"}, ("over 2.8 to 7.1", "2.8 and under")),
    ],
)
def test_bands_cut_an_index_into_conditions(fit_rows, pumps, bands, indices, names):
    rows = [[a, t, "inspection", "0"] if e == "failure" else [a, t, e, c] for a, t, e, c in pumps]
    fit = fit_rows(reworded(rows, 3, indices), bands=bands)
    assert (fit.wear_rates, fit.conditions) == (fit_rows(rows).wear_rates, names)
    with pytest.raises(InputError, match="Row 254: condition is '-1'"):
        fit_rows([*reworded(rows, 3, indices), ["x", "2020-01-01", "inspection", -1]], bands=bands)


def test_until_is_written_as_the_times_may_be(fit_rows, pumps, clean):
    fit = fit_rows(pumps, until="2024-01-31")
    assert fit.intervals == clean.intervals + clean.assets and fit.read.until == "2024-01-31"
    for until in ("31 Jan 2024", "31/01/2024", 20240131, dt.date(2024, 1, 31)):
        assert fit_rows(pumps, until=until) == fit
    afternoons = [pumps[0], *([a, f"{t} 15:00", e, c] for a, t, e, c in pumps[1:])]
    assert fit_rows(afternoons, until=clean.read.last).intervals == fit.intervals - 1


def test_a_log_without_inspections_is_told_that_it_needs_them(fit_rows, pumps):
    work = [row for row in pumps if row[2] != "inspection"]
    for rows in (work, [row[:3] for row in work], reworded(work, 3, {"": "2"})):
        with pytest.raises(InputError, match=r"(?i)inspections.*are needed"):
            fit_rows(rows)


def test_the_repr_is_short_and_names_stay_text(fit_rows, pumps):
    fit = fit_rows(reworded(pumps, 3, {"2": "<b>"}), conditions="<b>,1")
    assert "wear_rates=(0.007057, 0.00274)" in repr(fit) and len(repr(fit)) < 120
    assert "&lt;b&gt;" in fit._repr_html_()
