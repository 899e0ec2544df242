"""`cbm-gym score`."""

import contextlib
import sys
from pathlib import Path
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

_POLICY = (
    "A baseline's name, a run folder (ours or rl-zoo3's), a policy file, an SB3 zip or module:name."
)


def score(
    scenario: ScenarioArgument,
    policy: Annotated[str, typer.Argument(metavar="POLICY", help=_POLICY)],
    settings: SetOption = None,
    stochastic: Annotated[
        bool, typer.Option("--stochastic", help="Score an SB3 zip on its sampled actions.")
    ] = False,
    decisions: Annotated[
        int | None, typer.Option(help="How long to simulate what has no exact score.")
    ] = None,
    normalizer: Annotated[
        Path | None, typer.Option(help="An SB3 zip's VecNormalize file, if it is not beside it.")
    ] = None,
    seed: SeedOption = 0,
    plot: PlotOption = None,
    json: JsonFlag = False,
) -> None:
    """Score a policy exactly against the optimum. What has no exact score is simulated."""
    from cbm_gym.model.environments import as_environment
    from cbm_gym.problems import problem_of
    from cbm_gym.reports.summaries import say_result, say_rule
    from cbm_gym.scoring.adapters.wrapped import as_agent
    from cbm_gym.training.loading import open_policy
    from cbm_gym.training.run import EVALUATION_SEEDS, evaluate

    model = load_model(scenario, settings)
    with contextlib.redirect_stdout(sys.stderr):
        opened = open_policy(policy, model, seed, stochastic, normalizer)
        agent = as_agent(opened, problem_of(model), as_environment(scenario), not stochastic)
        # The draws that `train` evaluates on, so that a run scores the same here as it did there.
        result = evaluate(agent, EVALUATION_SEEDS + seed, decisions)
    if plot:
        from cbm_gym.io import plotting
        from cbm_gym.scoring.plot import plot_result

        table = getattr(result, "policy", None)
        plotting.save(plot_result(result, table, policy, title_of(scenario, settings)), plot)
    if json:
        say_json(result)
        return
    say_result(policy, result)
    say_rule(opened, model)
    if plot:
        say(f"\nPlot: {plot}")
