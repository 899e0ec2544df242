"""`cbm-gym regret`."""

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
from cbm_gym.cli.output import progress, say
from cbm_gym.cli.runs import STEPS, OutOption, StepsOption, finish, run_folder
from cbm_gym.figures import amount, percent

_AGENT = "prior-mean, plug-in, thompson, optimistic, ppo-posterior, a run folder or module:name."


def regret(
    scenario: ScenarioArgument,
    agent: Annotated[str, typer.Option(help=_AGENT)] = "plug-in",
    shape: Annotated[float, typer.Option(help="Of the Gamma priors. More is surer.")] = 2.0,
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
    from cbm_gym.cli import pictures
    from cbm_gym.training import saved
    from cbm_gym.training.agents import BayesianBaseline, is_learner
    from cbm_gym.training.run import train
    from cbm_gym.uncertain.prior import Prior
    from cbm_gym.uncertain.regret import Regret, check_size

    prior = Prior(load_model(scenario, settings), shape, draw_unscheduled_rate)
    check_size(draws, decisions)
    with run_folder(out, scenario, agent, "regret", f"seed{seed}") as folder:
        with progress(f"Playing {agent}", 1000) as advance:
            learns = is_learner(agent)
            finished = BayesianBaseline(lambda prior, seed: saved.open_policy(agent, prior, seed))
            run = train(
                agent,
                prior,
                steps,
                seed,
                lambda done: advance(800 * done // steps),
                found=None if learns else finished,
                draws=draws,
                decisions_per_draw=decisions,
                drawing=lambda done: advance(800 * learns + (1000 - 800 * learns) * done // draws),
            )
        saved.save_run(run, folder)
    result = run.result
    assert isinstance(result, Regret)
    pictures.save_regret(folder / saved.PLOT, agent, title_of(scenario, settings), result)
    if not json:
        low, high = map(percent, result.gap_interval)
        say(f"Gap of {agent}: {percent(result.gap)} (95% interval {low} to {high}).")
        say(
            f"That is a regret of {amount(result.regret)} per unit of time, over a mean optimal "
            f"cost of {amount(result.optimal_cost)}, in {result.draws:,} draws of {decisions:,} "
            "decisions."
        )
    finish(run, folder, json)
