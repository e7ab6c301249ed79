import datetime

import openpyxl
import pytest

from app.readers.measurements import Measurements, read_measurements
from app.readers.series import SeriesOptions
from app.readers.text import ReadError


def read(folder, text, sigma=None, **keys):
    (folder / "seen.csv").write_text(text, "utf-8")
    return read_measurements(folder / "seen.csv", SeriesOptions(**keys), sigma)


@pytest.mark.parametrize(
    "text",
    [
        "t,c\n0.5,\n1,<0.01\n2.5,0.8\n2.5,0.7\n3,NA\n2,0\n4,-\n",
        "t;c\n0,5;\n1;< 0,01\n2,5;0,8\n2,5;0,7\n;\n2;0\n",
        "1\t≤0.01\n2.5\t0.8\n2.5\t0.7\n3\t\n2\t0\n",
    ],
)
def test_gaps_are_skipped_and_limits_repeats_and_any_order_are_read(tmp_path, text):
    limits = (True, False, False, False)
    assert read(tmp_path, text) == Measurements(
        (1, 2.5, 2.5, 2), (0.01, 0.8, 0.7, 0), (1,) * 4, limits
    )


def test_wells_of_one_workbook_have_their_own_dates_and_errors(tmp_path):
    book, start = openpyxl.Workbook(), datetime.datetime(2024, 1, 1)
    book.active.append(["date", "MW1", "MW2", "sd"])
    for day, *row in [(3, 1.5, None, None), (11, None, "<0.5", None), (21, 2, 7, 0.25)]:
        book.active.append([start.replace(day=day), *row])
    book.save(tmp_path / "wells.xlsx")
    first, second = (
        read_measurements(
            tmp_path / "wells.xlsx", SeriesOptions(name, start=start, unit="d"), sigma
        )
        for name, sigma in (("MW1", None), ("MW2", "sd"))
    )
    assert first == Measurements((2, 20), (1.5, 2), (1, 1), (False, False))
    assert second == Measurements((10, 20), (0.5, 7), (0.5, 0.25), (True, False))


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("2,n.d.,1", 'line 3: "n.d." is no measured value; write a detection limit'),
        ("2,>500,1", '">500" is no measured value'),
        ("2,-9999,1", "a mark for no data"),
        (",3,1", "its time is empty"),
        ("2,3,", "its sigma is empty"),
        ("2,3,0", "give one above 0"),
    ],
)
def test_what_is_no_measurement_is_refused(tmp_path, row, message):
    with pytest.raises(ReadError, match=message):
        read(tmp_path, f"t,c,sd\n1,2,1\n{row}\n4,5,1\n", "sd")
