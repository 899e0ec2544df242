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
from cbm_gym.cli.runs import STEPS, OutOption, StepsOption, finish, run_folder
from cbm_gym.io.text import amount, percent
from cbm_gym.reports.terminal import progress, say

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
    from cbm_gym.model.prior import Prior
    from cbm_gym.reports import plots
    from cbm_gym.scoring.unknown_rates import Regret, check_size
    from cbm_gym.training import saved
    from cbm_gym.training.agents import Baseline, is_learner
    from cbm_gym.training.run import train

    prior = Prior(load_model(scenario, settings), shape, draw_unscheduled_rate)
    check_size(draws, decisions)
    with run_folder(out, scenario, agent, "regret", f"seed{seed}") as folder:
        with progress(f"Playing {agent}", 1000) as advance:
            learns = is_learner(agent)
            finished = Baseline(lambda *told: saved.open_policy(agent, *told), unknown_rates=True)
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
    plots.save_regret(folder / saved.PLOT, agent, title_of(scenario, settings), result)
    if not json:
        low, high = map(percent, result.gap_interval)
        say(f"Gap of {agent}: {percent(result.gap)} (95% interval {low} to {high}).")
        say(
            f"That is a regret of {amount(result.regret)} per unit of time, over a mean optimal "
            f"cost of {amount(result.optimal_cost)}, in {result.draws:,} draws of {decisions:,} "
            "decisions."
        )
    finish(run, folder, json)
