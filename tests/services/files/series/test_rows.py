from datetime import timedelta
from unicodedata import normalize

import numpy as np
import pytest

from hedgetree.services import InputError
from hedgetree.services.files.scenarios.tree_file import read_tree
from hedgetree.services.files.series.reader import SeriesOptions, read_series
from support.files import WINTER, assert_readings, moments, read, uneven, write


def test_values_of_one_column_add_rows_and_other_columns_narrow_them(tmp_path):
    rows = [
        f"2024-01-15 0{hour}:00;{tariff};{site};{hour + 10 * (site == 'B')}"
        for hour, tariff in enumerate(("night", "day", "other"))
        for site in "AB"
    ]
    where = ("tariff=night", "site=B", "Tariff=day")
    assert_readings(read(tmp_path, ["time;tariff;site;x", *rows], where=where), WINTER, [10, 11])


@pytest.mark.parametrize(("saved", "typed"), [("NFC", "NFD"), ("NFD", "NFC")])
def test_accents_match_however_they_are_encoded(tmp_path, saved, typed):
    text = "time;Zähler;Wärme netto;Kälte\n2024-01-15 00:00;Süd 1;1;2\n2024-01-15 00:00;Nord;3;4\n"
    column, where = normalize(typed, "Wärme"), normalize(typed, "Zähler=Süd")
    series = read(tmp_path, normalize(saved, text), column=column, where=(where,))
    assert series.values.tolist() == [1]
    root, parent = (normalize(form, "Größe") for form in (saved, typed))
    nodes = ["node,parent,step,probability", f"{root},,0,1", f"a,{parent},1,1"]
    assert read_tree(write(tmp_path, nodes)).labels == ("Größe", "a")


def test_a_column_may_have_had_several_names(tmp_path):
    old = write(tmp_path, ["time,spot,other", "2024-01-15 00:00,1,9"], "old.csv")
    new = write(tmp_path, ["time,other,day ahead", "2024-01-15 01:00,9,2"], "new.csv")
    reading = read_series([old, new], SeriesOptions(column=("day ahead", "spot")))
    assert_readings(reading.series, WINTER, [1, 2])
    with pytest.raises(InputError, match="fits several columns"):
        read_series([old], SeriesOptions(column=("other", "spot")))


@pytest.mark.parametrize("stamps", ["start", "end"])
@pytest.mark.parametrize("is_first", [True, False])
def test_a_few_longer_readings_are_known_by_their_size(tmp_path, stamps, is_first):
    parts = [[30] * 4, [5] * 24]
    minutes = np.concatenate(parts if is_first else parts[::-1])
    marks = np.cumsum(minutes) - minutes * (stamps == "start")
    times = [(WINTER + timedelta(minutes=int(mark))).isoformat() for mark in marks]
    rows = [f"{time},{20 * length}" for time, length in zip(times, minutes, strict=True)]
    series = read(tmp_path, ["time,kWh", *rows], stamps=stamps)
    assert series.seconds.tolist() == (60 * minutes).tolist()
    assert series.values == pytest.approx(1.2)
    gaps = read(tmp_path, ["time,kWh", *(f"{time},100" for time in times)], stamps=stamps)
    assert set(gaps.seconds) == {300}


@pytest.mark.parametrize("way", [1, -1])
def test_midnight_may_be_dated_both_ways(tmp_path, way):
    values = uneven(96)
    rows = [
        f"{t - timedelta(days=t.hour == 0 and t.day > 16):%F %R},{x}"
        for t, x in zip(moments(WINTER, 96), values, strict=True)
    ]
    assert_readings(read(tmp_path, ["time,x", *rows[::way]], stamps="start"), WINTER, values)
