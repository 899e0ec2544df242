"""The commands' plots."""

from pathlib import Path

from cbm_gym.io.text import amount, percent, printable
from cbm_gym.model.component import Model
from cbm_gym.reports import drawing
from cbm_gym.reports.summaries import rivals
from cbm_gym.scoring.score import Score
from cbm_gym.scoring.simulate import Simulation
from cbm_gym.scoring.solve import Solution, solve
from cbm_gym.scoring.unknown_rates import Regret
from cbm_gym.training.lesson import CurvePoint


def _short(name: str) -> str:
    return printable(Path(name).name)[:40]


def save_solution(path: Path, best: Solution, scenario: str) -> None:
    model, plan = best.model, best.policy
    title = f"The optimal policy for {_short(scenario)}: cost {amount(best.cost)}"
    if model.sensor:
        from cbm_gym.exact.sensor.last_reading import best_of_last_reading

        plan, cost = best_of_last_reading(model)
        title = f"The best policy of the last reading for {_short(scenario)}: cost {amount(cost)}"
    figure = drawing.new_figure(7, min(2.4 + 0.3 * model.conditions, 8))
    drawing.draw_policy(figure.add_subplot(), plan, model)
    drawing.set_title(figure, title)
    drawing.save_figure(figure, path)


def save_result(
    path: Path,
    name: str,
    scenario: str,
    result: Score | Simulation,
    model: Model,
    curve: list[CurvePoint],
) -> None:
    best, exact, learnt = solve(model), isinstance(result, Score), len(curve) > 1
    figure = drawing.new_figure(5.5 + 4 * (exact + learnt), 3.8)
    panels = iter(figure.subplots(1, 1 + exact + learnt, squeeze=False)[0])
    if isinstance(result, Score):
        optimal = None if model.sensor else best.policy
        drawing.draw_policy(next(panels), result.policy, model, optimal)
    if learnt:
        decisions, gaps = [p.decisions for p in curve], [p.gap for p in curve]
        drawing.draw_curve(next(panels), decisions, gaps, best.headroom)
    costs = rivals(_short(name), result, model)
    drawing.draw_gaps(next(panels), {label: best.gap(cost) for label, cost in costs.items()})
    gap = f"{percent(result.gap)} above the optimum"
    gap = f"{gap}, scored exactly" if exact and not model.sensor else f"about {gap}"
    drawing.set_title(figure, f"{_short(name)} on {_short(scenario)}: {gap}")
    drawing.save_figure(figure, path)


def save_regret(path: Path, name: str, scenario: str, regret: Regret) -> None:
    figure = drawing.new_figure(7, 4)
    drawing.draw_regret(figure.add_subplot(), regret)
    title = f"{_short(name)} on {_short(scenario)} with unknown rates: gap {percent(regret.gap)}"
    drawing.set_title(figure, title)
    drawing.save_figure(figure, path)
