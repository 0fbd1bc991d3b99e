from datetime import datetime, timedelta

import pytest

from support.files import AUTUMN, SPRING, WINTER, assert_readings, moments, read, uneven


@pytest.mark.parametrize("minutes", [60, 15])
@pytest.mark.parametrize(("start", "hours"), [(SPRING, 23), (AUTUMN, 25)])
@pytest.mark.parametrize("clock", ["added to midnight", "ends added to midnight", "true"])
def test_numbers_overrule_times_that_ignore_a_clock_change(tmp_path, start, hours, minutes, clock):
    counts = [hours * 60 // minutes, 24 * 60 // minutes]
    values, true = uneven(sum(counts)), moments(start, sum(counts), minutes)
    midnight, step = (
        datetime.combine(true[0].date(), datetime.min.time()),
        timedelta(minutes=minutes),
    )
    periods = [(day, index) for day, count in enumerate(counts) for index in range(count)]
    added = [midnight + timedelta(d) + (i + clock.startswith("ends")) * step for d, i in periods]
    rows = zip(true if clock == "true" else added, periods, values, strict=True)
    lines = ["time,period,x", *(f"{t:%F %R},{index + 1},{x}" for t, (_, index), x in rows)]
    assert_readings(read(tmp_path, lines), start, values, minutes)


def test_another_disagreement_gets_a_notice(tmp_path, caplog):
    rows = [f"{t:%F %R},{t.hour + 1 - (t.day > 15 and t.hour == 7)},1" for t in moments(WINTER, 48)]
    read(tmp_path, ["time,hour,x", *rows])
    assert "line 33: 'hour' disagrees with the time" in caplog.text


@pytest.mark.parametrize(("first", "last"), [(9, 9), (8, 9)])
def test_hours_from_and_to_beside_blocks_and_the_time_of_a_trade(tmp_path, first, last):
    spans = [(first + i, last + i, i) for i in range(3)] + [(first, 20, 99)]
    rows = [f"15.01.2024;{a};{b};14.01.2024 22:4{x % 9};{x}" for a, b, x in spans]
    series = read(tmp_path, ["Delivery day;Hour from;Hour to;Time of last trade;Price", *rows])
    assert_readings(series, WINTER + timedelta(hours=8), [0, 1, 2])
