"""Fuel prices on every day: a day without a price carries the last one."""

from dataclasses import replace
from datetime import timedelta

import numpy as np

from hedgetree.services.domain import calendar, progress
from hedgetree.services.domain.arrays import Floats, Times
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.real_prices import MOST_CARRIED_DAYS, QUIET_DAYS
from hedgetree.services.domain.series import Series
from hedgetree.services.domain.words import counted


def carried(name: str, series: Series, dates: Times, zone: str) -> tuple[Floats, int]:
    """The price on each of the sorted `dates`, and for how many days the last was carried."""
    known, prices = _daily(series, zone)
    source = np.searchsorted(known, dates, "right") - 1
    if source[0] < 0:
        raise InputError(
            f"the {name} series has no price on or before {dates[0]}: import earlier prices"
        )
    used = np.unique(source)
    if len(bad := used[prices[used] <= 0]):
        raise InputError(
            f"the {name} price of {known[bad[0]]} is {prices[bad[0]]:g}, but fuel prices must be "
            f"positive (days that are not: {len(bad):,}): correct them, or leave them out so that "
            "the last price is carried"
        )
    ages = (dates - known[source]).astype(np.int64)
    if ages.max() > QUIET_DAYS:
        last = ages.argmax()
        gap = f"{ages[last]:,} days, from {known[source[last]] + 1} to {dates[last]}"
        if ages[last] > MOST_CARRIED_DAYS:
            raise InputError(
                f"the {name} series has no price for {gap}, but the last price is carried for two "
                f"months ({MOST_CARRIED_DAYS} days) at most: import the missing prices"
            )
        others = len(np.unique(source[ages > QUIET_DAYS])) - 1
        more = f", nor in {counted(others, 'more gap')} of over a week" if others else ""
        if source[-1] != source[last] and ages[-1] > QUIET_DAYS:
            more += f", the last of them since {known[source[-1]] + 1}"
        progress.notice(f"{name} has no price for {gap}{more}: the last price is carried")
    return prices[source], int(ages[-1])


def known_hours(series: Series, zone: str) -> tuple[Times, Floats]:
    """The hours from the first price to the last, less those too far into a gap."""
    known, prices = _daily(series, zone)
    times = calendar.horizon(known[0].item(), known[-1].item() + timedelta(1), zone)
    dates = calendar.to_local(times, zone).astype("datetime64[D]")
    source = np.searchsorted(known, dates, "right") - 1
    is_near = (dates - known[source]).astype(np.int64) <= MOST_CARRIED_DAYS
    return times[is_near], prices[source[is_near]]


def _daily(series: Series, zone: str) -> tuple[Times, Floats]:
    """A day's price keeps its date in any zone; hours count towards the market's days."""
    return (series if series.is_daily else replace(series, timezone=zone)).daily()
