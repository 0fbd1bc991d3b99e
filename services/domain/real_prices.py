"""What power, gas and CO2 really cost, by the hour."""

from collections.abc import Callable, Mapping
from datetime import date
from functools import cache

import numpy as np

from hedgetree.services.domain import calendar, progress
from hedgetree.services.domain.arrays import Floats, Times
from hedgetree.services.domain.series import Series

QUIET_DAYS = 7
MOST_CARRIED_DAYS = 62
"""A fuel's last price is carried this long through a gap; beyond `QUIET_DAYS`, with a notice."""

RealPrices = Callable[[str, Times], Floats]
"""A component's real price in each of some hours, or NaN where it is not known."""


def real_prices(series: Mapping[str, Series]) -> RealPrices:
    """From each component's history. A day without a gas or CO2 price takes the last one."""
    hourly = cache(lambda name: series[name].hourly())
    daily = cache(lambda name: series[name].daily())
    say = cache(progress.notice)

    def carried(name: str, times: Times) -> Floats:
        known, prices = daily(name)
        days = calendar.to_local(times, series[name].timezone).astype(known.dtype)
        last = np.searchsorted(known, days, side="right") - 1
        ages = (days - known[last]).astype(np.int64)
        is_known = (last >= 0) & (ages <= MOST_CARRIED_DAYS)
        if len(old := last[is_known & (ages > QUIET_DAYS)]):
            say(f"{name} has no price for over a week after {known[old[0]]}: that one is carried")
        return np.where(is_known, prices[last], np.nan)

    def real(component: str, times: Times) -> Floats:
        found = np.full(len(times), np.nan)
        if (own := series.get(component)) is None or not len(own.times):
            return found
        if component != "spot":
            found = carried(component, times)
        if not own.is_daily and len(hours := hourly(component)[0]):
            last = np.searchsorted(hours, times, side="right") - 1
            found = np.where(hours[last] == times, hourly(component)[1][last], found)
        return found

    return real


def last_real_price(real: RealPrices, component: str, today: date, zone: str) -> float | None:
    """That of the day before `today`."""
    hours = calendar.horizon(date.fromordinal(today.toordinal() - 1), today, zone)
    price = float(real(component, hours).mean())
    return None if np.isnan(price) else price
