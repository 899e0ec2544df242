"""`cbm-gym bench`."""

from pathlib import Path
from typing import Annotated

import typer

from cbm_gym.benchmark.protocol import TRACKS
from cbm_gym.cli.options import JsonFlag, SetOption, parse_settings
from cbm_gym.io.checks import InputError
from cbm_gym.reports.terminal import progress

MAX_WORKERS = 1024


def _listed(what: str) -> typer.models.OptionInfo:
    return typer.Option(help=f"{what} With commas between; by default, the protocol's.")


def bench(
    agents: Annotated[str | None, _listed("Installed agents, or module:name.")] = None,
    scenarios: Annotated[str | None, _listed("Names or files.")] = None,
    tracks: Annotated[str | None, _listed(f"Any of {', '.join(TRACKS)}.")] = None,
    seeds: Annotated[
        int | None, typer.Option(help="How many seeds. By default, each track's own.")
    ] = None,
    steps: Annotated[
        int | None,
        typer.Option(help="Each learner's decisions, or a log's. By default, each track's own."),
    ] = None,
    tuning: Annotated[
        bool, typer.Option("--tuning", help="Use the tuning seeds, not the reporting ones.")
    ] = False,
    out: Annotated[Path, typer.Option(help="The results' folder.")] = Path("runs/bench"),
    workers: Annotated[
        int | None, typer.Option(min=1, max=MAX_WORKERS, help="Local processes; one per core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Use this Dask cluster.")
    ] = None,
    timeout: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="Fail a run after this long. By default, six hours."),
    ] = None,
    settings: SetOption = None,
    json: JsonFlag = False,
) -> None:
    """Rank agents against the optimum. The same command again does only what is missing."""
    from cbm_gym.benchmark.dispatch import Workers
    from cbm_gym.benchmark.jobs import Request
    from cbm_gym.benchmark.runner import complete
    from cbm_gym.benchmark.settings import Settings
    from cbm_gym.benchmark.store import Store
    from cbm_gym.reports.leaderboard.report import report

    named = _names("--agents", agents), _names("--scenarios", scenarios), _names("--tracks", tracks)
    request = Request(*named, parse_settings(settings), seeds)
    store = Store(out, Settings(steps, tuning))
    ending = complete(store, request, Workers(workers, scheduler, timeout), progress)
    report(store, json)
    raise typer.Exit(ending.value)


def _names(option: str, text: str | None) -> list[str]:
    names = [name.strip() for name in (text or "").split(",") if name.strip()]
    if text is not None and not names:
        raise InputError(f"{option} is empty. Name at least one, or leave the option out.")
    return names
