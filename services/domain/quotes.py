"""Market quotes by trading day, and the prices by month that meet them."""

import datetime as dt
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import date, timedelta
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hedgetree.services.domain import calendar, progress
from hedgetree.services.domain.arrays import Floats, Times
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.grid import Grid
from hedgetree.services.domain.products import POWER, PROFILES, Product, Quotes
from hedgetree.services.domain.series import Series

ROUNDING = 0.0101
"""What prices that are rounded to cents can differ by."""
TOLERATED = 0.01
"""Up to this share of a price, the shorter products win a contradiction."""
CLOSED_WEEKDAYS = 3
"""The longest that the exchange is closed, at Christmas. Older quotes are stale."""

RealPrices = Callable[[str, Times], Floats]
"""A component's real price in each of some hours, or NaN where it is not known."""


@dataclass(frozen=True)
class QuoteDay:
    """One trading day's quotes, or undated ones. Products may overlap."""

    date: dt.date | None
    prices: Quotes

    def is_stale(self, today: dt.date) -> bool:
        if self.date is None:
            return False
        return bool(np.busday_count(self.date + timedelta(1), today) > CLOSED_WEEKDAYS)

    def monthly(
        self, zone: str, today: dt.date, real: RealPrices | None = None, shape: Quotes | None = None
    ) -> dict[Product, float]:
        """The price of each quoted month's hours from `today` on.

        A dated quote includes the hours already delivered, whose `real` prices are taken out.
        """
        # A stale quote knew nothing of later days, whose surprises would pile up in the rest.
        since = self.date + timedelta(1) if self.date and self.is_stale(today) else today
        left = {
            product: remaining_price(product, price, zone, since, real) if self.date else price
            for product, price in independent(self.prices, zone).items()
            if delivery_hours(product, zone, since)
        }
        months = _shaped(left, zone, shape, since)
        return {month: x for month, x in months.items() if delivery_hours(month, zone, today)}


@dataclass(frozen=True)
class QuoteHistory:
    """A stored version: quotes by trading day, or under None if they are undated."""

    days: Mapping[date | None, Quotes]

    @property
    def dates(self) -> list[date]:
        return sorted(day for day in self.days if day)

    @property
    def latest(self) -> QuoteDay:
        day = max(self.dates, default=None)
        return QuoteDay(day, self.days[day])

    @property
    def is_plain(self) -> bool:
        """Whether these are undated base and peak prices of single months."""
        return all(p.first == p.last and p.profile in POWER for p in self.latest.prices) and (
            None in self.days
        )

    def before(self, start: date) -> QuoteDay:
        """What a plan knows at its start."""
        if over := [product for product in self.days.get(None, ()) if end_of(product) <= start]:
            progress.notice(
                f"the quotes have no date, and may be stale: the delivery of {named(over)} is "
                f"over by {start}"
            )
        return self._last(start - timedelta(1), start, "before")

    def up_to(self, day: date) -> QuoteDay:
        """What a valuation takes."""
        return self._last(day, day, "on or before")

    def _last(self, limit: date, today: date, relation: str) -> QuoteDay:
        if None in self.days:
            return self.latest
        dates = self.dates
        day = max((day for day in dates if day <= limit), default=None)
        if day is None:
            raise InputError(
                f"the quotes begin on {dates[0]}, but a trading day {relation} {today} is needed: "
                "import earlier quotes, or choose a later date"
            )
        found = QuoteDay(day, self.days[day])
        if found.is_stale(today):
            progress.notice(
                f"the quotes are stale: their last trading day {relation} {today} is {day}, "
                f"{(today - day).days} days earlier; import newer quotes"
            )
        return found


class Contradiction(NamedTuple):
    """A product is quoted at `price`, though shorter ones put it at `implied`."""

    product: Product
    price: float
    implied: float

    @property
    def is_tolerated(self) -> bool:
        return abs(self.price - self.implied) < TOLERATED * abs(self.price)

    def __str__(self) -> str:
        return (
            f"{self.product} is quoted at {self.price:.2f}, but the products that overlap it come "
            f"to {self.implied:.2f}"
        )


def contradictions(quotes: Quotes, zone: str) -> list[Contradiction]:
    return [
        Contradiction(product, quotes[product], implied)
        for product, implied in _implied(quotes, zone)
        if abs(quotes[product] - implied) > ROUNDING
    ]


def independent(quotes: Quotes, zone: str) -> dict[Product, float]:
    """The quotes less those that shorter products already settle."""
    for found in contradictions(quotes, zone):
        if not found.is_tolerated:
            raise InputError(f"{found}: correct or remove one of them")
    settled = dict(_implied(quotes, zone))
    return {product: price for product, price in quotes.items() if product not in settled}


def remaining_price(
    product: Product, quote: float, zone: str, today: date, real: RealPrices | None
) -> float:
    """(H·quote − Σ real prices so far) / the number of other hours.

    An allowance is delivered at once, so its quote holds as it is.
    """
    if product.profile == "co2" or today <= _first_day(product):
        return quote
    grid = Grid.between(_first_day(product), today, zone)
    times = grid.times[product.weights(grid) > 0]
    prices = real(product.component, times) if real else np.full(len(times), np.nan)
    known = prices[~np.isnan(prices)]
    if len(known) < len(times):
        progress.notice(
            f"the quote of {product} includes {len(times) - len(known):,} delivered hours whose "
            f"real {product.component} price is not known: they count like the remaining hours; "
            "import the prices of those hours"
        )
    hours = delivery_hours(product, zone)
    return float((hours * quote - known.sum()) / (hours - len(known)))


def real_prices(series: Mapping[str, Series]) -> RealPrices:
    """From each component's history. A daily price also holds for the days off that follow it."""

    def real(component: str, times: Times) -> Floats:
        if (own := series.get(component)) is None:
            return np.full(len(times), np.nan)
        known, prices = own.daily() if own.is_daily else own.hourly()
        if not len(known):
            return np.full(len(times), np.nan)
        wanted = (
            calendar.to_local(times, own.timezone).astype(known.dtype) if own.is_daily else times
        )
        last = np.searchsorted(known, wanted, side="right") - 1
        is_known = known[last] == wanted
        if own.is_daily:
            is_known |= (last >= 0) & (np.busday_count(known[last] + 1, wanted + 1) == 0)
        return np.where(is_known, prices[last], np.nan)

    return real


def named(products: Iterable[Product], most: int = 6) -> str:
    names = [str(product) for product in sorted(products)]
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" * (len(names) > most))


@lru_cache(maxsize=16384)
def delivery_hours(product: Product, zone: str, since: date | None = None) -> float:
    """The paper's H, or the part of it from local midnight of `since`."""
    first = max(_first_day(product), since or date.min)
    end = max(first, end_of(product))
    if product.profile == "peak":
        opens, closes = calendar.PEAK_HOURS
        return float((closes - opens) * np.busday_count(first, end))
    length = calendar.local_midnight(end, zone) - calendar.local_midnight(first, zone)
    return float(length / calendar.HOUR)


def end_of(product: Product) -> date:
    """The day after its delivery."""
    return (date.fromisoformat(f"{product.last}-28") + timedelta(4)).replace(day=1)


def _first_day(product: Product) -> date:
    return date.fromisoformat(f"{product.first}-01")


@lru_cache(maxsize=16384)
def _edges(product: Product) -> tuple[int, int]:
    """Its first month and the one after its last, as numbers."""
    first, last = (12 * int(month[:4]) + int(month[5:]) for month in (product.first, product.last))
    return first, last + 1


def _implied(
    quotes: Quotes, zone: str, since: date | None = None
) -> Iterator[tuple[Product, float]]:
    """The products that are sums and differences of shorter ones, each with its price by those.

    A quote fixes the value delivered between two month ends. `links` chains such ends together.
    """
    now = 12 * since.year + since.month if since else 0
    links: dict[tuple[str, int], tuple[int, float]] = {}

    def origin(profile: str, month: int) -> tuple[int, float]:
        month, value = max(month, now), 0.0
        while (profile, month) in links:
            month, step = links[profile, month]
            value += step
        return month, value

    for product in sorted(quotes, key=lambda p: (_edges(p)[1] - _edges(p)[0], p.first)):
        (start, before), (end, after) = (origin(product.profile, m) for m in _edges(product))
        hours = delivery_hours(product, zone, since)
        if start == end:
            yield product, (after - before) / hours
        else:
            links[product.profile, end] = start, before + hours * quotes[product] - after


def _shaped(
    quotes: Quotes, zone: str, shape: Quotes | None, since: date | None
) -> dict[Product, float]:
    settled = dict(_implied(quotes, zone, since))
    earliest = {month.profile: x for month, x in sorted((shape or {}).items(), reverse=True)}
    prices: dict[Product, float] = {}

    def level(month: Product) -> float:
        if not shape or month.profile == "co2":
            return 1.0
        # A month that is over has no shape of its own.
        own = max(shape.get(month, earliest.get(month.profile, 1.0)), 1.0)
        base = Product.monthly(month.first, "base")
        # Peak follows whatever finer quotes have done to base.
        follows = month.profile == "peak" and base in prices
        return own * max(prices[base], 1.0) / level(base) if follows else own

    for profile in PROFILES:
        own = [p for p in quotes if p.profile == profile and p not in settled]
        for group in _overlapping(own):
            covered = sorted({month for product in group for month in product.months})
            months = [month for month in covered if delivery_hours(month, zone, since)]
            found = _least_change(
                np.array([[p.first <= m.first <= p.last for m in months] for p in group], float),
                np.array([quotes[product] for product in group]),
                np.array([delivery_hours(month, zone, since) for month in months]),
                np.array([level(month) for month in months]),
            )
            prices |= dict(zip(months, found.tolist(), strict=True))
    prices |= {p: price for p, price in quotes.items() if p.first == p.last}
    return dict(sorted(prices.items()))


def _overlapping(products: list[Product]) -> list[list[Product]]:
    groups: list[list[Product]] = []
    for product in sorted(products):
        if not groups or product.first > max(other.last for other in groups[-1]):
            groups.append([])
        groups[-1].append(product)
    return groups


def _least_change(covers: Floats, quotes: Floats, hours: Floats, shape: Floats) -> Floats:
    """Prices `shape` × factor that meet the quotes, with factors as even as they can be.

    It minimises Σ hours·shape·(factor − level)² over the factors and a common level. `covers` is
    (quotes, months).
    """
    if len(quotes) == 1:
        return np.asarray(quotes[0] * (shape / np.average(shape, weights=hours)))
    basis = np.vstack([covers, np.ones(len(hours))])
    system = (basis * hours * shape) @ basis.T
    system[-1, -1] = 0
    multipliers = np.linalg.solve(system, np.append(quotes * (covers @ hours), 0))
    return np.asarray(shape * (multipliers @ basis))
