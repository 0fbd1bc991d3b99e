import csv
import io
import zipfile
from dataclasses import fields, replace
from datetime import UTC, date, datetime

import fastexcel
import numpy as np
import polars as pl
import pytest

from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.scenario_set import ScenarioSet
from hedgetree.services.domain.scenario_tree import ScenarioTree
from hedgetree.services.domain.series import Series
from hedgetree.services.files import export
from hedgetree.services.files.scenarios.scenario_file import read_scenarios
from hedgetree.services.files.scenarios.tree_file import read_tree
from hedgetree.services.files.series.reader import SeriesOptions, read_series

LABELS = ("=1+1", "-3", "'x", "'=x", "007", "NA", "#1", 'a,"b";c', "two\nlines", "Total", "1.0")
COMPONENTS = ("spot", "@SUM(A1)", "weight", "stage", "date")
TIMES = np.datetime64("2024-10-27T00:00:00") + np.arange(3) * 3600
SUFFIXES = pytest.mark.parametrize("suffix", [".csv", ".tsv", ".parquet"])


def awkward(*shape):
    source = np.random.default_rng(0)
    return source.normal(size=shape) * 10.0 ** source.integers(-20, 20, size=shape)


def assert_same(found, expected):
    for field in fields(expected):
        np.testing.assert_array_equal(
            getattr(found, field.name), getattr(expected, field.name), field.name, strict=True
        )


def written(folder, frame, suffix):
    export.write_table(frame, folder / f"out{suffix}")
    return folder / f"out{suffix}"


@SUFFIXES
@pytest.mark.parametrize("times", [None, TIMES])
def test_scenarios_come_back_identical(tmp_path, monkeypatch, suffix, times):
    monkeypatch.setattr(export, "_ROWS_AT_ONCE", 7)
    weights = np.arange(1.0, 12)
    scenarios = ScenarioSet(awkward(11, 3, 5), weights / weights.sum(), LABELS, COMPONENTS, times)
    path = written(tmp_path, export.scenario_frame(scenarios), suffix)
    assert_same(read_scenarios(path), scenarios)


@SUFFIXES
@pytest.mark.parametrize("labels", [None, LABELS, (*"9876543210", "11")])
def test_a_tree_comes_back_identical(tmp_path, suffix, labels):
    tree = ScenarioTree(
        parent=np.array([-1, *[0] * 5, 5, 4, 3, 2, 1]),
        step=np.array([0, *[1] * 5, *[2] * 5]),
        probability=np.array([1, *[0.2] * 10]),
        values=awkward(11, 5),
        components=COMPONENTS,
        numbers=np.arange(11) * 3,
        times=TIMES,
        labels=labels,
    )
    for each in (tree, replace(tree, times=None, values=awkward(11, 0), components=())):
        assert_same(read_tree(written(tmp_path, export.tree_frame(each), suffix)), each)


@SUFFIXES
@pytest.mark.parametrize("unit", ["", "MW", "EUR/MWh", "DKK/MWh", "°C"])
def test_a_series_comes_back_identical(tmp_path, suffix, unit):
    times = TIMES[0] + np.array([900, 3600, 7200, 14400])
    series = Series(times, np.array([900, 3600, 60, 1800]), awkward(4), unit)
    path = written(tmp_path, export.series_frame(series), suffix)
    assert_same(read_series([path], SeriesOptions()).series, series)


def test_no_text_in_csv_is_a_formula():
    frame = pl.DataFrame({"=a": ["=1", "+1", "-x", "@x", "\t=1", "x"], "b": [-1.5] * 6})
    frame = frame.with_columns(c=pl.col("=a").cast(pl.Categorical))
    header, *rows = csv.reader(io.StringIO(export.csv_text(frame)))
    assert header == ["'=a", "b", "c"]
    assert rows == [[text, "-1.5", text] for text in ("'=1", "'+1", "'-x", "'@x", "'\t'=1", "x")]


def test_no_text_in_a_workbook_is_a_formula(tmp_path):
    frame = pl.DataFrame(
        {
            "=a": ["=1+1", "{=A1}"],
            "time": [datetime(2024, 1, 1, tzinfo=UTC), None],
            "day": [date(2024, 1, 1)] * 2,
            "x": [1.5, None],
        }
    )
    path = tmp_path / "out.xlsx"
    export.write_workbook({"a/b": frame, "empty": frame.clear()}, path)
    assert b"<f" not in zipfile.ZipFile(path).read("xl/worksheets/sheet1.xml")
    sheet = fastexcel.read_excel(path).load_sheet("a b").to_polars()
    assert sheet["=a"].to_list() == ["=1+1", "{=A1}"]
    assert sheet.row(0)[1:] == ("2024-01-01T00:00:00Z", datetime(2024, 1, 1), 1.5)


@pytest.mark.parametrize(
    ("name", "rows", "message"),
    [
        ("out.doc", 1, r"\.csv, \.tsv, \.parquet or \.xlsx"),
        ("absent/out.csv", 1, "cannot write"),
        ("folder.csv", 1, "cannot write"),
        ("out.xlsx", export.SHEET_ROWS + 1, "a sheet holds"),
    ],
)
def test_what_cannot_be_written_leaves_nothing(tmp_path, name, rows, message):
    (tmp_path / "folder.csv").mkdir()
    with pytest.raises(InputError, match=message):
        export.write_table(pl.DataFrame({"x": np.zeros(rows)}), tmp_path / name)
    assert [path.name for path in tmp_path.iterdir()] == ["folder.csv"]
