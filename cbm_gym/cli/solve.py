"""`cbm-gym solve`."""

import cbm_gym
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
    from cbm_gym.reports import solutions

    best = cbm_gym.solve(load_model(scenario, settings))
    if plot:
        from cbm_gym.reports import plots

        plots.save(plots.of_solution(best, title_of(scenario, settings)), plot)
    if json:
        say_json(solutions.solution_with_policy(best))
        return
    solutions.say_solution(best)
    if plot:
        say(f"\nPlot: {plot}")
