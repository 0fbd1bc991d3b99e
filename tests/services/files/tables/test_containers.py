import lzma
from datetime import datetime, time

import polars as pl
import pytest
import xlsxwriter

from hedgetree.services.domain.errors import InputError
from hedgetree.services.files.series.reader import SeriesOptions, read_series
from hedgetree.services.files.tables import delimited, limits
from support.files import WINTER, assert_readings, moments, read, uneven, write, write_sheets

VALUES = [1.5, -2.25, 3.0]
ROWS = [f"2024-01-15 0{hour}:00;{value}" for hour, value in enumerate(VALUES)]
HEADER = "Zeit;Größe [€/MWh]"


def read_path(path, **options):
    return read_series([path], SeriesOptions(**options))


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_encodings_and_line_ends(tmp_path, encoding, end):
    reading = read_path(write(tmp_path, end.join([HEADER, *ROWS]), encoding=encoding))
    assert_readings(reading.series, WINTER, VALUES)
    assert (reading.files[0].column, reading.series.unit) == ("Größe [€/MWh]", "EUR/MWh")


@pytest.mark.parametrize(
    "lines",
    [
        ["Export", "", "Meter;DE0001", "From;15.01.2024", HEADER, *ROWS],
        ["sep=;", HEADER, *ROWS],
        ["15.01.2024 00:00;16.01.2024 00:00", HEADER, *ROWS],
        [f'"{line}"' for line in (HEADER, *ROWS)],
        ["# made on 2024-02-01", HEADER, ROWS[0], "# checked", "", " ; ", *ROWS[1:]],
        [HEADER, "# 2024-01-14 23:00;7", *ROWS],
        ["Zeit;Größe", ";EUR/MWh", *ROWS],
        [HEADER, *ROWS, "Summe;2.25", "Quelle: Beispiel, Stand 2024"],
        [HEADER, ROWS[0], HEADER, *ROWS[1:]],
        [f"{line};" for line in (HEADER, *ROWS)],
        [HEADER, *(f"{line};" for line in ROWS)],
        [line.replace(";", "|") for line in (HEADER, *ROWS)],
        ['"Zeit", "Größe', '[€/MWh]"', *('"' + line.replace(";", '", "') + '"' for line in ROWS)],
        ["time   price", *(line.replace(" ", "T").replace(";", "  ") for line in ROWS)],
        ROWS,
    ],
)
def test_rows_around_the_data(tmp_path, lines):
    assert_readings(read(tmp_path, lines), WINTER, VALUES)


def test_a_workbook_with_titles_dates_and_text_numbers(tmp_path):
    rows = [[datetime(2024, 1, 15), time(h), v] for h, v in enumerate([1.234, "2,5", 1 / 3])]
    path = write_sheets(
        tmp_path, Info=[["About"]], Data=[["Title"], [], ["Tag", "Zeit", "MW"], *rows]
    )
    reading = read_path(path)
    assert_readings(reading.series, WINTER, [1.234, 2.5, 1 / 3])
    assert reading.files[0].sheet == "Data"


def test_thousands_in_a_workbooks_text_are_not_decimals(tmp_path):
    rows = [["15.01.2024 00:00", "1.234"], ["15.01.2024 01:00", "1.234,5"]]
    assert_readings(read_path(write_sheets(tmp_path, a=rows)).series, WINTER, [1234, 1234.5])


def test_several_sheets_need_a_choice(tmp_path):
    sheets = {name: [["time", "x"], ["2024-01-15 00:00", x]] for name, x in (("A", 1), ("B", 2))}
    path = write_sheets(tmp_path, **sheets)
    with pytest.raises(InputError, match=r"'A', 'B'.*--sheet"):
        read_path(path)
    assert_readings(read_path(path, sheet="b").series, WINTER, [2])


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
def test_parquet(tmp_path, zone):
    times = pl.Series([datetime(2024, 1, 15, hour) for hour in range(3)]).dt.replace_time_zone(zone)
    pl.DataFrame({"time": times, "x": VALUES}).write_parquet(tmp_path / "a[1].parquet")
    assert_readings(read_path(tmp_path / "a[1].parquet").series, WINTER, VALUES)


def test_a_web_table_named_like_a_workbook(tmp_path):
    rows = "".join(
        f"<tr><td>15-01-2024</td><td>0{h}&nbsp;-&nbsp;0{h + 1}</td><td>{h},5</td></tr>"
        for h in range(3)
    )
    head = (
        "<tr><td colspan=3>Prices in EUR/MWh</td></tr><tr><td></td><td>Hours</td><td>SYS</td></tr>"
    )
    series = read_path(write(tmp_path, f"<html><table>{head}{rows}</table></html>", "a.xls")).series
    assert_readings(series, WINTER, [0.5, 1.5, 2.5])
    assert series.unit == "EUR/MWh"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "no rows of data"),
        ([HEADER], "no rows of data"),
        (lzma.compress(b"a"), "unpack"),
        (b"PK\x03\x04 cut", "not a readable workbook"),
        (b"PAR1 cut", "not a readable Parquet"),
        (b'{"time": []}', "JSON"),
        (b"<html>Please sign in</html>", "web page"),
        ([HEADER, ROWS[0], "\0\0\0"], "line 3: these bytes are not text"),
        ([HEADER, ROWS[0], '"2024-01-15 01:00;2'], "line 3: a quotation mark"),
        ([HEADER, ROWS[0], "2024-01-15 01:00;2;5"], "line 3: the row has 3 cells"),
        (["time,x", "2024-01-15 00:00,1,5", "2024-01-15 01:00,2,5"], "line 2: the row has 3 cells"),
        ([HEADER, *ROWS, "2024-01-15 03:0"], "line 5: the row ends after 1 of 2"),
        ([HEADER, "2024-O1-15 00:00;1", *ROWS[1:]], "line 2: .* not a valid date"),
        ([HEADER, ROWS[0], "oops;x", *ROWS[1:]], "line 3"),
        ([HEADER, "20x;", *ROWS[1:]], "line 2: .* not a valid date"),
        (["a;b", "1;2"], "needs a column of dates"),
    ],
)
def test_what_is_no_table_gets_a_message(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


def test_a_missing_file_and_a_folder(tmp_path):
    write(tmp_path, ROWS)
    with pytest.raises(InputError, match=r"did you mean 'data\.csv'"):
        read_path(tmp_path / "dta.csv")
    with pytest.raises(InputError, match="is a folder"):
        read_path(tmp_path)


def test_a_file_cut_off_in_its_last_number(tmp_path):
    values = uneven(12)
    text = "time,x\n" + "\n".join(
        f"{t:%F %R},{v:.2f}" for t, v in zip(moments(WINTER, 12), values, strict=True)
    )
    assert_readings(read(tmp_path, text), WINTER, values)
    for lost in range(1, 7):
        with pytest.raises(InputError, match=r"line 13: .*cut off"):
            read(tmp_path, text[:-lost])


def test_blocks_keep_their_line_numbers_and_the_limit_holds(tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", 1000)
    lines = ["time,x", *(f"{t:%F %R},1.5" for t in moments(WINTER, 4000, 15))]
    assert_readings(read(tmp_path, lines), WINTER, [1.5] * 4000, 15)
    with pytest.raises(InputError, match="line 3901: 'x'"):
        read(tmp_path, [*lines[:3900], lines[3900].replace("1.5", "x"), *lines[3901:]])
    monkeypatch.setattr(limits, "TABLE_ROWS", 3000)
    with pytest.raises(InputError, match=r"too large.*3,000"):
        read(tmp_path, lines)


@pytest.mark.parametrize("day_format", ["dd.mm.yyyy", "0"])
def test_the_date_system_of_1904(tmp_path, day_format):
    with xlsxwriter.Workbook(tmp_path / "a.xlsx", {"date_1904": True}) as book:
        sheet = book.add_worksheet()
        day, clock = (book.add_format({"num_format": each}) for each in (day_format, "hh:mm"))
        sheet.write_row(0, 0, ["Datum", "bis", "MW"])
        for row, value in enumerate(uneven(24), start=1):
            sheet.write(row, 0, datetime(2024, 1, 15), day)
            sheet.write(row, 1, row / 24, clock)
            sheet.write(row, 2, value)
    assert_readings(read_path(tmp_path / "a.xlsx").series, WINTER, uneven(24))
