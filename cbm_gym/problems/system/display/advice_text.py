"""The rule to follow, in words: what it costs, the rule itself, and a worked example."""

import numpy as np

from cbm_gym.io.text import amount, significant
from cbm_gym.model.system import System
from cbm_gym.problems.system.display import describe
from cbm_gym.problems.system.display.rule_text import decision_in_words, figure
from cbm_gym.problems.system.rules.advice import Advice, Candidate, Rule
from cbm_gym.problems.system.rules.outages import left_standing
from cbm_gym.problems.system.rules.rule_parts import RulePart, rule_parts
from cbm_gym.problems.system.rules.savings_rule import SavingsRule
from cbm_gym.problems.system.solver.process import why_unsolvable

# An example that names more rows than this teaches nothing.
_MOST_IN_EXAMPLE = 16


def cost_in_words(candidate: Candidate) -> str:
    if not candidate.margin:
        return amount(candidate.cost)
    return f"{amount(candidate.cost)} ± {figure(significant(candidate.margin, 2))}"


def advice_in_words(advice: Advice, system: System, comparison: str) -> str:
    """`comparison` ends the sentence that gives the cost."""
    chosen = advice.chosen
    lines = [
        f"A rule to follow: {chosen.name}. It costs {cost_in_words(chosen)} per unit of time"
        f"{comparison}.",
        "Condition 1 is the worst that still works.",
        "",
        chosen.rule.describe(),
    ]
    return "\n".join(lines + _example(chosen.rule, advice.example, system))


def alternative_in_words(advice: Advice) -> list[str]:
    """The opportunistic rule, unless it is the advice."""
    other = advice.opportunistic
    if other is advice.chosen:
        return []
    heading = (
        f"For comparison, {other.name}, which needs no clock and costs {cost_in_words(other)}:"
    )
    return ["", heading, other.rule.describe()]


def cautions(rule: Rule, system: System) -> list[str]:
    """What the model shows to be wrong with a rule that was not made as advice."""
    rows = rule._table.rows
    own = {label.part.name: label.part for label in rows.labels}.values()
    true = [part for part in rule_parts(system) if part.conditions > (part.spares is None)]
    if [_shape(part) for part in own] != [_shape(part) for part in true]:
        return []
    lines = [
        f"Caution: {part.name} has {part.spares:,} spares; the rule assumes {assumed.spares:,}."
        for assumed, part in zip(own, true, strict=True)
        if assumed.spares != part.spares
    ]
    if not why_unsolvable(system):
        names = {rows.labels[found.row].part.name: None for found in left_standing(rule, system)}
        lines += [
            f"Caution: the rule can leave an outage of {name} standing that is well worth ending."
            for name in names
        ]
    return lines + ["`cbm-gym solve` prints a rule that is fitted to the model."] * bool(lines)


def _shape(part: RulePart) -> tuple[int, int, bool]:
    return part.count, part.conditions, part.spares is None


def _example(rule: Rule, example: np.ndarray, system: System) -> list[str]:
    _, counts, columns = SavingsRule(system, rule.starts)._read(example)
    if np.count_nonzero(counts) > _MOST_IN_EXAMPLE:
        return []
    when = "an unscheduled opportunity" if example[-2] else "a scheduled opportunity"
    if example[-2] and len(rule.starts) > 1:
        when += f" with {figure(significant(example[-1] * system.period, 1))} left"
    conditions = example[:-2].astype(int).tolist()
    worn = describe.components_in_words(conditions, describe.worn(conditions, system), system)
    replaced = describe.components_in_words(conditions, rule(example).tolist(), system)
    lines = ["", f"Example: {when}, and {worn or 'nothing'} worn."]
    if isinstance(rule, SavingsRule):
        lines += decision_in_words(rule._table, counts, columns)
    return [*lines, f"  So replace {replaced or 'nothing'}."]
