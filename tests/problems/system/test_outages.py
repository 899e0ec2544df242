"""No printed rule leaves an outage standing where that loses twice the price of ending it.

`PLANTS=100 pytest -s tests/problems/system/test_outages.py` checks more plants than the usual few.
"""

import itertools
import os

import numpy as np
import pytest

from cbm_agents import savings
from cbm_gym import Part, SavingsRule, System, Task, load, solve
from cbm_gym.model.system import each_component
from cbm_gym.problems.system.display.advice_text import cautions
from cbm_gym.problems.system.rules import outages
from cbm_gym.problems.system.rules.exact import exact_cost
from cbm_gym.problems.system.rules.mean_field_savings import mean_field_rule
from cbm_gym.problems.system.rules.opportunistic_rule import (
    NEVER,
    OpportunisticLimits,
    OpportunisticRule,
    Visit,
)
from printed_rules import from_advice

FIRST_SEED = 1000  # The method was developed on seeds from 0.
PLANTS = int(os.environ.get("PLANTS", "2"))
each_plant = pytest.mark.parametrize("seed", range(FIRST_SEED, FIRST_SEED + PLANTS))


def random_plant(seed):
    """In hours, with lives, prices and outages that are orders of magnitude apart."""
    rng = np.random.default_rng(seed)

    def spread(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    def part(most, stays_down):
        count = int(rng.integers(1, most + 1))
        price = spread(300, 60_000)
        shares = np.sort(rng.uniform(0.1, 1, rng.integers(1, 4)))
        return Part(
            count=count,
            wear_rates=shares.sum() / shares / spread(4000, 200_000),
            cost_failure=price * spread(0.3, 20) * (not stays_down or rng.random() < 0.8),
            cost_scheduled=price,
            cost_unscheduled=price * rng.uniform(1, 2),
            cost_downtime=spread(5, 100_000) if stays_down else None,
            needed=max(count - int(rng.integers(3)), 1) if stays_down else None,
        )

    while True:
        kinds = int(rng.integers(1, 4))
        overtime = rng.choice([0, spread(300, 8000)])
        plant = System(
            parts=[part(16 // kinds, p == 0 or rng.random() < 0.5) for p in range(kinds)],
            period=rng.choice([730, 2190, 4380, 8760, 17_520]),
            unscheduled_rate=rng.choice([0, spread(1e-4, 5e-3)]),
            setup_scheduled=rng.choice([0, spread(300, 5000)]),
            setup_unscheduled=spread(1000, 40_000) * (rng.random() < 0.9),
            crew=int(rng.integers(1, 5)) if overtime else None,
            overtime=overtime,
        )
        if plant.states <= 500:
            return plant


def worst_outage(policy, system):
    """The largest regret of a decision that leaves one, over the price of ending it."""
    by_part = (
        itertools.combinations_with_replacement(range(p.worst_condition, p.conditions + 1), p.count)
        for p in system.parts
    )
    states = [sum(state, ()) for state in itertools.product(*by_part)]
    times = np.append(np.linspace(0.003, 0.997, 70), np.arange(1, 21) / 20 - 1e-4)
    seen = np.array([(*state, 1, time) for state in states for time in times], np.float32)
    actions = np.asarray(policy(seen), int)
    down = (seen[:, :-2] == 0) & (actions == 0)
    short = np.array(
        [
            down[:, [own is part for own in each_component(system)]].sum(1)
            - (part.count - (part.needed or part.count))
            for part in system.parts
        ]
    ).clip(0)
    prices = system.setup_unscheduled + np.dot([p.cost_unscheduled for p in system.parts], short)
    prices += system.overtime * (short.sum(0) - (system.crew or 0)).clip(0)
    best = solve(system)
    regrets = best.action_values(seen, actions) - best.action_values(seen, best.policy(seen))
    standing = short.any(0)
    return (regrets[standing] / prices[standing]).max(initial=0)


@each_plant
def test_the_printed_rule_ends_the_outages_that_are_worth_it(seed):
    system = random_plant(seed)
    text = solve(system).describe()
    worst = worst_outage(from_advice(text, system), system)
    print(f" {worst:.2f}, {text.splitlines()[0]}")
    assert worst <= 2 and "e-" not in text and "e+" not in text


@pytest.mark.parametrize("seed", [2, 15])
def test_the_table_for_large_plants_does_not_take_a_dear_outage_for_a_gain(seed):
    """A failure brings the others an opportunity, but ending its own outage is no gain to them."""
    system = random_plant(seed)
    rule = mean_field_rule(system)
    assert exact_cost(rule, system) < 1.005 * solve(system).cost
    assert worst_outage(rule, system) <= 2


@each_plant
def test_so_does_a_learnt_table(seed):
    system = random_plant(seed)
    rule = savings.agent(Task(system, 100_000, seed, lambda steps: None))
    worst = worst_outage(rule, system)
    print(f" {worst:.2f}")
    assert worst <= 2


def test_a_rule_that_waits_too_long_is_found_and_mended():
    system = load("pump-station")
    nothing = Visit((0, 0), (0, 0), NEVER, False)
    waiting = OpportunisticRule(system, OpportunisticLimits(nothing, nothing, (NEVER, NEVER)))
    empty = SavingsRule(system, [0, 0.1], None, [500, 3000, 3000], 2, 4000)
    mended = outages.safe_opportunistic(waiting), outages.safe_savings(empty, system)
    for before, after in zip((waiting, empty), mended, strict=True):
        assert worst_outage(before, system) > 10 and worst_outage(after, system) <= 2
        assert "outage of main" in cautions(before, system)[0] and not cautions(after, system)


def test_frequent_opportunities_do_not_hide_a_rule_that_never_acts():
    """Each wait alone loses little, since the optimum would act a moment later."""
    pump = {"wear_rates": [0.5], "cost_failure": 0, "cost_scheduled": 900, "cost_unscheduled": 1000}
    system = System(parts=[Part(cost_downtime=20_000, **pump)], period=1, unscheduled_rate=50)
    never = SavingsRule(system)
    assert worst_outage(never, system) < 1
    assert outages.safe_savings(never, system)([0, 1, 0.5]).all()


def test_beyond_the_solver_the_wait_is_cut_where_its_downtime_is_twice_the_price():
    system = load("remote-farm")
    nothing = Visit((0,), (0,), NEVER, False)
    rule = OpportunisticRule(system, OpportunisticLimits(nothing, nothing, (NEVER,)))
    # A period's downtime is 20,000 for each, and ending it costs 10,000 and 1,500 for each.
    assert outages._longest_waits(rule) == {0: 2}
