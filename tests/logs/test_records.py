"""What rows mean: their order, their words, and those that cannot be."""

import dataclasses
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
        (["x", "17", "inspection", 2], "Row 254: time is '17'. That is not a date"),
        (["x", "2020-01-01", "greased", 2], "Row 254: event is 'greased'.*--events"),
        (["x", "2020-01-01", "inspection", ""], "Row 254 is an inspection with no condition"),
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
