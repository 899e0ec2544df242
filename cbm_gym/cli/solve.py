"""`cbm-gym solve`."""

from cbm_gym.cli.options import (
    JsonFlag,
    PlotOption,
    ScenarioArgument,
    SetOption,
    load_model,
    title_of,
)
from cbm_gym.reports.terminal import say, say_json


def solve(
    scenario: ScenarioArgument,
    settings: SetOption = None,
    plot: PlotOption = None,
    json: JsonFlag = False,
) -> None:
    """State the optimal policy, its cost and its saving over the simple rules."""
    from cbm_gym.problems import problem_of

    best = problem_of(load_model(scenario, settings)).solver.solve()
    if plot:
        from cbm_gym.io import plotting

        plotting.save(best._plot(title_of(scenario, settings)), plot)
    if json:
        say_json(best._document())
        return
    say(best._text())
    if plot:
        say(f"\nPlot: {plot}")
