"""Downloads that went through a spreadsheet, which may have expected another language."""

from datetime import datetime, timedelta

import pytest

from hedgetree.services.domain.errors import InputError
from hedgetree.services.files.series.reader import SeriesOptions, read_series
from support.files import WINTER, assert_readings, moments, read, uneven, write_sheets

LINES = ["time,a,b", ',"Price (EUR/MWh, net)",MW', "2024-01-15 00:00,1.5,7", "2024-01-15 01:00,2,8"]


def read_sheet(folder, rows, **options):
    return read_series([write_sheets(folder, data=rows)], SeriesOptions(**options)).series


def quoted(line):
    return '"' + line.replace('"', '""') + '"'


@pytest.mark.parametrize(
    "saved",
    [
        lambda line: line + ";;",
        lambda line: quoted(line) + ";",
        lambda line: quoted(line) if '"' in line else line,
    ],
)
def test_lines_that_were_saved_as_one_cell(tmp_path, saved):
    series = read(tmp_path, list(map(saved, LINES)), column="a")
    assert_readings(series, WINTER, [1.5, 2])
    assert series.unit == "EUR/MWh"


def test_lines_in_a_sheets_first_column(tmp_path):
    assert_readings(read_sheet(tmp_path, [[line] for line in LINES], column="a"), WINTER, [1.5, 2])


def test_times_that_drift_keep_their_place(tmp_path):
    times = [t.replace(tzinfo=None) - timedelta(milliseconds=4) for t in moments(WINTER, 192, 15)]
    rows = [["time", "x"], *zip(times, uneven(192), strict=True)]
    assert_readings(read_sheet(tmp_path, rows), WINTER, uneven(192), 15)


def test_swapped_days_and_months_are_refused(tmp_path):
    rows = [["time", "x"], ["13/01/2024 00:00", 2], ["13/01/2024 01:00", 3]]
    with pytest.raises(InputError, match=r"row 2: .*swapped day and month"):
        read_sheet(tmp_path, [rows[0], [datetime(2024, 12, 1, 23), 1], *rows[1:]])
    series = read_sheet(tmp_path, [rows[0], [datetime(2024, 1, 12, 23), 1], *rows[1:]])
    assert series.values.tolist() == [1, 2, 3]


def test_thousands_that_became_decimals_are_refused(tmp_path):
    cells = ["12,083", "11,55", "11,431"]
    lines = ["Date;Total[MWh]", *(f"15.01.2024 0{h}:00;{cell}" for h, cell in enumerate(cells))]
    with pytest.raises(InputError, match="SMARD would give as 12083"):
        read(tmp_path, lines)
    assert read(tmp_path, lines, decimal=",").values[0] == 12.083


def test_decimals_that_lost_their_zeros_are_refused(tmp_path):
    lines = ["Zeit;a;b,,", "15.01.2024 00:00;1,05;3,5", "15.01.2024 01:00;2,25;4,25"]
    with pytest.raises(InputError, match="split at its commas"):
        read(tmp_path, lines, column="b")
    assert_readings(read(tmp_path, lines, column="a"), WINTER, [1.05, 2.25])


def test_a_price_that_became_a_date_is_refused(tmp_path):
    rows = [["time", "x"], ["2024-01-15 00:00", 1.5], ["2024-01-15 01:00", datetime(2024, 10, 23)]]
    with pytest.raises(InputError, match=r"row 3: .*a spreadsheet made a date of it"):
        read_sheet(tmp_path, rows)
