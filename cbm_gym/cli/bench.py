"""`cbm-gym bench`."""

import contextlib
import signal
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cbm_gym.cli.options import JsonFlag, SetOption, parse_settings
from cbm_gym.cli.runs import INTERRUPTED
from cbm_gym.io import files
from cbm_gym.io.checks import InputError
from cbm_gym.reports.terminal import progress, say, say_json, say_table

if TYPE_CHECKING:
    from cbm_gym.benchmark.store import Store

PAGE, TABLE = "report.html", "runs.csv"
MAX_WORKERS = 1024


def _listed(what: str) -> typer.models.OptionInfo:
    return typer.Option(help=f"{what} With commas between; by default, the protocol's.")


def bench(
    agents: Annotated[str | None, _listed("Installed agents, or module:name.")] = None,
    scenarios: Annotated[str | None, _listed("Names or files.")] = None,
    tracks: Annotated[str | None, _listed("exact, sensor or unknown-rates.")] = None,
    seeds: Annotated[int | None, typer.Option(help="How many seeds. By default, ten.")] = None,
    steps: Annotated[
        int | None, typer.Option(help="Each learner's decisions. By default, the protocol's.")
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
    settings: SetOption = None,
    json: JsonFlag = False,
) -> None:
    """Rank agents against the optimum. The same command again does only what is missing."""
    from cbm_gym.benchmark import dispatch
    from cbm_gym.benchmark.protocol import PROTOCOL, Settings, plan_jobs
    from cbm_gym.benchmark.store import Store
    from cbm_gym.scoring.play import usable_cores

    if workers and scheduler:
        raise InputError("--workers counts local processes. Leave it out with --scheduler.")
    shared = Settings(PROTOCOL["steps"] if steps is None else steps, tuning)
    store, count = Store(out, shared), PROTOCOL["seeds"] if seeds is None else seeds
    named = _names("--agents", agents), _names("--scenarios", scenarios), _names("--tracks", tracks)
    with contextlib.redirect_stdout(sys.stderr):
        jobs = plan_jobs(shared, count, *named, overrides=parse_settings(settings))
    missing = store.missing(jobs)
    store.claim()
    print(f"{len(jobs) - len(missing)} of {len(jobs)} runs are already in place.", file=sys.stderr)
    failed = False
    if missing:
        outcomes = (
            dispatch.locally(missing, workers or usable_cores())
            if scheduler is None
            else dispatch.on_cluster(missing, scheduler)
        )
        # `timeout` and `scancel` send this, and the runs in hand must be called off.
        handler = signal.signal(signal.SIGTERM, signal.default_int_handler)
        try:
            with progress("Running", len(missing)) as advance, contextlib.closing(outcomes):
                for done, (job, outcome) in enumerate(outcomes, 1):
                    store.save(job, outcome)
                    failed |= bool(outcome.error)
                    advance(done)
        except KeyboardInterrupt:
            print("Finished runs are saved. The same command does the rest.", file=sys.stderr)
            raise typer.Exit(INTERRUPTED) from None
        finally:
            signal.signal(signal.SIGTERM, handler)
    _report(store, json)
    if failed:
        raise typer.Exit(1)


def _names(option: str, text: str | None) -> list[str]:
    names = [name.strip() for name in (text or "").split(",") if name.strip()]
    if text is not None and not names:
        raise InputError(f"{option} is empty. Name at least one, or leave the option out.")
    return names


def _report(store: "Store", json: bool) -> None:
    from cbm_gym.benchmark import standings
    from cbm_gym.reports.leaderboard import page, tables

    records, folder = store.records(), store.folder
    boards = standings.boards(records, store.settings)
    files.write(folder / TABLE, tables.to_csv(records), replace=True)
    files.write(folder / PAGE, page.page(boards, records, store.settings), replace=True)
    if json:
        runs = tables.run_rows(records)
        say_json({**vars(store.settings), "out": folder, "tracks": boards, "runs": runs})
        return
    for board in boards:
        say(f"Track: {board.track}\n{tables.about(board)}")
        for table in tables.headline(board):
            say(f"\n{table.title}")
            say_table(table.header, table.rows)
        say()
    if (failed := tables.failures(records)).rows:
        say(f"{failed.title}, which the same command tries again. Each has a failed.json.")
        say_table(failed.header, failed.rows, labels=len(failed.header))
        say()
    say(f"Report: {folder / PAGE}\nEvery run: {folder / TABLE}")
