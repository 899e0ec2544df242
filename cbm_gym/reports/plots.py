"""The plot of a solution, a score and a run."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from matplotlib.figure import Figure

from cbm_gym.io import files
from cbm_gym.io.text import amount, percent, printable
from cbm_gym.model.prior import Prior
from cbm_gym.model.scenarios import built_in, load
from cbm_gym.model.system import AnyModel, System
from cbm_gym.reports import drawing
from cbm_gym.reports.summaries import rivals
from cbm_gym.scoring.score import Score, score
from cbm_gym.scoring.simulate import Simulation
from cbm_gym.scoring.solve import AnySolution, solve

if TYPE_CHECKING:
    from cbm_gym.training.lesson import CurvePoint
    from cbm_gym.training.run import Run


def _short(name: str) -> str:
    return printable(Path(name).name)[:40]


def _title(model: AnyModel, scenario: str | None) -> str:
    return _short(scenario or next((n for n in built_in() if load(n) == model), "this model"))


def of_solution(best: AnySolution, scenario: str | None = None) -> Figure:
    model = best.model
    what = "The best policy of the last reading" if model.sensor else "The optimal policy"
    cost = score(best.memoryless_policy, model).cost if model.sensor else best.cost
    if isinstance(model, System):
        from cbm_gym.reports import system_drawing  # It loads numba and SciPy.

        figure = drawing.new_figure(11, 4.4)
        habits = system_drawing.habits_of(solve(model).policy, model)
        left, right = figure.subplots(1, 2, width_ratios=(3, 2))
        system_drawing.draw_workload(left, habits)
        system_drawing.draw_priorities(right, habits)
    else:
        figure = drawing.new_figure(7, min(2.4 + 0.3 * model.conditions, 8))
        drawing.draw_policy(figure.add_subplot(), solve(model).memoryless_policy, model)
    drawing.set_title(figure, f"{what} for {_title(model, scenario)}: cost {amount(cost)}")
    return figure


def of_result(
    result: Score | Simulation,
    name: str | None = None,
    scenario: str | None = None,
    curve: "list[CurvePoint] | None" = None,
) -> Figure:
    model, curve, name = result.model, curve or [], name and _short(name)
    best, exact, learnt = solve(model), isinstance(result, Score), len(curve) > 1
    figure = drawing.new_figure(5.5 + 4 * (exact + learnt), 3.8)
    panels = iter(figure.subplots(1, 1 + exact + learnt, squeeze=False)[0])
    plan: Any = result.policy if isinstance(result, Score) else None
    if exact and isinstance(model, System):
        from cbm_gym.reports import system_drawing

        system_drawing.draw_workload(next(panels), system_drawing.habits_of(plan, model))
    elif exact and not isinstance(model, System):
        optimal = None if model.sensor else solve(model).memoryless_policy
        drawing.draw_policy(next(panels), plan, model, optimal)
    if learnt:
        decisions, gaps = [p.decisions for p in curve], [p.gap for p in curve]
        drawing.draw_curve(next(panels), decisions, gaps, best.headroom)
    costs = rivals(name, result)
    drawing.draw_gaps(next(panels), {label: best.gap(cost) for label, cost in costs.items()})
    gap = f"{percent(result.gap)} above the optimum"
    gap = f"{gap}, scored exactly" if exact and not model.sensor else f"about {gap}"
    drawing.set_title(figure, f"{name or 'This policy'} on {_title(model, scenario)}: {gap}")
    return figure


def of_run(run: "Run", scenario: str | None = None) -> Figure:
    if isinstance(run.result, Score | Simulation):
        return of_result(run.result, run.agent, scenario, run.curve)
    assert isinstance(run.problem, Prior)
    figure = drawing.new_figure(7, 4)
    drawing.draw_regret(figure.add_subplot(), run.result)
    title = f"{_short(run.agent)} on {_title(run.problem.model, scenario)} with unknown rates"
    drawing.set_title(figure, f"{title}: gap {percent(run.result.gap)}")
    return figure


def save(figure: Figure, path: Path) -> None:
    files.write(path, drawing.rendered(figure, path.suffix[1:].lower()))
