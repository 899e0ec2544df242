import base64
import json
import lzma
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cbm_gym
from cbm_gym import InputError
from cbm_gym.model.system import PartShape
from cbm_gym.problems.system import policy_file
from cbm_gym.problems.system.solver.states import States

SAMPLES = Path(__file__).parents[2] / "samples"
RUN = SAMPLES / "runs" / "system"
parts = st.builds(PartShape, st.integers(1, 3), st.integers(2, 4), st.integers(0, 1))
shapes = st.lists(parts, min_size=1, max_size=3)


@given(shapes, st.integers(0, 99))
def test_a_choice_is_how_many_of_each_group_an_action_replaces(shape, seed):
    states = States(tuple(shape))
    every = np.arange(states.size)
    rng = np.random.default_rng(seed)
    seen = states.observations(every, 1, 0.5)
    assert len(np.unique(seen, axis=0)) == states.size
    actions = rng.random((states.size, states.components)) < 0.4
    numbers, choices = states.read(seen, actions)
    assert (numbers == every).all() and states.possible(every, choices).all()

    parts = np.repeat(range(len(shape)), [part.size for part in shape])
    groups = (parts[:, None] == states.part_of) & (seen[:, :-2, None] == states.condition_of)
    for chosen in (actions, states.actions(every, choices)):
        assert ((groups * chosen[..., None]).sum(1) == states.replaced(every, choices)).all()
    assert (states.choices_of(states.replaced(every, choices)) == choices).all()

    forced = states.read(seen, actions | (seen[:, :-2] == 0))[1]
    assert (states.read(states.observations(every, 0, 0), actions)[1] == forced).all()
    assert (states.with_failed_replaced(choices) == forced).all()


@pytest.mark.parametrize(
    "seen",
    [[2, 1, 3, 1, 0.5], [0, 1, 3, 1, 0.5], [1, 3, 3, 1, 0.5], [1, 1.5, 3, 0, 0], [1, 1, 1, 2, 0],
     [1, 1, 1, 1, np.nan], [np.nan, 1, 1, 1, 1], [1, 1, 1, 1], "text"],
)  # fmt: skip
def test_what_is_no_observation_is_refused(seen):
    with pytest.raises(InputError, match="its 3 conditions, worst first"):
        States((PartShape(2, 2, 1), PartShape(1, 3, 1))).read([[1, 1, 1, 0, 0], seen])


def test_a_stored_run_opens_and_scores_as_it_did():
    run = json.loads((RUN / "run.json").read_text("utf-8"))
    result = cbm_gym.score(cbm_gym.load_policy(RUN), run["problem"])
    assert result.cost_by_kind == pytest.approx(run["result"]["cost_by_kind"], rel=1e-6)
    assert cbm_gym.load(run["problem"]) == cbm_gym.load(SAMPLES / "system.toml")
    for other, message in (("sharp", "one component"), ("wind-farm", "3, 1 and conditions 2, 3")):
        with pytest.raises(InputError, match=message):
            cbm_gym.score(result.policy, other)


def test_a_stored_policy_with_downtime_opens_and_fits_only_such_a_system():
    policy = cbm_gym.load_policy(SAMPLES / "downtime_policy.json")
    system = SAMPLES / "downtime.toml"
    assert abs(cbm_gym.score(policy, system).gap) < 1e-6
    assert policy_file.from_document(policy_file.to_document(policy)).shape == policy.shape
    with pytest.raises(InputError, match="conditions 2, 3, with downtime in part 1"):
        cbm_gym.score(policy, SAMPLES / "system.toml")


def repacked(change):
    def damage(document):
        numbers = np.frombuffer(lzma.decompress(base64.b64decode(document["packed"])), "<i8")
        packed = lzma.compress(np.diff(change(numbers.cumsum()), prepend=0).tobytes(), preset=0)
        return {"packed": base64.b64encode(packed).decode()}

    return damage


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda document: {"packed": document["packed"][:-12]}, "damaged"),
        (lambda document: {"packed": 3}, "damaged"),
        (lambda document: {"parts": document["parts"][:1]}, "does not fit"),
        (lambda document: {"parts": [{"count": 3}]}, r"parts\[0\].conditions"),
        (lambda document: {"parts": [{"downtime": "no"}]}, "downtime must be true or false"),
        (lambda document: {"parts": "pump"}, "must be a list"),
        (repacked(lambda numbers: numbers[:5]), "does not fit"),
        (repacked(lambda numbers: np.append(1, numbers[1:])), "does not fit"),
        (repacked(lambda numbers: np.append(numbers[:-1], -1)), "does not fit"),
    ],
)
def test_a_damaged_policy_file_is_refused(damage, message):
    document = json.loads((RUN / "policy.json").read_text("utf-8"))
    with pytest.raises(InputError, match=message):
        policy_file.from_document(document | damage(document))
