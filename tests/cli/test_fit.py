import dataclasses
import shutil
from pathlib import Path

import pytest

import cbm_gym
from cbm_gym.logs import recommendation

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


def test_json_has_the_attributes_of_the_result(cli):
    document, fit = cli("fit", PUMPS, "--json").json, cbm_gym.fit(PUMPS)
    public = {field.name for field in dataclasses.fields(fit) if field.name[0] != "_"}
    assert set(document) == public | {"format", "recommendation", "scenario_file"}
    assert document["wear_rates"] == list(fit.wear_rates)
    assert document["counts"][0] == dataclasses.asdict(fit.counts[0])


def test_costs_give_a_scenario_file_and_its_policy(cli, few_draws):
    document = cli("fit", PUMPS, *OPTIONS, "--json").json
    model = cbm_gym.load(document["scenario_file"])
    assert model == cbm_gym.Model(wear_rates=document["wear_rates"], **FIELDS)
    advice, (worn, new) = document["recommendation"], model.wear_rates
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
