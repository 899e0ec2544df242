"""The printed advice is read back as a person would read it, and what it says is scored."""

import dataclasses
import math
import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from cbm_gym import InputError, Part, System, load, score, solve
from cbm_gym.model import scenarios
from cbm_gym.model.system import each_component
from cbm_gym.problems import problem_of
from cbm_gym.problems.system.display import describe
from cbm_gym.problems.system.rules import racing
from cbm_gym.problems.system.solver import states
from printed_rules import NUMBER, from_advice, number


def followed(text, system):
    """The score of the printed rule. It must be the cost that is printed, as must the example."""
    policy = from_advice(text, system)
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
    ("name", "skill"),
    {
        "six-parts": 0.978,
        "small-crew": 0.973,
        "wind-farm": 0.972,
        "large-wind-farm": 0.896,
        "pump-station": 0.962,
        "remote-farm": 0.957,
    }.items(),
)
def test_the_printed_table_costs_what_it_says_and_nears_the_optimum(name, skill):
    system = load(name)
    text = solve(name).describe()
    assert "the savings rule" in text and followed(text, system).skill > skill
    *savings, thresholds = (
        list(map(number, line.split()[-6:])) for line in text.split("\n\n")[2].splitlines()[2:]
    )
    assert thresholds == [system.setup_unscheduled] * 6
    assert all(row == sorted(row) for row in savings)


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
    assert "each-alone" in text and followed(text, system).gap < 1e-3


def test_where_the_opportunistic_rule_is_within_half_a_percent_it_is_the_advice():
    system = load("wind-farm", turbine={"count": 6}, period=0.8)
    text = solve(system).describe()
    assert "follow: the opportunistic rule." in text
    assert 1e-4 < followed(text, system).gap < 0.005


def test_before_a_dear_visit_a_failed_spare_saves_more_and_its_row_has_no_hole():
    costs = {"cost_failure": 1500, "cost_scheduled": 400, "cost_unscheduled": 560}
    pumps = Part(
        name="pump", count=14, needed=12, wear_rates=[1.16, 0.32], cost_downtime=12_000, **costs
    )
    shared = {"setup_scheduled": 3000, "setup_unscheduled": 2000, "crew": 2, "overtime": 1000}
    system = System(parts=[pumps], period=1.6, unscheduled_rate=3.7, **shared)
    text = solve(system).describe()
    row = list(map(number, re.search(r"pump, failed, up to 2 +always(.*)", text)[1].split()))
    peak = np.argmax(row)
    assert row[: peak + 1] == sorted(row[: peak + 1]) and row[peak:] == sorted(row[peak:])[::-1]
    assert row[0] > row[-1] and followed(text, system).gap < 0.01


def test_a_crew_that_cannot_be_exceeded_is_not_named():
    system = load("wind-farm", turbine={"count": 5})
    text = solve(system).describe()
    assert "the savings rule" in text and "after the first" not in text
    followed(text, system)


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


def test_a_crew_with_no_overtime_gets_one_notice(capsys):
    for _ in range(2):
        load("wind-farm", crew=17, overtime=0)
    assert capsys.readouterr().err.count("crew = 17 has no effect without overtime") == 1


def test_beyond_the_solver_the_command_prints_a_rule_and_its_simulated_cost(cli, monkeypatch):
    system = load("wind-farm", turbine={"count": 13})
    monkeypatch.setattr(racing, "_WORK_IN_ROUND", 1e7)
    scenarios.save(system, Path("plant.toml"))
    with monkeypatch.context() as smaller:
        smaller.setattr(states, "MAX_STATES", 10)
        text = cli("solve", "plant.toml", "--plot", "costs.png").out
        document = cli("solve", "plant.toml", "--json").json
    assert text.startswith("The optimum is unknown.") and "13 × turbine: mean life" in text
    assert document["cost"] is None and document["opportunistic_cost"] > document["rule"]["cost"]
    cost, margin = map(number, re.search(rf"It costs ({NUMBER}) ± ({NUMBER})", text).groups())
    printed = SimpleNamespace(predict=from_advice(text, system))
    result = score(printed, system)
    assert abs(result.cost - cost) < 1.5 * margin < 0.02 * cost and result.gap < 0.02
