"""What `cbm-gym solve` gives for a system beyond the solver. It loads numba and SciPy."""

from typing import TYPE_CHECKING, Any

from cbm_gym.core.solution import DOCUMENTED
from cbm_gym.io.progress import waiting
from cbm_gym.io.text import amount, percent, significant
from cbm_gym.model.system import System, corrective_cost
from cbm_gym.problems.system.display import advice_text, describe
from cbm_gym.problems.system.rules import racing
from cbm_gym.problems.system.rules.advice import Candidate, simulated_advice
from cbm_gym.problems.system.rules.limit_rule import LimitRule
from cbm_gym.problems.system.rules.savings_rule import SavingsRule
from cbm_gym.problems.system.rules.simple import best_simple_rule, simple_limits
from cbm_gym.problems.system.solver.process import why_too_large

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class UnsolvedSystem:
    """It has the text, the JSON and the plot of a solution. Its costs are simulated."""

    def __init__(self, system: System):
        racing.require_affordable(system)
        self._system = system
        with waiting("Fitting rules by simulation"):
            self._advice = simulated_advice(system)
            simple = LimitRule(system, *best_simple_rule(system).rule)
            self._simple_cost = racing.estimate(system, simple).cost

    def _text(self) -> str:
        system = self._system
        chosen, opportunistic, _ = self._advice
        lines = [
            "The optimum is unknown.",
            str(why_too_large(system)).replace(". ", ".\n"),
            "The rules were fitted to the model. Their costs are simulated, with 95% intervals.",
            f"A good simple rule costs about {amount(self._simple_cost)}, and running to failure "
            f"{amount(corrective_cost(system))}.",
        ]
        if end := racing.time_if_cut_short(system):
            lines.append(
                f"Each run starts new and ends at time {amount(significant(end))}, so the cost of "
                "parts that live longer is too low."
            )
        saving = ""
        if chosen is not opportunistic:
            fraction = percent(1 - chosen.cost / opportunistic.cost)
            saving = f", and saves about {fraction} on the opportunistic rule"
        lines += ["", advice_text.advice_in_words(self._advice, system, saving)]
        lines += advice_text.alternative_in_words(self._advice)
        return "\n".join([*lines, "", describe.parts_in_words(system)])

    def _document(self) -> dict[str, Any]:
        system = self._system
        chosen, opportunistic, _ = self._advice
        rule = chosen.rule
        return dict.fromkeys(DOCUMENTED) | {
            "simple_cost": self._simple_cost,
            "corrective_cost": corrective_cost(system),
            "model": system,
            "opportunistic_cost": opportunistic.cost,
            "opportunistic_cost_interval": _interval(opportunistic),
            "simple_limits": simple_limits(system),
            "policy": None,
            "rule": {
                "name": chosen.name,
                "cost": chosen.cost,
                "cost_interval": _interval(chosen),
                "text": rule.describe(),
                "policy": rule._document() if isinstance(rule, SavingsRule) else None,
            },
        }

    def _plot(self, title: str) -> "Figure":
        from cbm_gym.io import plotting

        chosen, opportunistic, _ = self._advice
        costs = {candidate.name: candidate.cost for candidate in (chosen, opportunistic)}
        figure = plotting.new_figure(7, 2.8)
        plotting.draw_costs(figure.add_subplot(), costs | {"a good simple rule": self._simple_cost})
        plotting.set_title(figure, f"Rules for {title}: simulated, with no known optimum")
        return figure


def _interval(candidate: Candidate) -> tuple[float, float]:
    return candidate.cost - candidate.margin, candidate.cost + candidate.margin
