"""`cbm-gym solve`."""

from typing import TYPE_CHECKING

from cbm_gym.cli.options import (
    JsonFlag,
    PlotOption,
    ScenarioArgument,
    SetOption,
    load_model,
    title_of,
)
from cbm_gym.reports.terminal import say, say_json

if TYPE_CHECKING:
    from cbm_gym.core.solution import AnySolution
    from cbm_gym.problems.system.unsolved import UnsolvedSystem


def solve(
    scenario: ScenarioArgument,
    settings: SetOption = None,
    plot: PlotOption = None,
    json: JsonFlag = False,
) -> None:
    """State the optimal policy, its cost and its saving, or for a large system a good rule."""
    from cbm_gym.model.system import System
    from cbm_gym.problems import problem_of

    model = load_model(scenario, settings)
    solver = problem_of(model).solver
    best: AnySolution | UnsolvedSystem
    if isinstance(model, System) and solver.why_no_optimum:
        from cbm_gym.problems.system import unsolved

        best = unsolved.UnsolvedSystem(model)
    else:
        best = solver.solve()
    if plot:
        from cbm_gym.io import plotting

        plotting.save(best._plot(title_of(scenario, settings)), plot)
    if json:
        say_json(best._document())
        return
    say(best._text())
    if plot:
        say(f"\nPlot: {plot}")
