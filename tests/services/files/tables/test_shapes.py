"""Small files that reach far are refused before they are loaded."""

import struct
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


def open_document(path, last):
    """As LibreOffice saves it, with empty rows and columns to the sheet's edge."""

    def row(*texts, after=1):
        cell = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'
        cells = "".join(map(cell.format, texts))
        empty = '<table:table-cell table:number-columns-repeated="60"/>'
        content = empty + cells if after > 1 else cells + empty
        return f'<table:table-row table:number-rows-repeated="{after}">{content}</table:table-row>'

    rows = (
        row("time", "MW") + row("2024-01-15 00:00", 7) + row(after=1_000_000) + row(*last, after=2)
    )
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr("content.xml", f'<a><table:table table:name="a">{rows}</table:table></a>')
    return path


def binary(path, far=None):
    """The least of [MS-XLSB] that makes a workbook."""

    def record(kind, content=b""):
        head = [kind] if kind < 128 else [kind & 127 | 128, kind >> 7]
        return bytes([*head, len(content)]) + content

    def text(words):
        return struct.pack("<I", len(words)) + words.encode("utf-16-le")

    cells = [(0, 0, "time"), (0, 1, "MW"), (1, 0, "2024-01-15 00:00"), (1, 1, "7")]
    rows = b"".join(
        record(0, struct.pack("<I21x", row)) + record(6, struct.pack("<I4x", column) + text(words))
        for row, column, words in cells + ([(*far, "x")] if far else [])
    )
    link = '<Relationships><Relationship Id="r" Target="worksheets/sheet1.bin"/></Relationships>'
    book = record(156, bytes(8) + text("r") + text("a")) + record(144) + record(157) + record(132)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("[Content_Types].xml", "<Types/>")
        archive.writestr("xl/_rels/workbook.bin.rels", link)
        archive.writestr("xl/workbook.bin", book)
        sheet = record(148, bytes(16)) + record(145) + rows + record(146)
        archive.writestr("xl/worksheets/sheet1.bin", sheet)
    return path


def old_binary(path):
    """Of [MS-XLS], the signature, a worksheet's start and a text in its last cell."""
    records = "d0cf11e0a1b11ae1 0908100000061000 fd000a00 ffff ff00 0f00 00000000"
    path.write_bytes(bytes.fromhex(records))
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
        open_document(tmp_path / "far.ods", ["x"]): "as far as BI1000004",
        open_document(tmp_path / "near.ods", []): "[7.]",
        binary(tmp_path / "far.xlsb", (last, 16_383)): "as far as XFD1048576",
        binary(tmp_path / "near.xlsb"): "[7.]",
        old_binary(tmp_path / "far.xls"): "as far as IV65536",
        write(tmp_path, [names, names], "wide.csv"): "20,000 columns",
        write(tmp_path, [names[:20_000], *["1"] * 300_000], "short.csv"): "empty cells",
        write(tmp_path, f"<table><tr>{'<td colspan=999>' * 4}{'<tr>' * 90_000}</table>"): "empty",
    }
    command = [sys.executable, "-c", CAPPED, *cases]
    said = subprocess.run(command, capture_output=True, text=True, check=True, timeout=60).stdout
    for line, expected in zip(said.splitlines(), cases.values(), strict=True):
        assert expected in line
