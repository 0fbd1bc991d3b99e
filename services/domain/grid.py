"""The steps of a plan. Their length is data: an hour, or a part of one."""

from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

import numpy as np

from hedgetree.services.domain import calendar
from hedgetree.services.domain.arrays import Bools, Ints, Times
from hedgetree.services.domain.errors import InputError


@dataclass(frozen=True, eq=False)
class Grid:
    """Evenly spaced steps that start at `times`, and the zone of their calendar."""

    times: Times
    step_hours: float
    zone: str

    @classmethod
    def between(cls, start: date, end: date, zone: str) -> "Grid":
        """The hours from local midnight of `start` up to that of `end`."""
        return cls(calendar.horizon(start, end, zone), 1.0, zone)

    @classmethod
    def of(cls, times: Times | None, zone: str, what: str = "steps") -> "Grid":
        """The grid of a tree's or some scenarios' times. A single step lasts an hour."""
        if times is None:
            raise InputError(
                f"a portfolio needs {what} with times, not numbered steps: import the file again "
                "with a time column"
            )
        lengths = np.diff(times) if len(times) > 1 else np.array([calendar.HOUR])
        if len(odd := np.flatnonzero((lengths != lengths.min()) | (calendar.HOUR % lengths > 0))):
            raise InputError(
                f"a portfolio needs {what} with even steps of an hour or a part of one, such as 15 "
                f"or 30 minutes, but the step at {calendar.local_text(times[odd[0]], zone)} lasts "
                f"{lengths[odd[0]] / calendar.HOUR:g} h: give every step, and all of one length"
            )
        return cls(times, float(lengths[0] / calendar.HOUR), zone)

    def __len__(self) -> int:
        return len(self.times)

    def __str__(self) -> str:
        unit = "steps" if self.step_hours == 1 else f"steps of {60 * self.step_hours:g} minutes"
        return f"{len(self):,} {unit} from {calendar.local_text(self.times[0], self.zone)}"

    @property
    def step(self) -> np.timedelta64:
        return np.timedelta64(round(3600 * self.step_hours), "s")

    def part(self, steps: slice) -> "Grid":
        return replace(self, times=self.times[steps])

    def steps_in(self, hours: float) -> int:
        return round(hours / self.step_hours)

    @cached_property
    def local(self) -> Times:
        return calendar.to_local(self.times, self.zone)

    @cached_property
    def months(self) -> Times:
        """Each step's local month."""
        return self.local.astype("datetime64[M]")

    @cached_property
    def peak(self) -> Bools:
        return calendar.is_peak(self.local)

    def trading_steps(self, hour: int, closing_days: tuple[date, ...]) -> Ints:
        """The steps that start at `hour`, from Monday to Friday, less the closing days."""
        days = self.local.astype("datetime64[D]")
        is_open = (calendar.weekday(days) < 5) & ~np.isin(days, np.array(closing_days, days.dtype))
        return np.flatnonzero(is_open & (self.local - days == hour * calendar.HOUR))

    @cached_property
    def outside(self) -> Times:
        """The local months of the steps just before and just after the grid."""
        edges = self.times[[0, -1]] + np.array([-1, 1]) * self.step
        return calendar.to_local(edges, self.zone).astype("datetime64[M]")
