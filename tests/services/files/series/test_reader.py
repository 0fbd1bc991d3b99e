import json
from dataclasses import asdict
from datetime import timedelta

import pytest

from hedgetree.services.domain.errors import InputError
from hedgetree.services.files.series.reader import SeriesOptions, read_series
from support.files import AUTUMN, WINTER, assert_readings, moments, read, uneven, write


def rows(values, minutes=60, start=WINTER):
    times = moments(start, len(values), minutes)
    return [f"{time:%F %R};{value}" for time, value in zip(times, values, strict=True)]


@pytest.mark.parametrize(
    ("name", "unit", "value"),
    [
        ("Wirkleistung [kW]", "MW", 0.002),
        ("Bezug in kWh", "MW", 0.008),
        ("Netzlast [MWh] Originalauflösungen", "MW", 8),
        ("GrossConsumptionMWh", "MW", 8),
        ("ConsumptionkWh", "MW", 0.008),
        ("load_mw", "MW", 2),
        ("SPOTPRICEEUR", "EUR/MWh", 2),
        ("consumptionkwh", "MW", 0.008),
        ("Load (GW)", "MW", 2000),
        ("P (W)", "MW", 2e-6),
        ("Volume (MWh/h)", "MW", 2),
        ("Preis in ct/kWh", "EUR/MWh", 20),
        ("Preis [€/kWh]", "EUR/MWh", 2000),
        ("price_eur_per_mwh", "EUR/MWh", 2),
        ("SE3 Price (EUR)", "EUR/MWh", 2),
        ("DayAheadPriceDKK", "DKK/MWh", 2),
        ("Pris (öre/kWh)", "öre/kWh", 2),
        ("Capacity price [EUR/MW]", "EUR/MW", 2),
        ("Temperatur [°C]", "°C", 2),
        ("Load (1000 MWh)", "1000 MWh", 2),
        ("Price per kWh (EUR)", "EUR/MWh", 2000),
        ("price_mwh", "", 2),
        ("KWK", "", 2),
        ("spot", "", 2),
    ],
)
def test_units_become_rates(tmp_path, name, unit, value):
    series = read(tmp_path, [f"time;{name}", *rows([2] * 4, 15)])
    assert series.unit == unit
    assert series.hourly()[1] == pytest.approx([value])


@pytest.mark.parametrize(
    "lines",
    [
        ["Einheit;kWh", "time;x", *rows([250] * 4, 15)],
        ["Plant of 500 kW", "time;Meter ID;x;Unit;Status", *rows(["17;250;kWh;0"] * 4, 15)],
        ["time;x", ";Energy (kWh)", *rows([250] * 4, 15)],
    ],
)
def test_the_unit_stands_elsewhere(tmp_path, lines):
    assert_readings(read(tmp_path, lines), WINTER, [1] * 4, 15)


def test_the_option_supplies_a_unit_but_cannot_contradict_one(tmp_path):
    series = read(tmp_path, ["time;x", *rows([250] * 4, 15)], unit="kwh", scale=3)
    assert_readings(series, WINTER, [3] * 4, 15)
    with pytest.raises(InputError, match="is in MW, but the file says kW"):
        read(tmp_path, ["time;x [kW]", *rows([1, 2])], unit="MW")


def test_choosing_a_column(tmp_path):
    lines = ["time;DE price [EUR/MWh];DK price [EUR/MWh];note", *rows(["1;2;ok"] * 2)]
    with pytest.raises(InputError, match=r"--column from 'DE price \[EUR/MWh\]', 'DK price [^,]*$"):
        read(tmp_path, lines)
    with pytest.raises(InputError, match="fits several columns"):
        read(tmp_path, lines, column="price")
    with pytest.raises(InputError, match="did you mean 'DK price"):
        read(tmp_path, lines, column="DK prise [EUR/MWh]")
    for name in ("dk", "DK PRICE", "dk price[eur/mwh]"):
        assert read(tmp_path, lines, column=name).values[0] == 2


def test_a_header_of_two_rows(tmp_path):
    lines = ["Delivery Start (CET);Price (EUR);;Volume (MW)", ";SE3;SE4;SE3", *rows(["1;2;3"] * 2)]
    series = read(tmp_path, lines, column="SE4")
    assert (series.values[0], series.unit) == (2, "EUR/MWh")
    assert read(tmp_path, lines, column="Volume (MW) SE3").values[0] == 3


def test_several_areas_need_a_choice(tmp_path):
    areas = [rows([f"BZN|DK{n};{v * n}" for v in uneven(25)], start=AUTUMN) for n in (1, 2)]
    lines = ["time;Area;x", *(row for pair in zip(*areas, strict=True) for row in pair)]
    with pytest.raises(InputError, match=r'--where "Area=BZN\|DK1"'):
        read(tmp_path, lines)
    with pytest.raises(InputError, match=r"give one of 'BZN\|DK1', 'BZN\|DK2'"):
        read(tmp_path, lines, where=("area=DK3",))
    assert_readings(read(tmp_path, lines, where=("area=dk1",)), AUTUMN, uneven(25))


def test_a_sequence_without_values_is_no_choice(tmp_path):
    first = rows([f"Sequence 1;{value}" for value in uneven(25)], start=AUTUMN)
    second = rows(["Sequence 2;"] * 25, start=AUTUMN)
    lines = ["time;Sequence;x", *(row for pair in zip(first, second, strict=True) for row in pair)]
    assert_readings(read(tmp_path, lines), AUTUMN, uneven(25))


def test_hours_turn_into_quarter_hours(tmp_path):
    lines = ["time;x [MWh]", *rows([4] * 24), *rows([1] * 96, 15, WINTER + timedelta(days=1))]
    series = read(tmp_path, lines)
    assert series.seconds.tolist() == [3600] * 24 + [900] * 96
    assert set(series.values) == {4}


def test_a_gap_is_not_taken_for_a_longer_reading(tmp_path):
    lines = rows([1] * 24, 15)
    series = read(tmp_path, ["time;x [MWh]", *lines[:5], lines[8], *lines[12:]])
    assert (set(series.seconds), len(series.hourly()[0])) == ({900}, 4)


def test_an_hourly_price_among_empty_quarter_hours(tmp_path):
    lines = ["time;x [EUR/MWh]", *rows([7, "", "", ""] * 12, 15)]
    assert_readings(read(tmp_path, lines), WINTER, [7] * 12)


def test_files_merge_where_they_agree(tmp_path):
    lines = rows([1, 2, 3, 4, 5])
    paths = [write(tmp_path, lines[2:], "b.csv"), write(tmp_path, lines[:3], "a.csv")]
    assert_readings(read_series(paths, SeriesOptions()).series, WINTER, [1, 2, 3, 4, 5])
    write(tmp_path, rows([1, 2, 9]), "a.csv")
    with pytest.raises(InputError, match=r"b\.csv and .*a\.csv disagree about 2024-01-15 02:00"):
        read_series(paths, SeriesOptions())
    write(tmp_path, ["time;x [MW]", *lines], "a.csv")
    with pytest.raises(InputError, match="no stated unit"):
        read_series(paths, SeriesOptions())


def test_the_understanding(tmp_path):
    path = write(tmp_path, ["Zeit;Wärme [kW]", *rows(["1,5", "-", "2"])], encoding="cp1252")
    understood = json.loads(json.dumps(asdict(read_series([path], SeriesOptions()).files[0])))
    assert understood == {
        "file": str(path),
        "container": "text",
        "encoding": "Windows-1252",
        "separator": ";",
        "sheet": None,
        "column": "Wärme [kW]",
        "time_columns": ["Zeit"],
        "unit": "kW",
        "stored_unit": "MW",
        "decimal": ",",
        "zone": "Europe/Berlin",
        "zone_source": "default",
        "resolution": "1 h",
        "stamps": "start",
        "first": "2024-01-14T23:00:00Z",
        "last": "2024-01-15T01:00:00Z",
        "readings": 2,
        "gaps": 1,
        "missing_hours": 1.0,
    }


@pytest.mark.parametrize(
    "given", [{"scale": 0}, {"timezone": "Berlin"}, {"decimal": ";"}, {"where": ("DK1",)}]
)
def test_bad_options(given):
    with pytest.raises(InputError):
        SeriesOptions(**given)


def test_a_currency_column(tmp_path):
    lines = rows(["1;PLN", "2;PLN"])
    assert read(tmp_path, ["time;Price [Currency/MWh];Currency;BZN|PL", *lines]).unit == "PLN/MWh"
    with pytest.raises(InputError, match="several units"):
        read(tmp_path, ["time;Price [EUR/MWh];Currency", *lines])
