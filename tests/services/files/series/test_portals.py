"""Portals' and meters' own ways, on the days of both clock changes and in summer."""

from datetime import UTC, datetime, timedelta
from itertools import pairwise

import pytest

from hedgetree.services.files.series.reader import SeriesOptions, read_series
from support.files import (
    AUTUMN,
    SPRING,
    WINTER,
    assert_readings,
    moments,
    read,
    uneven,
    write,
    write_sheets,
)

SUMMER = datetime(2024, 7, 14, 22, tzinfo=UTC)
LAYOUTS = {
    "both zone names in each cell": (
        "MTU,Solar [MW]",
        "{start:%d.%m.%Y %R} - {end:%d.%m.%Y %R} (CET/CEST),{value}",
    ),
    "ENTSO-E's file library": (
        "DateTime\tResolutionCode\tAreaCode\tLoad [MW]",
        "{utc:%F %T}.000\tPT60M\t10Y\t{value}",
    ),
    "dates and times of both ends, and a column of units": (
        "Van (datum);Van (tijdstip);Tot (datum);Tot (tijdstip);Volume;Eenheid",
        "{start:%d-%m-%Y;%T};{end:%d-%m-%Y;%T};{value:.0f},000;MWh",
    ),
    "dates of both ends under unknown names": (
        "Alku;Loppu;Klo;Teho [MW]",
        "{start:%F};{end:%F};{start:%R};{value}",
    ),
    "the unit in each cell": ("Zeit;Verbrauch", "{start:%d.%m.%Y - %R};{value} MWh"),
    "date and hour as one number": ("Datum;MW", "{start:%Y%m%d%H};{value}"),
    "date and time as one number": ("Datum;MW", "{start:%Y%m%d%H%M%S};{value}"),
    "the last second": ("time (UTC);MW", "{utc:%F %H}:59:59;{value}"),
    "row numbers": ("Unnamed: 0,Nr.,MeterID,time,MW", "{value},{value},7,{utc:%FT%RZ},{value}"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(("day", "hours"), [(SPRING, 23), (AUTUMN, 25), (SUMMER, 24)])
def test_layouts(tmp_path, layout, day, hours):
    header, row = LAYOUTS[layout]
    rows = [
        row.format(start=start, end=end, utc=start.astimezone(UTC), value=value)
        for (start, end), value in zip(
            pairwise(moments(day, hours + 1)), uneven(hours), strict=True
        )
    ]
    series = read(tmp_path, [header, *rows])
    assert_readings(series, day, uneven(hours))
    assert series.unit == "MW"


@pytest.mark.parametrize(
    ("name", "unit", "value"),
    [("Price (EUR/MWhe)", "EUR/MWh", 2), ("Bezug [kWh/Viertelstunde]", "MW", 0.008)],
)
def test_units_with_additions(tmp_path, name, unit, value):
    series = read(tmp_path, [f"time;{name}", *(f"{t:%F %R};2" for t in moments(WINTER, 4, 15))])
    assert (series.unit, series.values[0]) == (unit, value)


@pytest.mark.parametrize("is_workbook", [False, True])
def test_a_column_per_day_with_the_newest_first(tmp_path, is_workbook):
    values = [value + 0.125 for value in uneven(49)]
    sunday, monday = values[:25], [*values[25:28], "", *values[28:]]
    hours = [f"{hour:02} - {(hour + 1) % 24:02}" for hour in (0, 1, 2, *range(2, 24))]
    rows = [["EUR/MWh", "28-10-2024", "27-10-2024"], *zip(hours, monday, sunday, strict=True)]
    rows.append(["Min", 1, 1])
    lines = [",".join(map(str, row)) for row in rows]
    path = write_sheets(tmp_path, data=rows) if is_workbook else write(tmp_path, lines)
    series = read_series([path], SeriesOptions()).series
    assert_readings(series, AUTUMN, values)
    assert series.unit == "EUR/MWh"


def test_a_utc_day_in_local_time_is_not_taken_for_ends(tmp_path):
    start = WINTER + timedelta(hours=1)
    lines = ["time,x", *(f"{t.isoformat()},1" for t in moments(start, 24))]
    assert_readings(read(tmp_path, lines), start, [1] * 24)
    assert_readings(read(tmp_path, ["time,kWh", *lines[1:]]), WINTER, [0.001] * 24)


def test_a_currency_in_the_cells_leaves_the_unit_to_the_title(tmp_path):
    lines = ["Preise in EUR/kWh", "Zeit;Preis", "15.01.2024 00:00;0,25 €"]
    assert_readings(read(tmp_path, lines), WINTER, [250])


def test_a_range_of_dates_above_the_header_names_no_columns(tmp_path):
    rows = (f"{time.timestamp():.0f};3;1" for time in moments(WINTER, 24))
    lines = ["Von;15.01.2024;16.01.2024", "ts;x;y", *rows]
    assert_readings(read(tmp_path, lines, column="y"), WINTER, [1] * 24)


def test_utc_times_may_start_at_a_quarter_past_midnight(tmp_path, caplog):
    series = read(tmp_path, ["time,x", "2024-01-15T00:15Z,1", "2024-01-15T00:30Z,2"])
    assert_readings(series, datetime(2024, 1, 15, 0, 15, tzinfo=UTC), [1, 2], 15)
    assert "--stamps end" in caplog.text


def test_a_short_file_may_end_in_a_number_with_fewer_decimals(tmp_path, caplog):
    values = [*(hour + 0.25 for hour in range(11)), 12]
    rows = (f"{t:%F %R},{value}" for t, value in zip(moments(WINTER, 12), values, strict=True))
    assert_readings(read(tmp_path, "time,x\n" + "\n".join(rows)), WINTER, values)
    assert "check that it is not cut off" in caplog.text


def test_a_meters_number_and_the_hour_are_not_its_values(tmp_path):
    rows = [f"10000000123;15/01/2024;{hour};{hour % 2 * 1000}" for hour in range(1, 25)]
    series = read(tmp_path, ["CUPS;Fecha;Hora;Consumo_kWh", *rows])
    assert series.values.tolist() == [1, 0] * 12


def test_a_unit_may_end_the_name_of_each_rows_quantity(tmp_path):
    rows = [f"2024-01-15 0{hour}:00,Active Import (kW),{hour % 2 * 1000}" for hour in range(4)]
    assert read(tmp_path, ["Time,Read Type,Read Value", *rows]).values.tolist() == [0, 1, 0, 1]


def test_a_file_with_only_another_auction_says_so(tmp_path, caplog):
    read(tmp_path, ["Time,Sequence,Price", "2024-01-15 00:00,Sequence 2,80"])
    assert "not the coupled day-ahead auction" in caplog.text
