"""What the commands that write a run folder share."""

import contextlib
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cbm_gym.io import files
from cbm_gym.io.checks import InputError
from cbm_gym.reports.terminal import say, say_json

if TYPE_CHECKING:
    from cbm_gym.training.run import Run

STEPS = 2_000_000
INTERRUPTED = 130

StepsOption = Annotated[int, typer.Option(min=1, help="The learner's budget of decisions.")]
OutOption = Annotated[
    Path | None, typer.Option(help="A new folder for the run. By default, one under runs/.")
]


@contextlib.contextmanager
def run_folder(out: Path | None, *labels: str) -> Iterator[Path]:
    """Claimed before the work starts, so that a folder we cannot write costs no training."""
    name = "-".join(re.sub(r"[^\w-]+", "-", Path(label).stem)[:40] for label in labels)
    folder = out or files.unused_path(Path("runs", name))
    try:
        made = [path for path in (folder, *folder.parents) if not path.exists()]
        if not made and (not folder.is_dir() or any(folder.iterdir())):
            files.refuse_existing(folder)
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(
            f"Cannot write {folder}: {error.strerror}. Choose another --out."
        ) from None
    try:
        yield folder
    finally:
        with contextlib.suppress(OSError):  # Only empty folders go.
            for path in made:
                path.rmdir()


def finish(run: "Run", folder: Path, json: bool) -> None:
    from cbm_gym.training import saved

    if json:
        document = files.plain(run)
        result = document.pop("result")
        if "draws" in result:  # For `regret`, decisions are those of a draw, as in its option.
            del document["decisions"]
        say_json({**result, **document, "out": folder})
    else:
        if run.interrupted:
            say(f"\nInterrupted after {run.decisions:,} decisions. What was learnt is kept.")
        names = sorted(path.name for path in folder.iterdir())
        say(f"\nSaved in {folder}: {', '.join(names)}")
        if run.decisions and not {saved.POLICY, saved.NETWORK} & set(names):
            say(f"The policy is not among them: {saved.WHAT_IS_SAVED}.")
    if run.interrupted:
        raise typer.Exit(INTERRUPTED)
