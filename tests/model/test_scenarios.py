import codecs
import math
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cbm_gym import InputError, Prior, Repair, load
from cbm_gym.io import files
from cbm_gym.model import scenarios
from random_models import in_other_units, random_model, seeds

SAMPLES = Path(__file__).parents[1] / "samples"
REPAIR = Repair(cost_scheduled=250, cost_unscheduled=1500, success=0.7, levels=1)
STORED = {
    "scenario.toml": load("noisy-sensor", period=2.5, repair=REPAIR),
    "scenario.json": load("noisy-sensor", period=math.inf, repair=REPAIR),
    "prior.toml": Prior(load("sharp"), (0.5, 4), periods=12),
}
SAVED_AS = {
    "format 1": str.encode,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "big-endian UTF-16": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "unmarked UTF-16": lambda text: text.encode("utf-16-le"),
    "UTF-32": lambda text: text.encode("utf-32"),
    "Windows line ends": lambda text: text.replace("\n", "\r\n").encode(),
    "old Mac line ends": lambda text: text.replace("\n", "\r").encode(),
    "no-break spaces": lambda text: text.replace(" ", "\xa0").encode(),
    "capitals": lambda text: text.replace("cost_failure", "Cost-Failure").encode(),
}


@pytest.mark.parametrize("sample", STORED)
@pytest.mark.parametrize("form", SAVED_AS)
def test_a_stored_file_opens_however_it_was_saved(sample, form, tmp_path):
    path = tmp_path / sample
    path.write_bytes(SAVED_AS[form]((SAMPLES / sample).read_text()))
    assert load(path) == load(str(path)) == STORED[sample]


def test_overrides_apply_to_every_kind_of_scenario():
    model = load("sharp")
    for scenario in ("sharp", "Sharp", model, vars(model)):
        assert vars(load(scenario, period=2)) == vars(model) | {"period": 2}
    assert load(SAMPLES / "scenario.toml", period=1, repair=None, sensor=None) == model
    assert load() == load("paper") != model


def test_an_override_of_the_repair_keeps_its_other_fields():
    changed = load("repair", repair={"success": 0.5}).repair
    assert vars(changed) == vars(REPAIR) | {"success": 0.5}
    assert load("repair").repair == REPAIR


def test_overrides_reach_a_prior_and_its_model():
    prior = load("unknown-sharp")
    assert prior == Prior(load("sharp"), (0.5, 4), periods=24) and load(prior) is prior
    changed = Prior(load("sharp", period=2), 3, periods=12)
    for scenario in ("unknown-sharp", prior, vars(prior), SAMPLES / "prior.toml"):
        assert load(scenario, periods=12, shape=3, period=2) == changed
    assert load({"model": "sharp", "period": 2, "shape": 3, "periods": 12}) == changed
    assert load(prior, periods=None).periods is None


def test_an_override_does_not_turn_known_rates_into_a_prior():
    with pytest.raises(InputError, match="shape belongs to a prior"):
        load("sharp", shape=2)
    with pytest.raises(InputError, match="A belief is for known rates"):
        scenarios.load_component("unknown-sharp", "A belief")


@pytest.mark.parametrize("suffix", [".toml", ".json"])
@pytest.mark.parametrize(
    "prior", [load("unknown-sharp"), Prior(load("repair", period=math.inf), 3, True)]
)
def test_a_saved_prior_loads_exactly(prior, suffix, tmp_path):
    scenarios.save(prior, path := tmp_path / f"prior{suffix}")
    assert load(path) == load(files.plain(prior)) == prior


@given(seeds, st.sampled_from([".toml", ".json"]), st.sampled_from([1e-9, 1, 1e20]))
def test_a_saved_model_loads_exactly(tmp_path_factory, seed, suffix, unit):
    model = in_other_units(random_model(seed, sensor=seed % 2), unit, unit)
    path = tmp_path_factory.mktemp("saved") / f"model{suffix}"
    scenarios.save(model, path)
    assert load(path) == model


@pytest.mark.parametrize(
    ("sample", "old", "new", "named"),
    [
        ("scenario.toml", "period", "periode", "periode.*Did you mean 'period'"),
        ("scenario.toml", "period = 2.5", "", "Missing.*period"),
        ("scenario.toml", "2.5", "nan", "period"),
        ("scenario.toml", "2.5", "2,5", "period = 2,5"),
        ("scenario.toml", "8.0", "-8.0", "unscheduled_rate"),
        ("scenario.toml", "success", "sucess", "repair.*sucess"),
        ("scenario.toml", "cost_scheduled = 250.0", "", "repair.*cost_scheduled"),
        ("scenario.toml", "format = 1", "format = 2", "format 2"),
        ("prior.toml", "shape", "shapes", "shapes.*Did you mean 'shape'"),
        ("prior.toml", "12", "12.5", "periods"),
        ("prior.toml", "periods", "[model]\nperiods", r"periods.*above \[model\]"),
        ("prior.toml", "format = 1", "model = 'sharpe'", "Did you mean 'sharp'"),
        ("prior.toml", "format = 1", "model = 3", "model must be"),
        ("scenario.json", "8.0", "NaN", "unscheduled_rate"),
        ("scenario.json", "8.0", "null", "unscheduled_rate"),
        ("scenario.json", '"format"', '"period"', "period.*twice"),
        ("scenario.json", '"format"', '"Period"', "period.*twice"),
        ("scenario.json", "8.0,", "8.0", "line 6"),
    ],
)
def test_a_mistake_in_a_file_names_the_file_and_the_field(sample, old, new, named, tmp_path):
    path = tmp_path / sample
    path.write_text((SAMPLES / sample).read_text().replace(old, new))
    with pytest.raises(InputError, match=f"{sample}.*{named}"):
        load(path)


@pytest.mark.parametrize(
    ("scenario", "named"),
    [
        ("sharpe", "Did you mean 'sharp'"),
        ("", "Unknown scenario"),
        ("absent.toml", "absent.toml"),
        ("~no-such-user/pump.toml", "pump.toml"),
        ("pump\0.toml", "pump"),
        (SAMPLES, "samples"),
        (None, "scenario"),
        ({}, "wear_rates"),
        ({"period": 1, "part": [{}]}, r"\[\[parts\]\]"),
        ({"model": "sharp", "perods": 3}, "Did you mean 'periods'"),
        ({"model": "sharp"}, "add shape or periods"),
        ({"model": "unknown-sharp", "periods": 3}, "model of one component"),
    ],
)
def test_what_is_no_scenario_is_refused(scenario, named):
    with pytest.raises(InputError, match=named):
        load(scenario)


@given(st.binary(max_size=60) | st.sampled_from([b"[" * 10**5, b"a=" + b"[" * 10**5, b"#" * 2**21]))
def test_any_other_bytes_get_a_message(tmp_path_factory, data):
    for name in ("junk.toml", "junk.json"):
        path = tmp_path_factory.mktemp("junk") / name
        path.write_bytes(data)
        with pytest.raises(InputError, match=name):
            load(path)


@pytest.mark.parametrize(
    ("name", "encoding", "tail"),
    [("水泵", "gbk", b""), ("насос", "cp1251", b""), ("Lüfter", "utf-8", b"# \xe9")],
)
def test_a_name_in_an_unknown_encoding_is_refused_and_a_comment_is_not(
    tmp_path, name, encoding, tail
):
    scenarios.save(load("wind-farm"), path := tmp_path / "farm.toml")
    text = path.read_text("utf-8")
    part = load("wind-farm").parts[0].name
    path.write_bytes(f"# {name}\n{text}".encode(encoding) + tail)
    assert load(path) == load("wind-farm")
    path.write_bytes(text.replace(part, "Lüfter").encode("cp1252"))
    assert load(path).parts[0].name == "Lüfter"
    path.write_bytes(text.replace(part, name).encode(encoding) + tail)
    with pytest.raises(InputError, match="Save it as UTF-8"):
        load(path)
