"""The paper's rule for one component, applied to each component of a system on its own.

Each takes the others' failures for a Poisson stream of unscheduled opportunities. It knows nothing
of the crew or of spares, and allows for a set-up only by adding a fraction of it to its prices. A
component that would stay down is replaced as soon as it fails.
"""

import numpy as np

from cbm_gym.model.component import Model
from cbm_gym.model.system import Part, System
from cbm_gym.problems.component.policy import Plan
from cbm_gym.problems.component.problem import ComponentProblem
from cbm_gym.problems.system.rules import racing
from cbm_gym.problems.system.rules.exact import exact_cost
from cbm_gym.problems.system.rules.rule_parts import rule_parts
from cbm_gym.problems.system.rules.savings_rule import SavingsRule
from cbm_gym.problems.system.rules.savings_table import Rows
from cbm_gym.problems.system.solver.process import why_unsolvable

_SETUP_FRACTIONS = (0, 0.25, 0.5, 1)
_MOST_ROUNDS = 100
_PRECISION = 1e-7


def best_each_alone(system: System) -> SavingsRule:
    """With the fraction of the set-up that costs the least."""
    if not (system.setup_scheduled or system.setup_unscheduled):
        return _joined(system, _fixed_point(system, 0))
    rules = [_joined(system, _fixed_point(system, fraction)) for fraction in _SETUP_FRACTIONS]
    if why_unsolvable(system):
        return rules[racing.cheapest(system, rules)[0]]
    return min(rules, key=lambda rule: exact_cost(rule, system))


def _fixed_point(system: System, setup_fraction: float) -> dict[str, Plan]:
    """Each part's rule is the best for the rate of failures that the others' rules bring.

    The rules are by name. A part that fails without warning has none.
    """
    plans = {}
    counts = np.array([part.count for part in system.parts])
    failure_rates = np.array([1 / sum(1 / r for r in part.wear_rates) for part in system.parts])
    for _ in range(_MOST_ROUNDS):
        others = system.unscheduled_rate + (counts @ failure_rates - failure_rates)
        if not system.has_schedule:  # A lone component's own failures find it new.
            others = np.where(others > 0, others, failure_rates)
        before = failure_rates.copy()
        for p, part in enumerate(system.parts):
            if part.conditions > 1:
                problem = ComponentProblem(_alone(system, part, others[p], setup_fraction))
                plans[part.name] = problem.solver.solve().memoryless_policy
                failure_rates[p] = _failure_rate(problem, plans[part.name])
        if np.allclose(failure_rates, before, _PRECISION, 0):
            break
    return plans


def _alone(system: System, part: Part, opportunity_rate: float, setup_fraction: float) -> Model:
    call_out = part.cost_unscheduled + system.setup_unscheduled if part.cost_downtime else 0
    return Model(
        wear_rates=part.wear_rates,
        period=system.period,
        unscheduled_rate=opportunity_rate,
        cost_failure=part.cost_failure + call_out,
        cost_scheduled=part.cost_scheduled + setup_fraction * system.setup_scheduled,
        cost_unscheduled=part.cost_unscheduled + setup_fraction * system.setup_unscheduled,
    )


def _failure_rate(problem: ComponentProblem, plan: Plan) -> float:
    return problem.evaluator().evaluate(plan).cost_by_kind["failures"] / problem.model.cost_failure


def _joined(system: System, plans: dict[str, Plan]) -> SavingsRule:
    """A band starts wherever some part's plan switches."""
    starts = np.unique(np.concatenate([[0.0], *(plan.edges[:-1] for plan in plans.values())]))
    replaces = {part.name: np.ones((1, 1 + len(starts))) for part in system.parts}
    for name, plan in plans.items():
        actions = np.concatenate([plan.scheduled[None], plan.unscheduled]).argmax(-1)
        by_column = actions[np.append(0, np.searchsorted(plan.edges[:-1], starts, "right"))]
        replaces[name] = np.vstack([np.ones(len(by_column)), by_column.T])
    savings = [replaces[row.part.name][row.condition] for row in Rows(rule_parts(system)).labels]
    return SavingsRule(system, starts, savings, period=system.period)
