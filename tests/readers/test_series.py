"""Time series in the forms that loggers, laboratories and spreadsheets give them."""

import io
import re
import zipfile
from datetime import UTC, datetime, time, timedelta, timezone

import numpy as np
import openpyxl
import pytest

from app.readers.series import SeriesOptions, parse_date, read_series
from app.readers.text import ReadError

DATED = {"start": datetime(2024, 2, 28), "unit": "h"}
VALUES = [0.5, 1250.25, -3]


@pytest.fixture(scope="module")
def series(folder):
    def read(content, **keys):
        (folder / "series").write_bytes(content.encode() if isinstance(content, str) else content)
        return [part.tolist() for part in read_series(folder / "series", SeriesOptions(**keys))]

    return read


ROWS = "0,0.5\n1.5,1250.25\n40,-3\n"
WIDE = "0,7,0.5\n1.5,,1250.25\n40,<0.1,-3\n"
NUMBERS = {
    "no titles": (ROWS, {}),
    "BOM and CRLF": ("\ufefft,c\r\n" + ROWS.replace("\n", "\r\n") + "\r\n,\r\n", {"column": "C"}),
    "UTF-16": (("t\tc\n" + ROWS.replace(",", "\t")).encode("utf-16"), {}),
    "Latin-1": (("t,a,Br µg/l\n" + WIDE).encode("latin-1"), {"column": "Br µg/l"}),
    "decimal commas": ("t;c\n0;0,5\n1,5;1.250,25\n40;-3", {}),
    "decimal commas, blanks": ("t c\n0 0,5\n1,5 1250,25\n40 -3", {}),
    "quotes": ('"t","c"\n"0","0.5"\n"1.5","1,250.25"\n"40","-3"', {}),
    "preamble": ("Test 2; well 3 4\n2024-05-01\nSerial,123\n\ntime,c\nd,mg/L\n" + ROWS, {}),
    "titles in a comment": ("# run 3\n# t,a,c\n" + WIDE, {"column": "c", "time": "t"}),
    "rows in comments": ("t,c\n# -1,9\n0,0.5 # first\n1.5,1250.25\n40,-3", {}),
    "a unit in the title": ("t,a,c (mg/L)\n" + WIDE, {"column": "c"}),
    "titles with #": ("t,Well #1,Well #2\n" + WIDE, {"column": "Well #2"}),
    "titles that are numbers": ("time,10,20\n" + WIDE, {"column": "20"}),
    "by number": (WIDE, {"column": 3}),
    "time last": ("c,t\n0.5,0\n1250.25,1.5\n-3,40", {"time": "t"}),
    "aligned": ("t (d)  Br total\n 0\t0.5\n1.5    1250.25\n 40\t-3", {"column": "Br total"}),
    "remarks": ("t,c,note\n0,0.5\n1.5,1250.25,dry, cold\n40,-3", {"column": "c"}),
    "tabs, gaps, remarks": ("0\t\t0.5\tpump 1 2\n1.5\t\t1250.25\t\n40\t\t-3\t", {"column": 3}),
    "a longer neighbour": ("t,c,u\n0,0.5,1\n1.5,1250.25,2\n40,-3,3\n,,4", {"column": "c"}),
    "numbers in a dated case": (ROWS, DATED),
}


@pytest.mark.parametrize(("content", "keys"), NUMBERS.values(), ids=NUMBERS)
def test_forms_of_text(series, content, keys):
    assert series(content, **keys) == [[0, 1.5, 40], VALUES]


MOMENTS = [datetime(2024, 3, 1, 0, 30), datetime(2024, 3, 14, 12), datetime(2024, 4, 2, 18, 45)]
DAYS, HOURS = [48, 360, 816], [48.5, 372, 834.75]  # 2024 is a leap year
DATES = ["%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%m/%d/%Y", "%d/%m/%y", "%d-%b-%y", "%B %d, %Y"]
DATES += ["%a %d %b %Y", "%Y%m%d"]
STAMPS = ["%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%d %H:%M:%S.%f+01:00", "%m/%d/%Y %I:%M %p", "%Y%m%d%H%M"]
STAMPS += ["%Y%m%dT%H%M%S", "%B %d, %Y %I:%M:%S %p", "%d.%m.%Y|%H:%M", "%H:%M|%Y-%m-%d"]
STAMPS += ["%m/%d/%Y|%I:%M|%p", "%Y%m%d|%H:%M"]


@pytest.mark.parametrize("form", DATES + STAMPS)
def test_forms_of_dates(series, form):
    for mark in ",;\t ":
        rows = "".join(f"{at:{form}}|{value}\n" for at, value in zip(MOMENTS, VALUES, strict=True))
        for titles in ("", "date|" + "x|" * form.count("|") + "c\n"):
            found = series((titles + rows).replace("|", mark), **DATED)
            assert found == [DAYS if form in DATES else HOURS, VALUES], (mark, titles)


@pytest.mark.parametrize(("titles", "column"), [("when a b", 3), ("date time a b", 4), ("", 4)])
def test_titles_tell_whether_a_clock_time_is_a_column(series, titles, column):
    text = f"{titles}\n2024-02-28 06:00 1 -1000\n2024-02-29 06:00 3 4\n"
    assert series(text, column=column, **DATED) == [[6, 30], [-1000, 4]]


@pytest.mark.parametrize(
    ("unit", "expected"), [("s", 126230400), ("min", 2103840), ("d", 1461), ("y", 4)]
)
def test_units(series, unit, expected):
    assert series("2028-02-28,1", **DATED | {"unit": unit})[0] == [expected]


def test_offsets_across_a_change_of_the_clocks(series):
    text = "2024-03-31T01:00+01:00,1\n2024-03-31T03:00+02:00,2\n"
    assert series(text, start=datetime(2024, 3, 31, tzinfo=UTC), unit="h")[0] == [0, 1]


def test_short_years_cross_a_century(series):
    found = series("31-Dec-99,1\n2-Jan-00,2", start=datetime(1999, 12, 30), unit="d")
    assert found[0] == [1, 3]


def test_a_title_confirms_the_models_own_times(series):
    assert series("elapsed,c\n45352,1\n45353,2", **DATED)[0] == [45352, 45353]


def test_a_long_record(series):
    random = np.random.default_rng(5)
    hours, values = np.cumsum(random.integers(1, 30, 450)).tolist(), random.lognormal(size=450)
    dates = [f"{DATED['start'] + timedelta(hours=h):%d/%m/%Y %H:%M}" for h in hours]
    text = "\n".join(f"{date};{value}" for date, value in zip(dates, values, strict=True))
    assert series(text.replace(".", ","), **DATED) == [hours, values.tolist()]


def workbook(**sheets):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(stream)
    return stream.getvalue()


def edited(content, old, new):
    stream = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(stream, "w") as target:
        for name in source.namelist():
            target.writestr(name, re.sub(old, new, source.read(name)))
    return stream.getvalue()


def test_date_cells_and_text_in_a_workbook(series):
    rows = [[None, MOMENTS[0], 0.5], [None, "14.03.2024 12:00", "1250,25"], [None, MOMENTS[2], -3]]
    content = workbook(notes=[["Well", 3]], data=[["Tracer test"], [], [None, "date", "c"], *rows])
    assert series(content, **DATED) == series(content, column=2, **DATED) == [HOURS, VALUES]


def test_a_sheet_by_name_with_clock_cells(series):
    rows = [[datetime(2024, 2, 28), time(0), 1], [datetime(2024, 2, 28), time(13, 30), 2.125]]
    content = workbook(a=[[0, 1]], Wells=rows)
    assert series(content, sheet="wells", **DATED) == [[0, 13.5], [1, 2.125]]
    with pytest.raises(ReadError, match='more than one sheet.*sheet = one of "a", "Wells"'):
        series(content)


def test_formulas_give_their_saved_results(series):
    content = workbook(a=[["t", "c"], [0, 1], [2, "=B2*7"]])
    assert series(edited(content, rb"<v ?/>|<v></v>", b"<v>7</v>")) == [[0, 2], [1, 7]]
    with pytest.raises(ReadError, match='sheet "a", row 3: .* formula without a saved result'):
        series(content)


def test_a_wrong_size_does_not_cut_a_sheet_short(series):
    content = edited(workbook(a=[[0, 1], [2, 3], [4, 5]]), b'ref="A1:B3"', b'ref="A1:B2"')
    assert series(content) == [[0, 2, 4], [1, 3, 5]]


GAPS = ["", "NA", "NaN", "#N/A", "-", "-9999", "-999.0", "-999.25", "9999", "1e30"]
REFUSALS = {
    **{f"gap {gap}": (f"t,c\n0,1\n1,{gap}\n2,3", {}, "line 3: .* a gap") for gap in GAPS},
    "gap in the first row": ("0,\n1,2\n2,3", {}, "line 1: .* a gap"),
    "gap between blanks": ("t a b\n0 1 2\n1 3\n2 4 5", {"column": "a"}, "line 3: .* gap"),
    "no first time": ("t,c\n,1\n1,2", {}, "line 2: .* gap"),
    "bad first time": ("t,c\nO,1\n1,2", {}, 'line 2: .*"O"'),
    "bad first time, blanks": ("t c\nO 1\n1 2", {}, 'line 2: .*"O"'),
    "bad first time, remarks": ("t c note\nO 1 dry\n1 2 wet", {"column": "c"}, 'line 2: .*"O"'),
    "a word for the first time": ("t,c\nstart time,1\n1,2", {}, 'line 2: .*"start time"'),
    "limit": ("0,<0.01\n1,2", {}, 'line 1: "<0.01" is a detection limit'),
    "limit between blanks": ("0 1\n1 < 0.01\n2 3", {}, "line 2: .*detection limit"),
    "not detected": ("0,1\n1,n.d.", {}, "line 2: .* detection limit"),
    "unsorted": ("0,1\n2,1\n1,1", {}, "line 3: .* sort the rows"),
    "repeated": ("0,1\n2,1\n2,1", {}, "line 3: .* repeated"),
    "thousands": ("0;1,250\n1;2", {}, "line 1: .* decimals or thousands"),
    "thousands point": ("0;0,5\n1;1.250", {}, "line 2: .* decimals or thousands"),
    "split thousands": ("t,c\n0,1\n1,1,250\n2,3", {"column": "c"}, "line 3: .* 3 cells"),
    "split decimals": ("t,c\n0,1,5\n1,2,5", {"column": 2}, "line 1: its titles do not fit"),
    "no rows": ("t,c\n", {}, "at least one row"),
    "empty": ("", {}, "at least one row"),
    "no choice": ("t,a,b\nd,g,g\n0,1,2", {}, 'column = one of "a", "b"'),
    "no such title": ("t,a\n0,1", {"column": "b"}, 'titled "b".* one of "a"'),
    "no such time": ("t,a\n0,1", {"time": "b"}, 'titled "b".* one of "t", "a"'),
    "the time as the value": ("0,1", {"column": 1}, "no column 1 of values"),
    "an index": (",date,c\n0,2024-03-01,5", {"column": "c"}, 'time = one of "date"'),
    "a total": ("t,c\n0,1\nTotal,1", {}, "line 3: .* total"),
    "two tables": ("t,c\n0,1\nt,c\n2,3", {"time": "t"}, 'line 3: its time "t"'),
    "no start": ("2024-03-01,1", {"unit": "d"}, "time.start.* time.unit"),
    "no unit": ("2024-03-01,1", {"start": DATED["start"]}, "time.start.* time.unit"),
    "compact, no start": ("20240301,1", {}, "time.start.* time.unit"),
    "either order": ("1/3/2024,1\n2/3/2024,1", DATED, "line 1: .* day or the month.* ISO"),
    "both orders": ("13/3/2024,1\n3/14/2024,1", DATED, "line 2: .* opposite orders"),
    "year first or last": ("24/03/01,1\n24/03/02,1", DATED, "first or last"),
    "no such day": ("2023-02-29,1\n2023-03-01,1", DATED, "line 1: .* calendar"),
    "no day": ("date,c\n2024-03,1\n2024-04,1", DATED, "line 2: .* whole date"),
    "serial numbers": ("45352,1\n45353,2", DATED, "serial number"),
    "Unix times": ("1709251200,1", DATED, "Unix time"),
    "clock times alone": ("12:00,1\n13:00,2", DATED, "without a date"),
    "two offsets": ("2024-03-01T00:00Z,1\n2024-04-01T00:00+01,2", DATED, "line 2: .* time.start"),
    "two zones": (
        "2024-03-01 00:00,EST,1\n2024-04-01 00:00,EDT,2",
        DATED | {"column": 3},
        'line 2: the "EDT"',
    ),
    "an odd clock": ("date,time,c\n2024-03-01,1230,1", DATED | {"column": 3}, "part of the time"),
    "a far clock": ("date,c,time\n2024-03-01,1,12:30", DATED | {"column": 2}, "part of the time"),
    "xls": (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", {}, "save it as .xlsx"),
    "xlsx, cut short": (b"PK\x03\x04\x14\x00", {}, "damaged"),
    "a sheet of a text": (ROWS, {"sheet": "a"}, "remove sheet"),
}


@pytest.mark.parametrize(("content", "keys", "message"), REFUSALS.values(), ids=REFUSALS)
def test_refusals(series, content, keys, message):
    with pytest.raises(ReadError, match=message):
        series(content, **keys)


def test_a_start_as_text():
    for text in ("2024-03-14", "14.3.2024", "3/14/2024", "March 14th, 2024", "14. März 2024"):
        assert parse_date(text) == datetime(2024, 3, 14)
    assert parse_date("2024-03-13 24:00") == parse_date("20240314") == datetime(2024, 3, 14)
    zone = timezone(-timedelta(hours=3.5))
    assert parse_date("2024-03-01 12:05 AM -03:30") == datetime(2024, 3, 1, 0, 5, tzinfo=zone)


@pytest.mark.parametrize("text", ["01.03.2024", "1-Mar-24", "March 2024", "tomorrow"])
def test_a_doubtful_start(text):
    with pytest.raises(ReadError, match="write ISO dates"):
        parse_date(text)


def test_a_measured_curve(data):
    path = data / "measured/glendale_tritium.csv"
    found = read_series(path, SeriesOptions())
    assert np.array_equal(found, np.loadtxt(path, delimiter=",", skiprows=1).T)


@pytest.mark.parametrize(
    ("heading", "factor"),
    [("time (d),c", 24), ("t_min,c", 1 / 60), ("Days,c", 24), ("time,c\nd,mg/L", 24), ("t,c", 1)],
)
def test_a_unit_over_the_times_is_converted_to_the_models(series, heading, factor):
    assert series(f"{heading}\n{ROWS}", unit="h")[0] == pytest.approx(
        [0, 1.5 * factor, 40 * factor]
    )
    assert series(f"{heading}\n{ROWS}")[0] == [0, 1.5, 40]
