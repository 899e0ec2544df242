import csv
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.linalg import expm

import reference
from cbm_gym import InputError, ThresholdPolicy, load, paper, score, solve
from random_models import paper_model, seeds

TABLE = Path(__file__).with_name("samples") / "table1.csv"


def three_costs(model):
    """Table 1's columns: from the closed forms, and from `solve` and `score`."""
    rules = math.inf, 0
    return (
        [paper.optimal_cost(model), *(paper.threshold_cost(model, x) for x in rules)],
        [solve(model).cost, *(score(ThresholdPolicy(model, x), model).cost for x in rules)],
    )


def test_all_of_table_1_to_the_cent():
    rows = list(csv.DictReader(TABLE.read_text().splitlines()))
    assert len(rows) == 36
    for row in rows:
        fields = {key: float(row[key]) for key in ("cost_scheduled", "unscheduled_rate", "period")}
        for costs in three_costs(load("paper", **fields)):
            printed = [row["optimal"], row["scheduled_only"], row["always"]]
            assert [f"{cost:.2f}" for cost in costs] == printed, row


def test_the_column_that_table_1_mislabels():
    for costs in three_costs(load("paper", cost_scheduled=9000)):
        assert costs == approx([4063.84, 4163.72, 4079.58], abs=0.005)


@given(seeds, st.floats(0, 1))
def test_theorem_3_is_the_matrix_product(seed, fraction):
    model = paper_model(seed)
    assume(model.has_schedule)
    expected = reference.cost(
        model, lambda o: o[0] == 1 and (not o[1] or o[2] >= fraction), [fraction]
    )
    assert paper.threshold_cost(model, fraction * model.period) == approx(expected, rel=1e-10)


@pytest.mark.parametrize(
    ("scheduled", "unscheduled", "pays", "threshold"),
    [
        (4000, 10000, True, math.log(9400 / 1000) / 1.4),
        (6500, 6500, True, 0),
        (4000, 12000, True, math.inf),
        (4000, 10714, True, math.inf),  # t* is beyond the period.
        (11000, 12000, False, math.inf),
    ],
)
def test_each_regime_of_theorem_2(scheduled, unscheduled, pays, threshold):
    model = load("paper", cost_scheduled=scheduled, cost_unscheduled=unscheduled)
    assert paper.replacement_pays(model) == pays
    assert paper.optimal_threshold(model) == approx(threshold)


def test_ties_between_regimes():
    model = load("paper", wear_rates=[1, 1], cost_unscheduled=7500)
    assert paper.optimal_threshold(model) == math.inf
    assert not paper.replacement_pays(load(model, cost_scheduled=7500))


def test_the_three_special_cases():
    assert paper.corrective_cost("paper") == approx(15000 * 0.4 / 1.4)
    assert paper.unscheduled_only_cost("paper") == approx(4117.6471, abs=5e-5)
    assert paper.unscheduled_only_cost("sharp") == approx(2340.4255, abs=5e-5)
    assert paper.optimal_cost(load("paper", period=math.inf)) == approx(4117.6471, abs=5e-5)
    for cost in paper.scheduled_only_cost("paper"), solve(load("paper", unscheduled_rate=0)).cost:
        assert cost == approx(3807.8959, abs=5e-5)
    expensive = load("paper", period=math.inf, cost_unscheduled=12000)
    assert paper.optimal_cost(expensive) == approx(paper.corrective_cost(expensive))


@pytest.mark.parametrize("threshold", [0, 1.6, 4])
def test_the_probability_of_being_worn(threshold):
    left_alone = reference.wear(load("paper"))
    replaced = np.array([[-2, 2], [0, 0]])
    times = np.linspace(0, 4, 9)
    expected = [
        expm((left_alone + replaced) * (4 - max(t, threshold)))[1]
        @ expm(left_alone * max(threshold - t, 0))[:, 0]
        for t in times
    ]
    assert paper.worn_chance("paper", threshold, times) == approx(expected, abs=1e-12)


@settings(max_examples=20)
@given(seeds)
def test_value_functions_solve_the_bellman_equation(seed):
    model = paper_model(seed)
    assume(model.has_schedule)
    times = np.linspace(0, model.period, 11)
    expected = reference.optimum(model)[1](times)
    assert np.array(paper.value_functions(model, times)) == approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("call", "named"),
    [
        (lambda: paper.optimal_threshold("five-conditions"), "two wear_rates"),
        (lambda: paper.threshold_cost("noisy-sensor", 1), "sensor"),
        (lambda: paper.optimal_cost(load("paper", cost_scheduled=12000)), "cost_scheduled"),
        (lambda: paper.threshold_cost("paper", -1), "threshold"),
        (lambda: paper.threshold_cost("paper", math.nan), "threshold"),
        (lambda: paper.worn_chance("paper", 1, [5]), "residual_times"),
        (lambda: paper.worn_chance("paper", 1, "soon"), "residual_times"),
        (lambda: paper.value_functions(load("paper", period=math.inf), [1]), "period"),
    ],
)
def test_the_closed_forms_refuse_what_they_do_not_cover(call, named):
    with pytest.raises(InputError, match=named):
        call()
