import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cbm_gym import InputError
from cbm_gym.io import files
from cbm_gym.problems import read_policy
from cbm_gym.problems.component import policy_file as plan_file
from random_models import random_model, random_plan, seeds

SAMPLE = Path(__file__).parents[2] / "samples" / "policy.json"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_stored_format_1_opens(encoding, tmp_path):
    path = tmp_path / "policy.json"
    path.write_text(SAMPLE.read_text(), encoding, newline="\r\n")
    observed = [[1, 0, 0], [1, 1, 0.2], [1, 1, 0.25], [1, 1, 0.5], [2, 0, 0], [2, 1, 0.9]]
    probabilities = [[0, 1, 0], [1, 0, 0], [0, 0, 1], [0, 1, 0], [0.75, 0, 0.25], [1, 0, 0]]
    assert read_policy(path).probabilities(observed).tolist() == probabilities


def test_what_is_written_is_still_format_1():
    written = files.to_json(plan_file.to_document(read_policy(SAMPLE)))
    assert json.loads(written) == json.loads(SAMPLE.read_text())


@given(seeds, st.booleans())
def test_a_plan_comes_back_exactly(seed, stochastic):
    plan = random_plan(random_model(seed), seed, stochastic)
    back = plan_file.from_document(json.loads(files.to_json(plan_file.to_document(plan))))
    assert np.array_equal(back.edges, plan.edges)
    assert np.array_equal(back.table, plan.table)


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ('"format": 1', '"format": 2', "format 2"),
        ('"actions": 3', '"actions": 4', "actions"),
        ('"actions": 3', '"actions": 2', r"conditions\[0\].unscheduled"),
        ('"conditions"', '"states"', "conditions"),
        ('"scheduled": 1', '"scheduled": -1', r"conditions\[0\].scheduled"),
        ('"scheduled": 1', '"scheduled": null', r"conditions\[0\].scheduled"),
        ('"from": 0.5', '"from": 0.1', "from.*rise"),
        ('"from": 0.5', '"from": 1.6', "from"),
        ('"from": 0.5', '"from": NaN', "from"),
        ('"from": 0.0', '"from": 0.1', "start at 0"),
        ("0.75", "0.8", r"conditions\[1\].scheduled.*sum to 1"),
        ('[{"from": 0.0, "action": 0}]', "[]", r"conditions\[1\].unscheduled"),
        ('[{"from": 0.0, "action": 0}]', "[0]", r"conditions\[1\].unscheduled"),
    ],
)
def test_a_mistake_names_the_file_and_the_field(old, new, named, tmp_path):
    path = tmp_path / "policy.json"
    path.write_text(SAMPLE.read_text().replace(old, new))
    with pytest.raises(InputError, match=f"policy.json.*{named}"):
        read_policy(path)
