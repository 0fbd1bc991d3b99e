"""Local days of 24 clock hours, the grid on which the model works, and their calendar terms."""

from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property
from itertools import pairwise

import numpy as np

from hedgetree.services.domain import calendar
from hedgetree.services.domain.arrays import Bools, Floats, Ints, Times
from hedgetree.services.domain.errors import InputError

HOURS = 24
YEAR = 365.2425
SEASONS = 12
DAY_KINDS = slice(1, 8)
"""The calendar terms for weekdays and holidays, which the weather does not keep."""
_HOLIDAYS = ((1, 1), (5, 1), (12, 25), (12, 26))
_DAYS_AFTER_EASTER = (-2, 1, 39, 50)


@dataclass(frozen=True, eq=False)
class Days:
    """Consecutive local `dates`, and the `day` and clock `hour` of each of their steps."""

    dates: Times
    times: Times
    day: Ints
    hour: Ints

    @classmethod
    def between(cls, start: date, end: date, zone: str) -> "Days":
        times = calendar.horizon(start, end, zone)
        local = calendar.to_local(times, zone)
        if np.any(times.astype(np.int64) % 3600) or np.any(local.astype(np.int64) % 3600):
            raise InputError(
                f"the clock of {zone} is not a whole number of hours from UTC, as hourly history "
                "is: choose a market zone that is"
            )
        dates, day = np.unique(local.astype("datetime64[D]"), return_inverse=True)
        return cls(dates, times, day, calendar.hour_of_day(local))

    def __len__(self) -> int:
        return len(self.dates)

    @cached_property
    def first_step(self) -> Ints:
        """Day d holds the steps from `first_step[d]` up to `first_step[d + 1]`."""
        return np.searchsorted(self.day, np.arange(len(self) + 1))

    @cached_property
    def classes(self) -> Ints:
        return day_class(self.dates)

    @cached_property
    def runs(self) -> list[tuple[slice, slice, tuple[int, int]]]:
        """Each run of days of one length: its days, its steps, and their shape (days, hours)."""
        firsts, lengths = self.first_step.tolist(), np.diff(self.first_step)
        changes = np.flatnonzero(np.diff(lengths, prepend=0, append=0)).tolist()
        return [
            (slice(first, end), slice(firsts[first], firsts[end]), (end - first, lengths[first]))
            for first, end in pairwise(changes)
        ]

    def steps(self, day: int) -> slice:
        return slice(self.first_step[day], self.first_step[day + 1])

    def grid(self, values: Floats) -> Floats:
        """One value per step as (days, 24); an hour that the clock skips takes the next one's."""
        slots = np.arange(len(self) * HOURS)
        found = np.searchsorted(self.day * HOURS + self.hour, slots)
        return values[np.minimum(found, len(values) - 1)].reshape(-1, HOURS)

    def summarise(self, values: Floats) -> Floats:
        """Each day's mean and last value: (..., steps) to (..., days, 2)."""
        means = np.add.reduceat(values, self.first_step[:-1], axis=-1) / np.diff(self.first_step)
        return np.stack([means, values[..., self.first_step[1:] - 1]], axis=-1)


def harmonics(dates: Times, count: int) -> Floats:
    """Sines and cosines of the time of year, (days, 2·count)."""
    angles = np.outer(dates.astype(np.int64) * (2 * np.pi / YEAR), np.arange(1, count + 1))
    return np.hstack([np.sin(angles), np.cos(angles)])


def calendar_terms(dates: Times) -> Floats:
    """What a day's hourly profile depends on, (days, terms). The first term is constant."""
    weekday = calendar.weekday(dates)
    holiday = is_holiday(dates) & (weekday < 5)
    year_end = (dates + 8).astype("datetime64[Y]") != dates.astype("datetime64[Y]")
    kinds = [weekday == day for day in (0, 4, 5, 6)]
    kinds += [holiday, year_end & (weekday < 5) & ~holiday, year_end]
    return np.column_stack([np.ones(len(dates)), *kinds, harmonics(dates, 2)])


def day_class(dates: Times) -> Ints:
    """The month, from 0, plus `SEASONS` for a weekend or holiday."""
    is_free = (calendar.weekday(dates) >= 5) | is_holiday(dates)
    return np.asarray(dates.astype("datetime64[M]").astype(np.int64) % SEASONS + SEASONS * is_free)


def is_holiday(dates: Times) -> Bools:
    """The holidays that most of Europe keeps. History decides how much they matter."""
    years = (np.unique(dates.astype("datetime64[Y]")).astype(np.int64) + 1970).tolist()
    fixed = [date(year, month, day) for year in years for month, day in _HOLIDAYS]
    moving = [easter(year) + timedelta(days) for year in years for days in _DAYS_AFTER_EASTER]
    return np.isin(dates, np.array(fixed + moving, dtype="datetime64[D]"))


def easter(year: int) -> date:
    """The first Sunday after the Gregorian calendar's first full moon of spring."""
    golden, century = year % 19, year // 100
    moon = (19 * golden + 15 + century - century // 4 - (8 * century + 13) // 25) % 30
    full_moon = date(year, 3, 21) + timedelta(moon - (moon + golden // 11) // 29)
    return full_moon + timedelta(7 - full_moon.isoweekday() % 7)


def whole_days_seen(times: Times, zone: str, steps: Ints) -> Ints:
    """How many steps belong to the local days that are over with each of `steps`."""
    ends = np.concatenate(
        [[0], calendar.period_starts(len(times), times, zone, "day"), [len(times)]]
    )
    return np.asarray(ends[np.searchsorted(ends, steps + 1, "right") - 1])
