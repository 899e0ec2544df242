"""Logs of only the assets that failed, and failures that are dated at the rounds."""

import datetime as dt
import importlib
import math
import re
from pathlib import Path

import pytest

import cbm_gym
from make_simulated_log import HEADER, simulate_log

ROOT = Path(__file__).parents[2]
with pytest.MonkeyPatch.context() as patch:
    patch.syspath_prepend(ROOT / "experiments")
    logs = importlib.import_module("fit_notices")

PLANT = {"stays": (200, 600), "assets": 100, "spacing": 150, "end": 1400, "seed": 0}
PLANTS = [
    *(PLANT | {"schedule": schedule} for schedule in logs.SCHEDULES),
    *(PLANT | {"policy": policy} for policy in logs.POLICIES[1:]),
    PLANT | {"stays": (300, 100, 200, 150, 250)},
    PLANT | {"stays": (20, 15, 40), "spacing": 14, "end": 100, "assets": 60},
]


def noticed(fit):
    return [cause for cause in (logs.ONLY_FAILED, logs.AT_ROUNDS) if cause in " ".join(fit.notices)]


def first_lives(rows):
    failed = set()
    for asset, time, event, condition in rows:
        if asset not in failed:
            yield asset, time, event, condition
        if event == "failure":
            failed.add(asset)


@pytest.mark.parametrize("plant", PLANTS)
@pytest.mark.parametrize(("hidden", "ended"), [(False, True), (False, False), (True, False)])
def test_a_log_of_only_the_failed_assets(fit_rows, plant, hidden, ended):
    rows = logs.simulate(**plant, hidden=hidden)
    until = plant["end"] if ended else None
    assert noticed(fit_rows([HEADER, *rows], until=until)) == []
    assert noticed(fit_rows([HEADER, *logs.only_failed(rows)], until=until)) == [logs.ONLY_FAILED]


def test_the_number_of_missing_assets_is_that_of_the_closed_form(fit_rows):
    rows = logs.only_failed(logs.simulate(**PLANT))
    fit = fit_rows([HEADER, *rows], until=1400)
    a, b = fit.wear_rates
    survival = (a * math.exp(-b * 1400) - b * math.exp(-a * 1400)) / (a - b)
    assert f"about {survival * fit.assets:.0f} would have none" in fit.notices[0]


def test_a_stray_asset_with_no_failure_does_not_hide_the_selection(fit_rows):
    rows = logs.only_failed(logs.simulate(**PLANT | {"assets": 200}))
    fit = fit_rows([HEADER, *rows, ("misspelt", 1350, "inspection", 2)], until=1400)
    assert fit.notices[0].startswith(f"{fit.assets - 1} of {fit.assets} assets have a failure")


@pytest.mark.parametrize("replaced_next_day", [False, True])
def test_following_each_asset_until_it_fails_is_no_selection(fit_rows, replaced_next_day):
    rows = list(first_lives(logs.simulate(**PLANT | {"end": 9000})))
    if replaced_next_day:
        rows += [(a, t + 1, "replacement", "") for a, t, event, _ in rows if event == "failure"]
    assert noticed(fit_rows([HEADER, *rows], stays_failed=True)) == []
    early = logs.only_failed([row for row in rows if row[1] < 900])
    assert noticed(fit_rows([HEADER, *early], stays_failed=True)) == [logs.ONLY_FAILED]


def test_records_that_open_with_a_failure_are_no_selection(fit_rows):
    rows = [row if row[1] else (row[0], 0, "failure", "") for row in logs.simulate(**PLANT)]
    assert not fit_rows([HEADER, *rows], until=1400).notices


@pytest.mark.parametrize("plant", PLANTS)
def test_failures_dated_at_the_rounds(fit_rows, plant):
    rows = logs.simulate(**plant, hidden=True)
    assert noticed(fit_rows([HEADER, *logs.dated_at_rounds(rows)])) == [logs.AT_ROUNDS]


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%d.%m.%Y %H:%M", "%b %Y"])
def test_rounds_that_take_some_days_in_any_format(fit_rows, form):
    rows = logs.dated_at_rounds(logs.simulate(**PLANT, hidden=True))
    start = dt.datetime(2015, 1, 13)
    dated = [(a, f"{start + dt.timedelta(t + a * t % 7 / 2):{form}}", *r) for a, t, *r in rows]
    fit = fit_rows([HEADER, *dated])
    assert noticed(fit) == [logs.AT_ROUNDS]
    cited = re.search(r"failures at rows ([\d, ]+) and", " ".join(fit.notices))[1].split(",")
    assert {dated[int(row) - 2][2] for row in cited} == {"failure"}


def test_frequent_rounds_date_a_failure_well_enough(fit_rows):
    rows = logs.simulate(**PLANT | {"spacing": 7, "assets": 20}, hidden=True)
    fit = fit_rows([HEADER, *logs.dated_at_rounds(rows)])
    assert fit.wear_rates == pytest.approx(fit_rows([HEADER, *rows]).wear_rates, rel=0.03)
    assert not fit.notices


def test_failures_dated_by_the_month_are_not_taken_for_quarterly_rounds(fit_rows):
    rows = logs.simulate(**PLANT | {"spacing": 90, "assets": 200})
    monthly = [(asset, math.ceil(time / 30), *rest) for asset, time, *rest in rows]
    assert noticed(fit_rows([HEADER, *monthly])) == []


def test_wear_that_depends_on_age_is_not_blamed_on_the_records(fit_rows):
    rows = simulate_log((1 / 200, 1 / 600), assets=100, visits=8, spacing=400, seed=0, shape=3)
    fit = fit_rows([HEADER, *rows])
    assert fit.poor_fit and noticed(fit) == []


def test_sound_logs_of_random_plants_get_neither_notice(tmp_path):
    outcomes = [
        outcome
        for seed in range(15)
        for kind, outcome in logs.outcomes(logs.random_plant(seed), tmp_path / "log.csv")
        if kind in ("exact times", "found failed") and "fitted" in outcome
    ]
    assert len(outcomes) > 25
    assert not any(each["only_failed_notice"] or each["rounds_notice"] for each in outcomes)


def test_the_sample_logs_get_no_notice(clean):
    assert not clean.notices
    assert not cbm_gym.fit(ROOT / "examples" / "simulated_pumps.csv").notices


def test_a_small_plant_whose_assets_all_fail_by_chance_gets_no_notice(fit_rows):
    rates = (1 / 80, 1 / 100, 1 / 125, 1 / 140, 1 / 170)
    rows = list(simulate_log(rates, assets=30, visits=30, spacing=60, seed=919))
    assert logs.only_failed(rows) == rows
    assert not fit_rows([HEADER, *rows]).notices
