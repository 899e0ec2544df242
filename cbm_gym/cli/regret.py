"""`cbm-gym regret`."""

from typing import Annotated, Any

import typer

import cbm_gym
from cbm_gym.cli.options import (
    JsonFlag,
    ScenarioArgument,
    SeedOption,
    SetOption,
    load_model,
    title_of,
)
from cbm_gym.cli.runs import OutOption, StepsOption, finish, run_folder
from cbm_gym.model.scenarios import load_component
from cbm_gym.reports.terminal import progress
from cbm_gym.training import STEPS

_SHAPE = 2.0
_AGENT = "prior-mean, plug-in, thompson, optimistic, ppo-posterior, a run folder or module:name."


def regret(
    scenario: ScenarioArgument,
    agent: Annotated[str, typer.Option(help=_AGENT)] = "plug-in",
    shape: Annotated[
        float | None,
        typer.Option(help=f"Of the Gamma priors; {_SHAPE:g} by default. More is surer."),
    ] = None,
    draws: Annotated[int, typer.Option(help="How many times the rates are drawn.")] = 3000,
    decisions: Annotated[int, typer.Option(help="How many decisions each draw lasts.")] = 1000,
    draw_unscheduled_rate: Annotated[
        bool, typer.Option("--draw-unscheduled-rate", help="Make that rate unknown too.")
    ] = False,
    seed: SeedOption = 0,
    steps: StepsOption = STEPS,
    out: OutOption = None,
    settings: SetOption = None,
    json: JsonFlag = False,
) -> None:
    """Measure the price of not knowing the rates. A learner is trained across draws first."""
    from cbm_gym.training.loading import learner_or_finished

    loaded = load_model(scenario, settings)
    if not isinstance(loaded, cbm_gym.Prior):
        model = load_component(loaded, "Learning unknown rates")
        prior = cbm_gym.Prior(model, _SHAPE if shape is None else shape, draw_unscheduled_rate)
    elif loaded.periods is not None:
        raise cbm_gym.InputError(
            "This scenario has periods. Remove them, or use cbm-gym score or cbm-gym train to "
            "compare with the Bayes optimum."
        )
    elif shape is not None or draw_unscheduled_rate:
        raise cbm_gym.InputError("This scenario states its own prior. Change it with --set.")
    else:
        prior = loaded
    sizes: dict[str, Any] = {"draws": draws, "decisions_per_draw": decisions}
    with run_folder(out, scenario, agent, "regret", f"seed{seed}") as folder:
        with progress(f"Playing {agent}", 1) as advance:
            found = learner_or_finished(agent)
            run = cbm_gym.train(found, prior, steps, seed, name=agent, progress=advance, **sizes)
        finish(run, folder, title_of(scenario, settings), json)
