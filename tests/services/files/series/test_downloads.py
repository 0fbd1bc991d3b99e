"""Real downloads and other portals' layouts, with no option but the column."""

import json

import numpy as np
import pytest

from hedgetree.services.domain.calendar import HOUR, iso
from hedgetree.services.files.scenarios.tree_file import read_tree
from hedgetree.services.files.series.reader import SeriesOptions, read_series
from support.shared_data import DATA, needs_data

pytestmark = needs_data

CASES = [
    pytest.param(listing.parent / name, expected, id=name)
    for listing in (DATA / "exports/expected.json", DATA / "layouts/expected.json")
    if listing.exists()
    for name, expected in json.loads(listing.read_text(encoding="utf-8")).items()
]


@pytest.mark.parametrize(("path", "expected"), CASES)
def test_a_download_gives_its_known_answer(path, expected):
    series = read_series([path], SeriesOptions(column=expected["column"])).series
    hours, means = series.hourly()
    assert series.unit == expected["unit"]
    assert len(hours) == expected["hours"]
    assert (hours[-1] - hours[0]) // HOUR + 1 - len(hours) == expected["missing_hours"]
    assert (iso(hours[0]), iso(hours[-1])) == (expected["first"], expected["last"])
    assert means.mean() == pytest.approx(expected["mean"], abs=1e-6)


def test_a_download_agrees_with_the_clean_history_hour_by_hour():
    clean = read_series([DATA / "de_hourly.csv"], SeriesOptions(column="spot")).series
    path = DATA / "exports/Gro_handelspreise_202401010000_202501010000_Stunde.csv"
    download = read_series([path], SeriesOptions(column="Deutschland/Luxemburg")).series
    assert (clean.unit, len(clean.times)) == ("", 87_672)
    np.testing.assert_array_equal(download.times, clean.times[-8784:])
    np.testing.assert_array_equal(download.values, clean.values[-8784:])


def test_the_reference_tree():
    tree = read_tree(DATA / "reference/tree.csv")
    assert (tree.size, tree.components) == (10_264, ("load", "heat", "spot"))
    assert tree.probability[tree.leaves].sum() == pytest.approx(1)
