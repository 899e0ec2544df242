"""The printed advice is read back as a person would read it, and what it says is scored."""

import dataclasses
import math
import re

import numpy as np
import pytest

from cbm_gym import InputError, Part, System, load, score, solve
from cbm_gym.model.system import each_component
from cbm_gym.problems import problem_of
from cbm_gym.problems.system.display import describe
from cbm_gym.problems.system.rules.limit_rule import SimpleRule
from cbm_gym.problems.system.rules.simple import BestSimpleRule

NUMBER = r"\d[\d,]*(?:\.\d+)?(?:e[-+]\d+)?"


def number(text):
    return float({"-": "0", "always": "inf"}.get(text, text).replace(",", ""))


def row_names(system):
    """For each component, the name of its row in each condition. Failed ones are shown first."""
    for part in system.parts:
        spares = part.count - (part.needed or part.count)
        for place in range(part.count):
            which = f", {'up to' if place < spares else 'beyond'} {spares}" * (spares > 0)
            worn = [f"{part.name}, condition {c}" for c in range(1, part.conditions)]
            yield [f"{part.name}, failed{which}", *worn]


def from_table(text, system):
    starts = [number(n) for n in re.findall(rf"from ({NUMBER})", text)]
    lines = (re.split(r"\s{2,}", line) for line in text.splitlines())
    rows = {name: list(map(number, cells)) for name, *cells in lines if name and cells}
    table = np.zeros((system.components, 10, len(rows["threshold"])))
    for k, names in enumerate(row_names(system)):
        table[k, : len(names)] = [rows.get(name, 0 * table[0, 9]) for name in names]
    found = re.search(rf"Take ({NUMBER}) off each after the first (\d+)", text)
    overtime, crew = map(number, found.groups()) if found else (0, 0)
    every = np.arange(system.components)

    def policy(seen):
        columns = np.searchsorted(starts, seen[:, -1] * system.period, "right") * (seen[:, -2] > 0)
        savings = table[every, seen[:, :-2].astype(int), columns[:, None]]
        ranks = np.argsort(-savings, kind="stable").argsort()
        net = (savings - overtime * (ranks >= crew)).clip(0)
        return (net > 0) & (net.sum(1) > np.take(rows["threshold"], columns) + 1e-6)[:, None]

    return policy


def from_switch_times(text, system):
    advice = dict(re.findall(r"^  (.+): (.+)\.$", text, re.MULTILINE))

    def policy(seen):
        replaced = np.zeros_like(seen[:, :-2], bool)
        for k, names in enumerate(row_names(system)):
            for condition, name in enumerate(names):
                words = advice.get(name, "")
                found = re.search(rf"if t ≥ ({NUMBER})$", words)
                between = found is not None and seen[:, -1] * system.period >= number(found[1])
                when = np.where(seen[:, -2], between, "a scheduled" in words) | ("every" in words)
                replaced[:, k] |= (seen[:, k] == condition) & when
        return replaced

    return policy


def followed(text, system, read=from_table):
    """The score of the printed rule. It must be the cost that is printed, as must the example."""
    policy = read(text, system)
    plan = (
        problem_of(system)
        .evaluator()
        .tabulate(lambda seen: 1.0 * policy(seen), 32, lambda done: None)
    )
    result = score(plan, system)
    printed = re.search(rf"It costs ({NUMBER}) per .* the optimum's ({NUMBER})", text).groups()
    costs = [result.cost, result.optimal_cost]
    assert list(map(number, printed)) == pytest.approx(costs, rel=1e-5)
    check_example(text, system, policy)
    return result


def check_example(text, system, policy):
    heading, *_, outcome = text.split("Example: ")[1].splitlines()
    conditions = []
    for part in system.parts:
        pattern = rf"(?:(\d+) × )?{part.name} \((?:condition (\d+)|failed)\)"
        worn = [int(c or 0) for n, c in re.findall(pattern, heading) for _ in range(int(n or 1))]
        assert len(worn) <= part.count
        conditions += worn + [part.conditions] * (part.count - len(worn))
    left = re.search(rf"with ({NUMBER}) left", heading)
    fraction = number(left[1]) / system.period if left else 1
    action = policy(np.array([[*conditions, "unscheduled" in heading, fraction]]))[0]
    assert outcome == f"  So replace {describe.components_in_words(conditions, action, system)}."
    assert action.any()


@pytest.mark.parametrize(
    "name",
    ["six-parts", "small-crew", "wind-farm", "large-wind-farm", "pump-station", "remote-farm"],
)
def test_the_printed_table_costs_what_it_says_and_nears_the_optimum(name):
    text = solve(name).describe()
    assert "the savings rule" in text and followed(text, load(name)).skill > 0.85


@pytest.mark.parametrize("period", [math.inf, 40])
def test_the_table_needs_no_short_period(period):
    system = load("wind-farm", period=period, turbine={"count": 8})
    text = solve(system).describe()
    assert ("from 0 " in text) == system.has_schedule
    assert followed(text, system).skill > 0.85


def test_with_nothing_to_share_each_component_is_judged_alone():
    six = load("six-parts", setup_scheduled=0, setup_unscheduled=0)
    system = dataclasses.replace(six, parts=six.parts[:3])
    text = solve(system).describe()
    assert "each-alone" in text and followed(text, system, from_switch_times).gap < 1e-3


def test_where_a_simple_rule_is_optimal_it_is_the_advice():
    part = Part(wear_rates=[1, 1], cost_failure=900, cost_scheduled=100, cost_unscheduled=2000)
    text = problem_of(System(parts=[part], period=1, crew=5, overtime=9)).solver.solve()._text()
    assert "follow: the best simple rule" in text and "0.00% above" in text
    assert text.count("At a scheduled opportunity, replace 1 in condition 1.") == 1
    assert "too many simple rules" not in text


def test_a_crew_that_cannot_be_exceeded_is_not_named():
    system = load("wind-farm", turbine={"count": 5})
    text = solve(system).describe()
    assert "the savings rule" in text and "after the first" not in text
    followed(text, system)


def test_a_shortfall_that_cannot_occur_is_not_named():
    def words(shortfall):
        best = BestSimpleRule(SimpleRule((1, 0), (0, 1), shortfall), 0, "enumeration")
        return describe.simple_rule_in_words(best, load("pump-station"))

    assert "at least 3 short" in words(3) and "failed component; booster in condition 1" in words(3)
    assert words(4).endswith("At any other, replace nothing.")


def test_beyond_the_solver_the_refusal_names_the_command_that_works():
    with pytest.raises(InputError, match="cbm-gym train SCENARIO --agent savings"):
        solve("factory")


def test_the_plot_labels_every_worn_condition_of_every_part_apart():
    stem = "Cooling water pump bearing on the north side, "
    costs = {"cost_failure": 9000, "cost_scheduled": 500, "cost_unscheduled": 1500}
    parts = [
        Part(name=stem + "drive end", wear_rates=[9] * 14, **costs),
        Part(name=stem + "free end", wear_rates=[9] * 13, cost_downtime=9000, **costs),
        Part(name="泵", wear_rates=[1, 1], **costs),
    ]
    system = System(parts=parts, period=1)
    labels = [label.get_text() for label in solve(system).plot().axes[1].get_yticklabels()]
    worn = sum(part.conditions - part.worst_condition for part in each_component(system))
    assert len(set(labels)) == worn and labels[-1] == "泵 (part 3), condition 1"
    assert labels[13].replace("\n", " ") == f"{stem}free end, failed"


def test_the_rule_acts_in_an_outage_that_the_optimum_never_meets():
    compressor = Part(
        name="compressor",
        count=3,
        needed=2,
        wear_rates=[0.012, 0.004],
        cost_failure=6000,
        cost_scheduled=900,
        cost_unscheduled=1400,
        cost_downtime=2500,
    )
    dryer = Part(
        name="dryer",
        count=2,
        wear_rates=[0.02, 0.01, 0.005],
        cost_failure=2500,
        cost_scheduled=300,
        cost_unscheduled=450,
        cost_downtime=400,
    )
    shared = {"setup_scheduled": 200, "setup_unscheduled": 1500, "crew": 2, "overtime": 800}
    best = solve(System(parts=[compressor, dryer], period=90, unscheduled_rate=0.02, **shared))
    text = best.describe()
    assert "-" not in re.search(r"compressor, failed, beyond 1.*", text)[0]
    assert best.gap(number(re.search(rf"It costs ({NUMBER})", text)[1])) < 0.005


def test_solve_says_what_it_read(cli):
    out = cli("solve", "six-parts", "--set", "crew=2", "--set", "overtime=0").out
    for part in load("six-parts").parts:
        life = sum(1 / rate for rate in part.wear_rates)
        assert f"{part.name}: mean life {life:.3g}," in out
    assert "The crew limits nothing" in out
