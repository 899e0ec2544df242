import dataclasses
import datetime as dt
import inspect
import shutil
from pathlib import Path

import pytest

import cbm_gym
import reference
from cbm_gym.cli import fit as fit_command
from cbm_gym.logs import recommendation
from make_simulated_log import simulate_log, write_log

PUMPS = Path(__file__).parents[1] / "logs" / "pumps.csv"
FIELDS = {
    "period": 180,
    "unscheduled_rate": 0.05,
    "cost_failure": 15000,
    "cost_scheduled": 500,
    "cost_unscheduled": 5000,
}
OPTIONS = [f"--{name.replace('_', '-')}={value}" for name, value in FIELDS.items()]


@pytest.fixture
def few_draws(monkeypatch):
    monkeypatch.setattr(recommendation, "DRAWS", 10)


def test_the_report_pairs_each_condition_with_its_rate(cli):
    outcome = cli("fit", PUMPS)
    assert outcome.code == 0
    assert ["1", "0.00705738"] in [line.split()[:2] for line in outcome.out.splitlines()]
    assert "per day" in outcome.out and "477.736" in outcome.out
    assert not list(Path().iterdir())
    assert outcome.out.startswith("Assets: 12. Their records run from 2019-")
    assert "Condition 2 is taken as new" in outcome.out and "within chance" in outcome.out


def test_json_has_the_attributes_of_the_result(cli):
    document = cli("fit", PUMPS, "--json").json
    fit = cbm_gym.fit(PUMPS)
    public = {field.name for field in dataclasses.fields(fit) if field.name[0] != "_"}
    assert set(document) == public | {"format", "recommendation", "scenario_file"}
    assert document["wear_rates"] == list(fit.wear_rates)
    assert document["counts"][0] == dataclasses.asdict(fit.counts[0])


def test_costs_give_a_scenario_file_and_its_policy(cli, few_draws):
    document = cli("fit", PUMPS, *OPTIONS, "--json").json
    model = cbm_gym.load(document["scenario_file"])
    assert model == cbm_gym.Model(wear_rates=document["wear_rates"], **FIELDS)
    advice = document["recommendation"]
    worn, new = model.wear_rates
    assert advice["corrective_cost"] == pytest.approx(15000 / (1 / worn + 1 / new))
    assert advice["cost"] < advice["simple_cost"] < advice["corrective_cost"]

    again = cli("fit", PUMPS, *OPTIONS).out
    assert advice["description"] in again and "pumps-2.toml" in again
    assert f"{advice['gap_95']:.2%} at the 95th" in again
    assert f"{1 - advice['cost'] / advice['corrective_cost']:.2%}" in again


def test_a_longer_log_leaves_less_to_lose(few_draws, tmp_path):
    header, *rows = PUMPS.read_text().splitlines()
    copies = [f"{copy}-{row}" for copy in range(25) for row in rows]
    (tmp_path / "long.csv").write_text("\n".join([header, *copies]))
    short, long = (cbm_gym.fit(log).recommend(**FIELDS) for log in (PUMPS, tmp_path / "long.csv"))
    # Near the optimum the gap is quadratic in the error, so it should fall about 25-fold.
    assert 0 < 10 * long.mean_gap < short.mean_gap < short.gap_95


def test_mistakes_are_refused_before_the_log_is_read(cli):
    shutil.copy(PUMPS, "taken.toml")
    for arguments, message in [
        ([*OPTIONS, "--out", "taken.toml"], "taken.toml already exists"),
        (OPTIONS[:-1], "also need --cost-unscheduled."),
        (["--out", "new.toml"], "also need --period"),
        ([], "Cannot read missing.csv"),
    ]:
        outcome = cli("fit", "missing.csv", *arguments)
        assert (outcome.code, outcome.out) == (2, "")
        assert message in outcome.err


def test_options_reach_the_reader_and_names_stay_text(cli):
    seen = ["[red]ok", "[red]ok", "\x1bworn", "\x1bworn", "failed", "\x1bworn", "[red]ok"]
    lines = [f"a;01/0{month}/2024;{grade}" for month, grade in enumerate(seen, 1)]
    Path("log.csv").write_text("\n".join(["Tag;Date;Grade", *lines, "b;01/01/2024;failed"]))
    command = ["fit", "log.csv", "--asset-column=tag", "--time-column=date"]
    command += ["--condition-column=grade", "--conditions=[red]ok,\x1bworn"]
    assert "--day-first or --month-first" in cli(*command).err

    monthly, daily = (cli(*command, o, "--json").json for o in ("--day-first", "--month-first"))
    assert daily["wear_rates"][0] / monthly["wear_rates"][0] == pytest.approx(30, rel=0.05)
    report = cli(*command, "--day-first").out
    assert "[red]ok" in report and "\x1b" not in report
    assert "no replacement: 1 (row 8)" in report and "misspelt: 1 (row 9)" in report


def test_every_argument_of_fit_is_an_option():
    options = inspect.signature(fit_command.fit).parameters
    for name, argument in inspect.signature(cbm_gym.fit).parameters.items():
        assert options[name].default == argument.default


def test_the_new_options_reach_the_fit(cli):
    rows = [line.split(",") for line in PUMPS.read_text().splitlines()[1:]]
    rows = [[a, t, e, c and 10 * int(c)] for a, t, e, c in rows]
    write_log(Path("log.csv"), [*rows, ["pump-01", "2020-01-01", "oiled", ""]])
    options = ["--skip-events=oiled", "--bands=15,5", "--until=2024-01-31", "--stays-failed"]
    fit = cbm_gym.fit(PUMPS, until="2024-01-31", stays_failed=True)
    assert cli("fit", "log.csv", *options, "--json").json["wear_rates"] == list(fit.wear_rates)
    report = cli("fit", "log.csv", *options).out
    assert "skipped (other work): 1 (row 254)" in report and "ends at 2024-01-31" in report


def test_advice_and_scenario_use_the_logs_own_names_and_unit(cli, few_draws):
    turned = PUMPS.read_text().replace(",1\n", ",worn\n").replace(",2\n", ",1\n")
    Path("log.csv").write_text(turned.replace("worn", "2"))
    report = cli("fit", "log.csv", "--conditions=1,2", *OPTIONS).out
    assert "Condition 2: at a scheduled opportunity, replace" in report and "days away" in report
    assert "Condition 1: do nothing" in report
    scenario = Path("log.toml").read_text()
    assert 'condition 1 is "2" in the log' in scenario and "time is the day" in scenario
    assert cbm_gym.load("log.toml").wear_rates == cbm_gym.fit(PUMPS).wear_rates


def test_the_cost_of_wrong_readings_matches_the_reference(few_draws):
    advice = cbm_gym.fit(PUMPS).recommend(**FIELDS)
    switch = advice.threshold / FIELDS["period"]

    def costs(fraction):
        model = cbm_gym.load(
            advice.model, sensor=[[1 - fraction, fraction], [fraction, 1 - fraction]]
        )
        recommended = reference.cost(
            model, lambda o: int(o[0] == 1 and (not o[1] or o[2] >= switch)), [switch]
        )
        return recommended, reference.cost(model, lambda o: int(o[0] == 1 and not o[1]))

    worst = advice.misreadings[-1]
    assert (worst.cost, worst.simple_cost) == pytest.approx(costs(0.1))
    recommended, scheduled_only = costs(advice.break_even)
    assert recommended == pytest.approx(scheduled_only, rel=1e-3)
    assert "at an unscheduled one, do nothing" in advice.fallback
    assert "break_even=" in repr(advice) and len(repr(advice)) < 120


def test_doubtful_advice_does_not_end_on_a_precise_gap(cli, few_draws):
    ageing = simulate_log((1 / 120, 1 / 300), assets=30, visits=30, spacing=60, seed=0, shape=3)
    write_log(Path("ageing.csv"), ageing)
    Path("typo.csv").write_text(PUMPS.read_text() + "pump-01,2002-01-01,inspection,2\n")
    for log, reason in {"ageing.csv": "the fit is poor", "typo.csv": "may be misread"}.items():
        report = cli("fit", log, *OPTIONS).out
        assert reason in report.splitlines()[-1]
        assert "percentile" not in report and "within chance" not in report


def test_timestamps_keep_their_unit_and_the_report_names_it(cli):
    rows = [line.split(",") for line in PUMPS.read_text().splitlines()[1:]]
    rows = [
        [asset, 1000 * int(dt.datetime.fromisoformat(f"{day}T00Z").timestamp()), *rest]
        for asset, day, *rest in rows
    ]
    fit = cbm_gym.fit(write_log(Path("log.csv"), rows))
    per_day = [86_400_000 * rate for rate in fit.wear_rates]
    assert per_day == pytest.approx(cbm_gym.fit(PUMPS).wear_rates) and not fit.notices
    assert fit.read.first == str(min(row[1] for row in rows))
    assert "the unit of time is the millisecond" in cli("fit", "log.csv").out
