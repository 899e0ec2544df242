"""What the commands that write a run folder share."""

import contextlib
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cbm_gym.io import files
from cbm_gym.reports.terminal import say_json

if TYPE_CHECKING:
    from cbm_gym.training.run import Run

INTERRUPTED = 130

StepsOption = Annotated[int, typer.Option(min=1, help="The learner's budget of decisions.")]
OutOption = Annotated[
    Path | None, typer.Option(help="A new folder for the run. By default, one under runs/.")
]


def run_folder(out: Path | None, *labels: str) -> contextlib.AbstractContextManager[Path]:
    """Claimed before the work starts, so that a folder we cannot write costs no training."""
    from cbm_gym.training.run_folder import claimed

    name = "-".join(re.sub(r"[^\w-]+", "-", Path(label).stem)[:40] for label in labels)
    return claimed(out or files.unused_path(Path("runs", name)))


def finish(run: "Run", folder: Path, title: str, json: bool) -> None:
    from cbm_gym.io import plotting
    from cbm_gym.reports import summaries
    from cbm_gym.training import run_folder as saved
    from cbm_gym.training.run import plot_run

    saved.save_run(run, folder)
    plotting.save(plot_run(run, title), folder / saved.PLOT)
    if json:
        say_json(summaries.run_document(run, folder))
    else:
        summaries.say_run(run, folder)
    if run.interrupted:
        raise typer.Exit(INTERRUPTED)
