import bz2
import gzip
import io
import subprocess
import sys
import tarfile
import tempfile
import zipfile

import pytest

from hedgetree.services import InputError
from hedgetree.services.files.scenarios.scenario_file import read_scenarios
from hedgetree.services.files.tables import limits
from hedgetree.services.files.tables.options import TableOptions
from support.files import WINTER, assert_readings, read, write, write_sheets
from support.messages import document, time_series

HEADER = "time,x\n"
ROWS = [f"2024-01-15 0{hour}:00,{hour + 1}\n" for hour in range(3)]
CSV = HEADER + "".join(ROWS)


def zipped(files, method=zipfile.ZIP_DEFLATED):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", method) as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content, method)
    return packed.getvalue()


def taped(text):
    packed, entry = io.BytesIO(), tarfile.TarInfo("a/b.csv")
    entry.size = len(text)
    with tarfile.open(fileobj=packed, mode="w:gz") as archive:
        archive.addfile(entry, io.BytesIO(text.encode()))
    return packed.getvalue()


PACKED = {
    "gzip": gzip.compress(CSV.encode("utf-16")),
    "gzip in parts": b"".join(gzip.compress(line.encode()) for line in (HEADER, *ROWS)),
    "bzip2": bz2.compress(CSV.encode()),
    "tar": taped(CSV),
    "a Mac's folder": zipped(
        {"d/": "", "d/a.csv": CSV, "__MACOSX/d/._a.csv": "\0", ".DS_Store": ""}
    ),
    "notes": zipped({"a.csv": CSV, "manual.pdf": "%PDF" * 99, "station.txt": "id;name\n1;x\n"}),
    "a file per hour": zipped({f"{i}.csv": HEADER + row for i, row in enumerate(ROWS)}),
    "nested": zipped({"a.zip": zipped({"a.csv.gz": gzip.compress(CSV.encode())})}),
    "XML": zipped({"a.xml": document(time_series({1: 1, 2: 2, 3: 3}))}),
    "a name that leaves its folder": zipped({"../../a.csv": CSV}),
}


@pytest.mark.parametrize("name", PACKED)
def test_a_packed_file_reads_like_a_plain_one(tmp_path, monkeypatch, name):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    assert_readings(read(tmp_path, PACKED[name]), WINTER, [1, 2, 3])
    assert [path.name for path in tmp_path.iterdir()] == ["data.csv"]


def test_sheet_names_a_file_or_else_a_sheet_in_it(tmp_path):
    both = zipped({"d/load.csv": CSV, "d/price.csv": "time,y\n2024-01-15 00:00,7\n"})
    with pytest.raises(InputError, match=r"'load\.csv', 'price\.csv'.*--sheet"):
        read(tmp_path, both)
    assert read(tmp_path, both, sheet="price.csv").values.tolist() == [7]
    assert read(tmp_path, both, column="y").values.tolist() == [7]
    sheets = {name: [["time", "x"], ["2024-01-15 00:00", x]] for name, x in (("A", 1), ("B", 2))}
    book = zipped({"a.xlsx": write_sheets(tmp_path, **sheets).read_bytes()})
    assert read(tmp_path, book, sheet="B").values.tolist() == [2]


def test_every_reader_of_tables_opens_archives(tmp_path):
    files = {"about.txt": "a,b\n1,2\n", "s.csv": "step,cold,mild\n0,1,2\n1,3,4\n"}
    assert read_scenarios(write(tmp_path, zipped(files))).labels == ("cold", "mild")
    path = write(tmp_path, zipped(files | {"t.csv": "step,hot\n0,5\n"}))
    with pytest.raises(InputError, match=r"several files \('s\.csv', 't\.csv'\)"):
        read_scenarios(path)
    assert read_scenarios(path, TableOptions(sheet="t.csv")).labels == ("hot",)


BROKEN = {
    "cut off": gzip.compress(CSV.encode())[:-4],
    "damaged": zipped({"a.csv": CSV}, zipfile.ZIP_STORED).replace(b"00,2", b"00,7"),
    "empty archive": zipped({}),
    "unusual method": zipped({"a.csv": CSV}, zipfile.ZIP_BZIP2),
    "within other": gzip.compress(gzip.compress(gzip.compress(gzip.compress(b"a")))),
    r"data\.csv/02\.csv, line 2": zipped(
        {"01.csv": CSV, "02.csv": HEADER + "2024-02-15 00:00,x\n"}
    ),
    r"02\.csv has no rows": zipped({"01.csv": CSV, "02.csv": ""}),
}


@pytest.mark.parametrize("message", BROKEN)
def test_what_cannot_be_unpacked(tmp_path, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, BROKEN[message])


def test_the_limits_hold_across_an_archives_files(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "TABLE_BYTES", 5000)
    with pytest.raises(InputError, match="bytes when unpacked"):
        read(tmp_path, zipped({f"{i}.gz": gzip.compress(b"a" * 2000) for i in range(3)}))
    monkeypatch.setattr(limits, "ARCHIVE_FILES", 2)
    with pytest.raises(InputError, match="3 files"):
        read(tmp_path, PACKED["a file per hour"])


UNDER_A_CAP = """
import resource, sys
from pathlib import Path
import psutil
from hedgetree.services import InputError
from hedgetree.services.files.series.reader import SeriesOptions, read_series
read_series([Path(sys.argv[1])], SeriesOptions())
cap = psutil.Process().memory_info().data + 100_000_000
resource.setrlimit(resource.RLIMIT_DATA, (cap, cap))
for name in sys.argv[2:]:
    try:
        read_series([Path(name)], SeriesOptions())
    except InputError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
def test_huge_input_is_refused_within_100_mb_of_memory(tmp_path):
    def swollen(start, filler, megabytes):
        return gzip.compress(start) + gzip.compress(filler * (1_000_000 // len(filler))) * megabytes

    root = b"<GL_MarketDocument>"
    laughs = "".join(f'<!ENTITY e{i + 1} "{f"&e{i};" * 10}">' for i in range(12))
    cases = [
        (swollen(b"", b"0\n", 5000), "bytes when unpacked"),
        (swollen(HEADER.encode(), b"1", 200), "line 2: the line is too long"),
        (swollen(root, b"a", 120), "more text"),
        (swollen(root + b'<a b="', b"a", 120), "does not end"),
        (swollen(b"UNB+", b"a", 120), "cut off or damaged"),
        (swollen(b"[", b"{},", 15), "records"),
        (f'<!DOCTYPE a [<!ENTITY e0 "a">{laughs}]>'.encode() + root + b"&e12;", "no DOCTYPE"),
    ]
    files = [write(tmp_path, content, str(index)) for index, (content, _) in enumerate(cases)]
    command = [sys.executable, "-c", UNDER_A_CAP, write(tmp_path, CSV), *files]
    said = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    for line, (_, message) in zip(said.splitlines(), cases, strict=True):
        assert message in line
