from datetime import UTC, datetime, timedelta

import pytest

from hedgetree.services.domain.errors import InputError
from support.files import AUTUMN, SPRING, WINTER, assert_readings, moments, read, uneven

SUMMER = datetime(2024, 7, 14, 22, tzinfo=UTC)
DAYS = [(WINTER, 24), (SPRING, 23), (AUTUMN, 25)]


def table(header, stamps, values=None):
    values = values or uneven(len(stamps))
    return [f"{header};x", *(f"{s};{v}" for s, v in zip(stamps, values, strict=True))]


def utc(moment):
    return moment.astimezone(UTC)


def later(moment, minutes=60):
    return moment + timedelta(minutes=minutes)


def hours_into_day(moment):
    return (utc(moment) - utc(moment.replace(hour=0))) // timedelta(hours=1)


def serial(moment):
    return (moment.replace(tzinfo=None) - datetime(1899, 12, 30)) / timedelta(days=1)


@pytest.mark.parametrize(("start", "hours"), DAYS)
@pytest.mark.parametrize(
    ("header", "spell"),
    [
        ("time", lambda t: t.isoformat()),
        ("time", lambda t: f"{utc(t):%FT%T}.000Z"),
        ("time", lambda t: f"{utc(t) - timedelta(hours=5):%F %R}-05:00"),
        ("time", lambda t: f"{t:%Y%m%d%H%M}"),
        ("time", lambda t: f"{t:%a, %d %b %Y %T %z}"),
        ("time", lambda t: f"{t:%m/%d/%y %I:%M %p}"),
        ("time", lambda t: f"{t:%d.%m.%Y %H.%M.%S %Z}"),
        ("time", lambda t: f"{serial(t):.6f}"),
        ("unix", lambda t: int(t.timestamp())),
        ("Zeit", lambda t: f"{t.day}.{t.month}.{t:%y %R} Uhr"),
        ("MTU (UTC)", lambda t: f"{utc(t):%d/%m/%Y %R} - {later(utc(t)):%d/%m/%Y %R}"),
        ("Zeit", lambda t: f"{t:%F %R}-{later(t):%R}"),
        ("Date;Time of day", lambda t: f"{t:%b %d, %Y;%I:%M %p}"),
        ("Datum;Anfang;Ende", lambda t: f"{t:%d.%m.%Y;%R};{later(t):%R}"),
        ("Datum;von;Zeitzone von;bis", lambda t: f"{t:%d.%m.%Y;%R;%Z};{later(t):%R}"),
        ("Datum;Zeitzone;von", lambda t: f"{utc(t):%F};UTC;{utc(t):%R}"),
        ("Delivery Start (CET);Delivery End (CET)", lambda t: f"{t:%F %T};{t:%F %H}:59:59"),
        ("HourDK;HourUTC", lambda t: f"{t:%F %R};{utc(t):%F %R}"),
        ("created;time", lambda t: f"2025-01-01 08:00;{t:%F %R}"),
        ("Date;Hours", lambda t: f"{t:%F;%H}-{later(t):%H}"),
        ("Date;Hour", lambda t: f"{t:%F};{t.hour}"),
        ("Date;Hour", lambda t: f"{t:%F};{t.hour + 1}"),
        ("Date;Hour", lambda t: f"{t:%F};{t.hour + 1}{'B' * t.fold}"),
        ("Date;Hour", lambda t: f"{t:%F};{hours_into_day(t) + 1}"),
        ("Datum;Zeit", lambda t: f"{t:%F};{t.hour + 1}:00"),
        ("Year;Month;Day;Hour", lambda t: f"{t.year};{t.month};{t.day};{t.hour}"),
    ],
)
def test_ways_to_write_a_day_of_hours(tmp_path, header, spell, start, hours):
    stamps = [spell(moment) for moment in moments(start, hours)]
    assert_readings(read(tmp_path, table(header, stamps)), start, uneven(hours))


def test_the_order_of_day_and_month_is_not_guessed(tmp_path):
    lines = table("time", ["01/02/2024 00:00", "01/02/2024 01:00"])
    with pytest.raises(InputError, match=r"line 2: '01/02/2024'.*--date-order"):
        read(tmp_path, lines)
    assert str(read(tmp_path, lines, date_order="dmy").times[1]) == "2024-02-01T00:00:00"
    assert str(read(tmp_path, lines, date_order="mdy").times[1]) == "2024-01-02T00:00:00"


def test_an_interval_past_midnight_settles_the_order(tmp_path):
    lines = table("MTU (UTC)", ["01/02/2024 23:00 - 02/02/2024 00:00"])
    assert str(read(tmp_path, lines).times[0]) == "2024-02-01T23:00:00"


@pytest.mark.parametrize(
    ("stamps", "message"),
    [
        (["13/01/2024 00:00", "01/14/2024 00:00"], "line 3: .* is no date"),
        (["30.02.2024 00:00", "30.02.2024 01:00"], "line 2: .* is no date"),
        (["24-01-15 00:00", "24-01-15 01:00"], "--date-order"),
        (["2024-01-15 00:00", "2024-01-15 25:00"], "line 3: .* not a valid"),
        (["2024-01-15 00:00Z", "2024-01-15 01:00Z", "2024-01-15 03:00"], "line 4: some times"),
        (["2024-01-15 00:00", "2024-01-15 04:00"], "4 hours or more apart"),
        (["15.01.2024 00:00 - 15.01.2024 04:00"], "does not last an hour"),
        (["2024-01-15 00:00", "2024-01-15 01:00", "2024-01-15 01:00"], "line 4: .* in line 3"),
        (["2024-01-15 00:00", "2024-01-15 01:00", "2024-01-15 02:07"], "line 4: .* out of step"),
        (["2024-01-15 00:15", "2024-01-15 00:30"], "--stamps end or --stamps start"),
    ],
)
def test_times_that_cannot_be_read(tmp_path, stamps, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, table("time", stamps))


@pytest.mark.parametrize("filler", ["", "0", uneven(23)[1], sum(uneven(23)[1:3]) / 2])
def test_the_skipped_hour_empty_or_filled(tmp_path, filler):
    lines = table("time", [f"{t:%F %R}" for t in moments(SPRING, 23)])
    lines.insert(3, f"2024-03-31 02:00;{filler}")
    assert_readings(read(tmp_path, lines), SPRING, uneven(23))


@pytest.mark.parametrize("day", ["2024-03-31", "2024-10-27"])
def test_a_clock_that_never_changes_is_not_taken_for_local_time(tmp_path, day):
    lines = table("time", [f"{day} {hour:02}:00" for hour in range(24)])
    with pytest.raises(InputError, match=r"line 4: .*--timezone"):
        read(tmp_path, lines)
    midnight = datetime.fromisoformat(f"{day}T00:00Z")
    assert_readings(read(tmp_path, lines, timezone="UTC"), midnight, uneven(24))
    lines[0] = "time (UTC+1);x"
    assert_readings(read(tmp_path, lines), later(midnight, -60), uneven(24))


def test_a_winter_offset_over_summer_dates_needs_the_zone(tmp_path):
    lines = table("Date (GMT+1)", [f"{t:%F %R}" for t in moments(SUMMER, 3)])
    with pytest.raises(InputError, match="--timezone"):
        read(tmp_path, lines)
    assert_readings(read(tmp_path, lines, timezone="Europe/Berlin"), SUMMER, uneven(3))


def test_the_header_names_another_zone(tmp_path):
    series = read(tmp_path, table("MTU (EET/EEST)", ["15.07.2024 01:00 - 15.07.2024 02:00"]))
    assert_readings(series, SUMMER, uneven(1))
    assert series.timezone == "Europe/Helsinki"


@pytest.mark.parametrize(
    "arrange",
    [
        lambda rows: rows[::-1],
        lambda rows: rows[:12] + rows[16:] + rows[12:16],
        lambda rows: sorted(rows, key=lambda row: row[:16]),
        lambda rows: rows + rows,
    ],
    ids=["newest first", "at the end of its day", "sorted by the clock", "pasted twice"],
)
def test_the_doubled_hour_in_other_places(tmp_path, arrange):
    header, *rows = table("time", [f"{t:%F %R}" for t in moments(AUTUMN, 100, 15)])
    assert_readings(read(tmp_path, [header, *arrange(rows)]), AUTUMN, uneven(100), 15)


def test_marks_outweigh_the_order(tmp_path):
    stamps = [f"2024-10-27 {clock}" for clock in ("00:00", "01:00", "2B:00", "2A:00", "03:00")]
    assert_readings(read(tmp_path, table("time", stamps, [1, 2, 4, 3, 5])), AUTUMN, [1, 2, 3, 4, 5])


def test_shuffled_rows_cannot_place_the_doubled_hour(tmp_path):
    header, *rows = table("time", [f"{t:%F %R}" for t in moments(AUTUMN, 25)])
    with pytest.raises(InputError, match="came twice"):
        read(tmp_path, [header, *(rows[index * 11 % 25] for index in range(25))])


@pytest.mark.parametrize(("start", "hours"), DAYS)
@pytest.mark.parametrize("minutes", [15, 60])
@pytest.mark.parametrize("by_new_clock", [False, True])
def test_stamps_at_the_end(tmp_path, start, hours, minutes, by_new_clock):
    count = hours * 60 // minutes
    times = moments(start, count + 1, minutes)
    ends = times[1:] if by_new_clock else [later(t, minutes) for t in times[:-1]]
    series = read(tmp_path, table("Datum", [f"{t:%d.%m.%Y %R}" for t in ends]))
    assert_readings(series, start, uneven(count), minutes)


def test_the_ends_of_a_local_day_in_utc(tmp_path):
    stamps = [utc(moment).isoformat() for moment in moments(WINTER, 97, 15)[1:]]
    assert_readings(read(tmp_path, table("time", stamps)), WINTER, uneven(96), 15)


def test_the_header_or_the_option_says_which_end(tmp_path):
    stamps = [f"{t:%F %R}" for t in moments(WINTER, 5)[2:]]
    assert_readings(read(tmp_path, table("Zeit bis", stamps)), later(WINTER), uneven(3))
    assert_readings(read(tmp_path, table("Zeit", stamps), stamps="end"), later(WINTER), uneven(3))


@pytest.mark.parametrize("row", [0, 1, 2, 10, 22])
@pytest.mark.parametrize("offset", ["+03:00", "+00:00"])
def test_one_stray_offset(tmp_path, caplog, row, offset):
    stamps = [moment.isoformat() for moment in moments(SPRING, 23)]
    stamps[row] = stamps[row][:-6] + offset
    assert_readings(read(tmp_path, table("time", stamps)), SPRING, uneven(23))
    assert f"line {row + 2}: the offset" in caplog.text


def test_a_row_that_is_rightly_in_another_offset_stays(tmp_path):
    stamps = [(utc(t) if t.hour == 5 else t).isoformat() for t in moments(WINTER, 9)]
    assert_readings(read(tmp_path, table("time", stamps)), WINTER, uneven(9))


@pytest.mark.parametrize(("start", "hours"), DAYS)
@pytest.mark.parametrize("layout", ["marked", "quarters", "counted"])
def test_a_row_per_day(tmp_path, start, hours, layout):
    names = [f"Hour {hour}" for hour in (1, 2, "3A", "3B", *range(4, 25))]
    minutes = 15 if layout == "quarters" else 60
    if layout == "quarters":
        names = [f"{name} Q{quarter}" for name in names for quarter in (1, 2, 3, 4)]
    per_hour = 60 // minutes
    values = uneven(hours * per_hour)
    early = min(hours - 21, 4) * per_hour
    cells = [*values[:early], *[""] * (25 - hours) * per_hour, *values[early:]]
    if layout == "counted":
        names, cells = range(1, 26), [*values, *[""] * (25 - hours)]
    day = f"{moments(start, 1)[0]:%d/%m/%Y}"
    rows = (["Delivery day", *names, "Baseload"], [day, *cells, 5])
    series = read(tmp_path, [",".join(map(str, row)) for row in rows])
    assert_readings(series, start, values, minutes)


@pytest.mark.parametrize("midnight", ["24:00", "00:00"])
def test_a_meters_day_that_ends_under_its_own_date(tmp_path, midnight):
    clocks = [*(f"{t:%R}" for t in moments(WINTER, 96, 15)[1:]), midnight]
    values = uneven(192)
    long = table("Datum;Zeit", [f"{day}.01.2024;{c}" for day in (15, 16) for c in clocks])
    rows = (["Datum", *clocks], ["16.01.2024", *values[96:]], ["15.01.2024", *values[:96]])
    for lines in (long, [";".join(map(str, row)) for row in rows]):
        assert_readings(read(tmp_path, lines), WINTER, values, 15)


def test_hour_25_is_the_doubled_one_where_spring_follows_the_clock(tmp_path):
    spring = [f"2024-03-31;{hour};0" for hour in range(1, 25) if hour != 3]
    autumn = [f"2024-10-27;{hour};{hour}" for hour in range(1, 26)]
    series = read(tmp_path, ["Date;Hour;x", *spring, *autumn])
    assert series.values[23:].tolist() == [1, 2, 3, 25, *range(4, 25)]


def test_a_title_names_the_zone(tmp_path):
    lines = ["All times in UTC", *table("time", ["2024-07-14 22:00"])]
    assert_readings(read(tmp_path, lines), SUMMER, uneven(1))


def test_days_as_headings(tmp_path):
    hours, values = [f"{t:%R} - {later(t):%R}" for t in moments(WINTER, 24)], uneven(48)
    first, second = table("MTU", hours, values[:24]), table("MTU", hours, values[24:])
    lines = ["Title", "15.01.2024", *first, "", "16.01.2024", *second]
    assert_readings(read(tmp_path, lines), WINTER, values)


def test_a_date_written_once_a_day(tmp_path):
    stamps = [f"{t:%F;%R}" if t.hour == 0 else f";{t:%R}" for t in moments(WINTER, 48)]
    assert_readings(read(tmp_path, table("Datum;Zeit", stamps)), WINTER, uneven(48))


def test_an_unknown_zone_is_not_taken_for_the_default(tmp_path):
    with pytest.raises(InputError, match=r"EST .*--timezone"):
        read(tmp_path, table("time (EST)", ["2024-01-15 05:00"]))
