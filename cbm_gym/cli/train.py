"""`cbm-gym train`."""

from typing import Annotated

import typer

from cbm_gym.cli.options import (
    JsonFlag,
    ScenarioArgument,
    SeedOption,
    SetOption,
    load_model,
    title_of,
)
from cbm_gym.cli.runs import STEPS, OutOption, StepsOption, finish, run_folder
from cbm_gym.reports.terminal import progress


def train(
    scenario: ScenarioArgument,
    agent: Annotated[
        str, typer.Option(help="ppo, dqn, q-learning, lspi, another installed one, or module:name.")
    ] = "ppo",
    seed: SeedOption = 0,
    steps: StepsOption = STEPS,
    out: OutOption = None,
    settings: SetOption = None,
    json: JsonFlag = False,
) -> None:
    """Train an agent, score it exactly, and plot it. Ctrl-C keeps what was learnt."""
    model = load_model(scenario, settings)
    with (
        run_folder(out, scenario, agent, f"seed{seed}") as folder,
        progress(f"Training {agent}", steps) as advance,
    ):
        from cbm_gym.training import run as running
        from cbm_gym.training import saved

        run = running.train(agent, model, steps, seed, advance)
        saved.save_run(run, folder)
        advance(run.decisions if run.interrupted else steps)

    from cbm_gym.reports import plots, summaries
    from cbm_gym.scoring.unknown_rates import Regret

    assert not isinstance(run.result, Regret)
    plots.save_result(
        folder / saved.PLOT, agent, title_of(scenario, settings), run.result, model, run.curve
    )
    if not json:
        summaries.say_result(agent, run.result, model)
    finish(run, folder, json)
