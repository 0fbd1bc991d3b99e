"""The market's clock: local time, calendar periods and peak hours."""

from datetime import UTC, date, datetime, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from hedgetree.services.domain.arrays import Bools, Ints, Times
from hedgetree.services.domain.errors import InputError, suggestion
from hedgetree.services.domain.run_spec import Period

DEFAULT_ZONE = "Europe/Berlin"
HOUR = np.timedelta64(3600, "s")
PEAK_HOURS = (8, 20)


def zone_named(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(
            f"unknown time zone {name!r}{suggestion(name, available_timezones())}: "
            f"use an IANA name such as {DEFAULT_ZONE}"
        ) from None


@lru_cache(maxsize=2**16)
def _offset(stamp: int, zone: ZoneInfo) -> int:
    return int((datetime.fromtimestamp(stamp, zone).utcoffset() or timedelta()).total_seconds())


def to_local(times: Times, zone: str) -> Times:
    """The wall-clock reading of each UTC time."""
    info = zone_named(zone)

    def offsets(stamps: Ints) -> Ints:
        return np.array([_offset(stamp, info) for stamp in stamps.tolist()], dtype=np.int64)

    seconds = times.astype("datetime64[s]").astype(np.int64)
    days, day_of = np.unique(seconds // 86400, return_inverse=True)
    at_start, at_end = offsets(days * 86400), offsets(days * 86400 + 86399)
    offset = at_start[day_of]
    clock_changes = (at_start != at_end)[day_of]
    offset[clock_changes] = offsets(seconds[clock_changes])
    return (seconds + offset).astype("datetime64[s]")


def local_midnight(day: date, zone: str) -> np.datetime64:
    """The UTC time at which a local day starts."""
    start = datetime(day.year, day.month, day.day, tzinfo=zone_named(zone))
    return np.datetime64(start.astimezone(UTC).replace(tzinfo=None), "s")


def horizon(start: date, end: date, zone: str) -> Times:
    """The hours from local midnight of `start` up to, not including, that of `end`."""
    if end <= start:
        raise InputError(f"the end, {end}, must lie after the start, {start}: the end is exclusive")
    return np.arange(local_midnight(start, zone), local_midnight(end, zone), HOUR)


def weekday(local: Times) -> Ints:
    """0 for Monday to 6 for Sunday."""
    return (local.astype("datetime64[D]").astype(np.int64) + 3) % 7


def hour_of_day(local: Times) -> Ints:
    return local.astype("datetime64[h]").astype(np.int64) % 24


def is_peak(local: Times) -> Bools:
    """08:00 to 20:00, Monday to Friday, public holidays included."""
    hour = hour_of_day(local)
    return (weekday(local) < 5) & (hour >= PEAK_HOURS[0]) & (hour < PEAK_HOURS[1])


def period_starts(steps: int, times: Times | None, zone: str, every: Period) -> Ints:
    """The steps after step 0 that begin a local day, week (Monday) or month."""
    if every == "step":
        return np.arange(1, steps, dtype=np.int64)
    if times is None:
        raise InputError(f"steps without times have no calendar {every}: choose 'step' instead")
    days = to_local(times, zone).astype("datetime64[D]")
    period = {
        "day": days.astype(np.int64),
        "week": (days.astype(np.int64) + 3) // 7,
        "month": days.astype("datetime64[M]").astype(np.int64),
    }[every]
    return np.flatnonzero(np.diff(period)) + 1


def risk_steps(steps: int, times: Times | None, zone: str, every: Period | None) -> Ints:
    """The risk times t_1 … t_J: each period's last step and the final one, but not the root.

    The period defaults to the week, or to the step where there are no times. A horizon of one
    step has only its root to measure.
    """
    starts = period_starts(steps, times, zone, every or ("step" if times is None else "week"))
    return np.append(starts[starts > 1] - 1, steps - 1)


def iso(time: np.datetime64) -> str:
    """`2024-01-31T23:00:00Z`."""
    return f"{np.datetime_as_string(time, unit='s')}Z"


def local_text(time: np.datetime64, zone: str) -> str:
    """`2024-02-01 00:00`, for messages."""
    return str(np.datetime_as_string(to_local(np.array([time]), zone)[0], "m")).replace("T", " ")
