import numpy as np
import pytest

from hedgetree.services import InputError
from hedgetree.services.files.series import editing
from support.files import read

DATES = ["2024-03-29", "2024-03-30", "2024-03-31"]
MIDNIGHTS = ["2024-03-28T23", "2024-03-29T23", "2024-03-30T23"], [24, 24, 23]
GAS_DAYS = ["2024-03-29T05", "2024-03-30T05", "2024-03-31T04"], [24, 23, 24]


@pytest.mark.parametrize(
    ("header", "stamps", "days"),
    [
        ("date", DATES, MIDNIGHTS),
        ("date", [f"{day} 00:00:00" for day in DATES], MIDNIGHTS),
        ("date", [f"{day}T00:00:00Z" for day in DATES], MIDNIGHTS),
        ("date", [f"{day} 00:00:00-05:00" for day in DATES], MIDNIGHTS),
        ("date", [f"{day} 17:30" for day in DATES], MIDNIGHTS),
        ("date", [f"{day} 24:00" for day in DATES], MIDNIGHTS),
        ("time", [f"{start}:00Z" for start in MIDNIGHTS[0]], MIDNIGHTS),
        ("from;to", [f"{day};{day}" for day in DATES], MIDNIGHTS),
        ("date;start;end", [f"{day};2024-12-01;2024-12-31" for day in DATES], MIDNIGHTS),
        ("Gas day", ["45380", "45381", "45382"], GAS_DAYS),
        ("Gastag", ["29.03.2024", "30.03.2024", "31.03.2024"], GAS_DAYS),
        ("time", [f"{day} 06:00" for day in DATES], GAS_DAYS),
        ("time", [f"{start}:00Z" for start in GAS_DAYS[0]], GAS_DAYS),
        ("end", ["30.03.2024 06:00", "31.03.2024 06:00", "01.04.2024 06:00"], GAS_DAYS),
        ("date;period", [f"{day};06:00 - 06:00" for day in DATES], GAS_DAYS),
        ("timestamp;gas day", [f"2024-03-2{i} 18:00;{d}" for i, d in enumerate(DATES)], GAS_DAYS),
        ("trading day;gas day", [f"2024-03-2{i};{d}" for i, d in enumerate(DATES)], GAS_DAYS),
    ],
)
def test_days_have_their_real_start_and_length(tmp_path, header, stamps, days):
    rows = [f"{stamp};{price}" for stamp, price in zip(stamps, (27, 29, 28), strict=True)]
    for order in (rows, rows[::-1]):
        series = read(tmp_path, [f"{header};gas", *order])
        np.testing.assert_array_equal(series.times, np.array(days[0], "datetime64[s]"))
        assert (series.seconds / 3600).tolist() == days[1]
        assert series.dates.astype(str).tolist() == DATES
        assert series.values.tolist() == [27, 29, 28]


def test_a_weekend_price_holds_on_both_days(tmp_path):
    rows = ["12.01.2024 06:00;13.01.2024 06:00;30", "13.01.2024 06:00;15.01.2024 06:00;29"]
    dates, prices = read(tmp_path, ["von;bis;Preis", *rows]).daily()
    assert (str(dates[-1]), prices.tolist()) == ("2024-01-14", [30, 29, 29])


@pytest.mark.parametrize(
    ("header", "given", "unit", "value"),
    [
        ("EUA (€/tCO2)", None, "EUR/t", 3),
        ("co2_eur_t", None, "EUR/t", 3),
        ("Auction price EUR per tonne", None, "EUR/t", 3),
        ("CO2 price (EUR)", None, "EUR/t", 3),
        ("CO2 allowances (EUR/MWh, EUR/tCO2)", None, "EUR/t", 3),
        ("Price (EUR)", "€/t", "EUR/t", 3),
        ("Price (EUR)", None, "", 3),
        ("TTF (EUR)", None, "EUR/MWh", 3),
        ("Gas ct/kWh", None, "EUR/MWh", 30),
        ("Gas (p/kWh)", None, "GBP/MWh", 30),
        ("NBP (p/therm)", None, "p/therm", 3),
        ("NBP GBp/th", None, "p/therm", 3),
        ("Henry Hub $/MMBtu", None, "USD/MMBtu", 3),
        ("Brent (USD/bbl)", None, "USD/bbl", 3),
        ("close_usd", None, "USD", 3),
        ("UKA £/t", None, "GBP/t", 3),
    ],
)
def test_units_are_converted_or_kept_but_never_taken_for_euros(
    tmp_path, header, given, unit, value
):
    series = read(tmp_path, [f"date;{header}", "2024-01-15;3"], unit=given)
    assert (series.unit, series.values.tolist()) == (unit, [value])


@pytest.mark.parametrize(
    ("lines", "options", "message"),
    [
        (["date,load", "2024-01-15,3"], {}, "suits only prices"),
        (["date,x [MWh]", "2024-01-15,3"], {}, "suits only prices"),
        (["date,x", "2024-01-15,3"], {"unit": "kWh"}, "suits only prices"),
        (["date,x (USD/t)", "2024-01-15,3"], {"unit": "EUR/t"}, "the file says USD/t"),
        (["date,x", "2024-01-15,3", "2024-01-15,4"], {}, "line 3: .* 3 in line 2"),
        (["date,x", "2024-01-01,3", "2024-02-01,4", "2024-03-01,5"], {}, "one value a month"),
        (["from,to,x", "2024-01-01,2024-02-01,4"], {}, "31 days"),
    ],
)
def test_what_is_no_daily_price_is_refused(tmp_path, lines, options, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, lines, **options)


def test_days_mix_with_nothing_else(tmp_path):
    days = read(tmp_path, ["date,x", "2024-01-15,3"])
    for other in (["gas day,x", "2024-01-20,3"], ["time,x", "2024-01-20 00:00,3"]):
        with pytest.raises(InputError, match="the series is by day"):
            editing.append(days, read(tmp_path, other))
    with pytest.raises(InputError, match="drop --fill"):
        editing.fill_gaps(days, "previous")
    with pytest.raises(InputError, match="one value per day"):
        days.hourly()


@pytest.mark.parametrize("unit", ["€/MWh", "EUR/megawatt_hour"])
def test_three_decimals_of_a_gas_price_are_no_thousands(tmp_path, unit):
    series = read(tmp_path, [f"Gasday;Index ({unit})", "15.01.2024;45.125", "16.01.2024;44.250"])
    assert (series.unit, series.values.tolist()) == ("EUR/MWh", [45.125, 44.25])
