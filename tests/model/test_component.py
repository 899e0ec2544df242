import dataclasses
import math

import numpy as np
import pytest

from cbm_gym import InputError, Model, Repair

FIELDS = {
    "wear_rates": (1.0, 0.4),
    "period": 4.0,
    "unscheduled_rate": 2.0,
    "cost_failure": 15000,
    "cost_scheduled": 4000,
    "cost_unscheduled": 10000,
}
NOT_RATES = [math.nan, -1, -math.inf, "2", None, True, [1.0], 1j, 10**400]


def model_with(**fields):
    return Model(**FIELDS | fields)


def test_a_model_is_frozen_and_keyword_only():
    with pytest.raises(dataclasses.FrozenInstanceError):
        model_with().period = 1
    with pytest.raises(TypeError):
        Model(*FIELDS.values())


def test_a_model_keeps_its_own_copy_of_lists_and_arrays():
    rates = np.array([1.0, 0.4])
    sensor = [[1, 0], [0, 1]]
    model = model_with(wear_rates=rates, sensor=sensor, period=np.float32(4))
    rates[0] = sensor[0][0] = 9
    assert {model} == {model_with(sensor=np.eye(2))}


@pytest.mark.parametrize("field", list(FIELDS)[1:])
@pytest.mark.parametrize("value", NOT_RATES, ids=lambda value: repr(value)[:8])
def test_a_bad_number_is_named(field, value):
    with pytest.raises(InputError, match=field):
        model_with(**{field: value})


@pytest.mark.parametrize("value", [*NOT_RATES, 0, math.inf], ids=lambda value: repr(value)[:8])
def test_a_bad_wear_rate_is_named_with_its_place(value):
    with pytest.raises(InputError, match=r"wear_rates\[1\]"):
        model_with(wear_rates=[1, value])


@pytest.mark.parametrize(
    ("fields", "named"),
    [
        ({"wear_rates": [1]}, "wear_rates"),
        ({"wear_rates": [1] * 51}, "wear_rates.*50"),
        ({"wear_rates": 1.0}, "wear_rates"),
        ({"wear_rates": "1, 0.4"}, "wear_rates"),
        ({"wear_rates": {1.0, 0.4}}, "wear_rates"),
        ({"period": 0}, "period"),
        ({"unscheduled_rate": math.inf}, "unscheduled_rate"),
        ({"cost_failure": 0}, "cost_failure"),
        ({"cost_scheduled": math.inf}, "cost_scheduled"),
        ({"period": math.inf, "unscheduled_rate": 0}, "no opportunities.*period.*unscheduled_rate"),
        ({"wear_rates": [1, 1e7]}, r"wear_rates\[1\].*per step"),
        ({"unscheduled_rate": 1e10}, "unscheduled_rate"),
        ({"repair": 3}, "repair"),
        ({"sensor": 0.9}, "sensor"),
        ({"sensor": [[1, 0]]}, "sensor needs 2 rows"),
        ({"sensor": [0.8, 0.9]}, r"sensor\[0\]"),
        ({"sensor": [[1, 0], [0, 0, 1]]}, r"sensor\[1\]"),
        ({"sensor": [[1, 0], [0.2, 0.9]]}, r"sensor\[1\].*1\.1"),
        ({"sensor": [[1.2, -0.2], [0, 1]]}, r"sensor\[0\]\[0\]"),
        ({"sensor": [[1, 0], [0, math.nan]]}, r"sensor\[1\]\[1\]"),
    ],
)
def test_a_bad_field_is_named(fields, named):
    with pytest.raises(InputError, match=named):
        model_with(**fields)


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("success", 1.01),
        ("success", -0.01),
        ("success", math.nan),
        ("levels", 0),
        ("levels", 1.5),
        ("cost_scheduled", 0),
        ("cost_unscheduled", -1),
    ],
)
def test_a_bad_repair_is_named(field, value):
    with pytest.raises(InputError, match=f"repair.{field}"):
        Repair(**{"cost_scheduled": 1, "cost_unscheduled": 2, field: value})


def test_counts_of_conditions_and_actions():
    model = model_with(wear_rates=[1] * 50, repair=Repair(cost_scheduled=1, cost_unscheduled=2))
    assert (model.conditions, model.actions, model_with().actions) == (50, 3, 2)


def test_a_repair_may_be_the_mapping_that_a_scenario_file_holds():
    model = model_with(repair={"cost_scheduled": 1, "Cost unscheduled": 2})
    assert model.repair == Repair(cost_scheduled=1, cost_unscheduled=2)
    with pytest.raises(InputError, match="add cost_unscheduled"):
        model_with(repair={"cost_scheduled": 1})
