"""The `cbm-gym` command. A command's module imports heavy packages only once it runs."""

import sys

import typer

from cbm_gym.checks import InputError
from cbm_gym.cli import fit
from cbm_gym.cli.output import printable

app = typer.Typer(
    help="Maintenance policies, scored exactly against the true optimum.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


@app.callback()
def _group() -> None:
    pass


app.command()(fit.fit)


def main() -> None:
    try:
        app(prog_name="cbm-gym")
    except InputError as error:
        print(f"Error: {printable(str(error))}", file=sys.stderr)
        sys.exit(2)
