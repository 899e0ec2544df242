"""`cbm-gym score`."""

import contextlib
import sys
from typing import Annotated

import typer

from cbm_gym.cli.options import (
    JsonFlag,
    PlotOption,
    ScenarioArgument,
    SeedOption,
    SetOption,
    load_model,
    title_of,
)
from cbm_gym.reports.terminal import say, say_json

_POLICY = "A baseline's name, a run folder, a policy file, an SB3 zip or module:name."


def score(
    scenario: ScenarioArgument,
    policy: Annotated[str, typer.Argument(metavar="POLICY", help=_POLICY)],
    settings: SetOption = None,
    stochastic: Annotated[
        bool, typer.Option("--stochastic", help="Score an SB3 zip on its sampled actions.")
    ] = False,
    decisions: Annotated[
        int | None, typer.Option(help="How long to simulate an agent with memory.")
    ] = None,
    seed: SeedOption = 0,
    plot: PlotOption = None,
    json: JsonFlag = False,
) -> None:
    """Score a policy exactly against the optimum. An agent with memory is simulated."""
    from cbm_gym.reports.summaries import say_result
    from cbm_gym.training.run import EVALUATION_SEEDS, evaluate
    from cbm_gym.training.saved import open_policy

    model = load_model(scenario, settings)
    with contextlib.redirect_stdout(sys.stderr):
        opened = open_policy(policy, model, seed, network=stochastic)
        # The draws that `train` evaluates on, so that a run scores the same here as it did there.
        result = evaluate(opened, model, EVALUATION_SEEDS + seed, decisions, not stochastic)
    if plot:
        from cbm_gym.reports import plots

        plots.save_result(plot, policy, title_of(scenario, settings), result, model, [])
    if json:
        say_json(result)
        return
    say_result(policy, result, model)
    if plot:
        say(f"\nPlot: {plot}")
