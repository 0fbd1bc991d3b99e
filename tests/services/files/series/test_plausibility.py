import re

import numpy as np
import pytest

from hedgetree.services import InputError
from support.files import WINTER, assert_readings, moments, read
from support.shared_data import DATA, needs_data

LOAD = [50 + hour * 7 % 11 for hour in range(72)]
PRICES = [value - 55.5 for value in LOAD]
SUN = [max(0, 6 - abs(hour % 24 - 12)) for hour in range(72)]


def lines(header, values, minutes=60):
    times = moments(WINTER, len(values), minutes)
    return [f"time;{header}", *(f"{t:%F %R};{v}" for t, v in zip(times, values, strict=True))]


@pytest.mark.parametrize("mark", ["-999", "-999.0", "-999.9", "-9999", "-99999.99", "999999"])
def test_a_row_of_nines_means_missing(tmp_path, caplog, mark):
    assert read(tmp_path, lines("x", [1, mark, -500])).values.tolist() == [1, -500]
    assert "line 3: read" in caplog.text


def test_nines_among_their_like_are_values(tmp_path):
    for values in ([-950, -999, -1020], [99999, 80000, 70000], [80, 9999, 70]):
        assert read(tmp_path, lines("x", values)).values.tolist() == values


@pytest.mark.parametrize(
    ("header", "values", "notice"),
    [
        ("MW", [*LOAD[:5], 550, *LOAD], "line 7: the value at 2024-01-15 05:00 is over 5 times"),
        ("EUR/MWh", [*PRICES, -8000, 7000], "2024-01-18 00:00 .* 2 such values"),
        ("EUR/MWh", PRICES + [0] * 4, "the last 4 values from 2024-01-18 00:00 are all 0"),
        ("EUR/MWh", [0] * 24 + PRICES, "the 24 values from 2024-01-15 00:00"),
        ("MW", [*LOAD[:5], 0, *LOAD], "the value at 2024-01-15 05:00 is 0"),
        ("MW", SUN + [0] * 48, "the last 54 values"),
        ("MW", SUN, "^$"),
        ("EUR/MWh", [*PRICES, 0, 0, *PRICES, 0], "^$"),
    ],
)
def test_spikes_and_zeros_are_stored_with_a_notice(tmp_path, caplog, header, values, notice):
    assert read(tmp_path, lines(header, values)).values.tolist() == values
    assert re.search(notice, " ".join(caplog.messages))


@needs_data
def test_real_history_raises_no_alarm(tmp_path, caplog):
    for name, column in (("de_renewables_hourly.csv", "solar"), ("de_fuel_daily.csv", "gas")):
        read(tmp_path, (DATA / name).read_bytes(), column=column)
    assert not caplog.messages


@pytest.mark.parametrize("header", ["Zählerstand [kWh]", "1.8.0 kWh", "cumulative_kwh"])
def test_a_named_register_gives_its_differences(tmp_path, header):
    series = read(tmp_path, lines(header, [1000.1, 1250.1, 1750.1, 1750.1], 15))
    assert_readings(series, WINTER, [1, 2, 0], 15)


def test_a_register_without_a_name_needs_a_word(tmp_path):
    totals = (90_000 + np.cumsum([0, *LOAD])).tolist()
    content = lines("heat [MWh]", totals)
    with pytest.raises(InputError, match="--meter total"):
        read(tmp_path, content)
    assert_readings(read(tmp_path, content, meter="total"), WINTER, LOAD)
    assert_readings(read(tmp_path, content, meter="interval"), WINTER, totals)
    assert_readings(read(tmp_path, content, meter="total", stamps="end"), WINTER, LOAD)
    with pytest.raises(InputError, match="--unit kWh"):
        read(tmp_path, lines("heat", totals), meter="total")


@pytest.mark.parametrize(
    ("totals", "hours", "energies"),
    [
        ([100, 101, "", 106, 110], [0, 3], [1, 4]),
        ([100, 101, 0, 106, 110], [0, 3], [1, 4]),
        ([100, 101, 0, 3, 7], [0, 2, 3], [1, 3, 4]),
    ],
    ids=["gap", "dropout", "new meter"],
)
def test_a_register_is_never_bridged(tmp_path, totals, hours, energies):
    series = read(tmp_path, lines("MWh", totals), meter="total")
    assert ((series.times - series.times[0]).astype(int) // 3600).tolist() == hours
    assert series.values.tolist() == energies


def test_hourly_prices_among_quarter_hours(tmp_path, caplog):
    cells = [60, "", "", "", 61, "", "", "", 62, "", "", "", 1, 2, 3, 4, 5, "", "", ""]
    series = read(tmp_path, lines("EUR/MWh", cells, 15))
    assert series.hourly()[1].tolist() == [60, 61, 62, 2.5]
    assert "3 hours have a value in only one" in caplog.text
    with pytest.raises(InputError, match="export the file by hour"):
        read(tmp_path, lines("kWh", cells, 15))
    with pytest.raises(InputError, match="the others have 0"):
        read(tmp_path, lines("EUR/MWh", [60, 0, 0, 0] * 6, 15))
