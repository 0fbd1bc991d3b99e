"""Small input files, written where a test wants them."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import xlsxwriter

from hedgetree.services.files.series.reader import SeriesOptions, read_series

BERLIN = ZoneInfo("Europe/Berlin")
SPRING = datetime(2024, 3, 30, 23, tzinfo=UTC)
"""Local midnight before the skipped hour."""
AUTUMN = datetime(2024, 10, 26, 22, tzinfo=UTC)
"""Local midnight before the doubled hour."""
WINTER = datetime(2024, 1, 14, 23, tzinfo=UTC)


def write(folder, content, name="data.csv", encoding="utf-8"):
    """`content` is bytes, text, or a list of lines."""
    if isinstance(content, list):
        content = "".join(f"{line}\n" for line in content)
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
    return path


def write_sheets(folder, **sheets):
    path = folder / "data.xlsx"
    with xlsxwriter.Workbook(path, {"default_date_format": "dd.mm.yyyy hh:mm"}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
    return path


def read(folder, content, **options):
    return read_series([write(folder, content)], SeriesOptions(**options)).series


def moments(start, count, minutes=60):
    """Evenly spaced instants, on Berlin's clock."""
    return [(start + timedelta(minutes=minutes * i)).astimezone(BERLIN) for i in range(count)]


def uneven(count):
    """Distinct values that follow no line."""
    return [float(index**3 * 37 % 101 + index * 101 + 1) for index in range(count)]


def assert_readings(series, start, values, minutes=60):
    first = np.datetime64(start.astimezone(UTC).replace(tzinfo=None), "s")
    np.testing.assert_array_equal(series.times, first + np.arange(len(values)) * 60 * minutes)
    np.testing.assert_array_equal(series.seconds, 60 * minutes)
    np.testing.assert_allclose(series.values, values, rtol=1e-14)
