"""Small files that reach far are refused before they are loaded."""

import subprocess
import sys
import zipfile

import pytest
import xlsxwriter

from support.files import write

CAPPED = """
import pathlib, resource, sys
from hedgetree.services import InputError
from hedgetree.services.files.series.reader import SeriesOptions, read_series

resource.setrlimit(resource.RLIMIT_DATA, (1 << 30, 1 << 30))
for name in sys.argv[1:]:
    options = SeriesOptions(sheet="good" if "picked" in name else None)
    try:
        print(read_series([pathlib.Path(name)], options).series.values)
    except InputError as error:
        print(error)
"""


def workbook(path, row, column, value="x"):
    with xlsxwriter.Workbook(path) as book:
        for name in ("far", "good")[: 1 + ("picked" in path.name)]:
            sheet = book.add_worksheet(name)
            sheet.write_row(0, 0, ["time", "MW"])
            sheet.write_row(1, 0, ["2024-01-15 00:00", 7])
        book.worksheets()[0].write(row, column, value, book.add_format({"bold": True}))
    return path


def unnamed(source, path):
    """A cell need not say where it is."""
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b'<c r="A1048576"', b"<c/>" * 999 + b"<c"))
    return path


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory holds only on Linux")
def test_far_cells_and_wide_rows_under_a_cap_on_memory(tmp_path):
    last = 1_048_575
    names = ",".join(f"c{index}" for index in range(20_000))
    cases = {
        workbook(tmp_path / "corner.xlsx", last, 16_383): "as far as XFD1048576",
        workbook(tmp_path / "right.xlsx", 0, 16_383): "16,384 columns",
        workbook(tmp_path / "low.xlsx", last, 200): "empty cells",
        unnamed(workbook(tmp_path / "a.xlsx", last, 0), tmp_path / "b.xlsx"): "empty cells",
        workbook(tmp_path / "formatted.xlsx", last, 16_383, ""): "[7.]",
        workbook(tmp_path / "picked.xlsx", last, 16_383): "[7.]",
        write(tmp_path, [names, names], "wide.csv"): "20,000 columns",
        write(tmp_path, [names[:20_000], *["1"] * 300_000], "short.csv"): "empty cells",
        write(tmp_path, f"<table><tr>{'<td colspan=999>' * 4}{'<tr>' * 90_000}</table>"): "empty",
    }
    command = [sys.executable, "-c", CAPPED, *cases]
    said = subprocess.run(command, capture_output=True, text=True, check=True, timeout=60).stdout
    for line, expected in zip(said.splitlines(), cases.values(), strict=True):
        assert expected in line
