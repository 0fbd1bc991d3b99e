"""Market quotes by trading day, and the prices by month that meet them."""

import datetime as dt
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from functools import lru_cache
from typing import NamedTuple, TypeVar

import numpy as np

from hedgetree.services.domain import calendar, progress
from hedgetree.services.domain.arrays import Floats, Times
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.grid import Grid
from hedgetree.services.domain.products import POWER, PROFILES, Product, Quotes
from hedgetree.services.domain.real_prices import RealPrices, last_real_price

Day = TypeVar("Day", date, date | None)

ROUNDING = 0.0101
"""What prices that are rounded to cents can differ by."""
TOLERATED = 0.01
"""Up to this share of a price, the shorter products win a contradiction."""
CLOSED_WEEKDAYS = 3
"""The longest that the exchange is closed, at Christmas. Older quotes are stale."""
EXPIRY_DAYS = 7
"""A gas month that is no longer quoted this near its start has stopped trading."""


@dataclass(frozen=True)
class QuoteDay:
    """One trading day's quotes, or undated ones. Products may overlap.

    `balances` are the balance-of-month quotes: the prices of what is left of a month.
    """

    date: dt.date | None
    prices: Quotes
    balances: Quotes = field(default_factory=dict)

    def only(self, is_kept: Callable[[Product], bool]) -> "QuoteDay":
        kept = (
            {p: x for p, x in own.items() if is_kept(p)} for own in (self.prices, self.balances)
        )
        return QuoteDay(self.date, *kept)

    @property
    def traded(self) -> Quotes:
        """Gas stops trading before its delivery begins, though files repeat its last settlement."""
        return {
            product: price
            for product, price in self.prices.items()
            if product.profile != "gas" or self.date is None or start_of(product) > self.date
        }

    def has_expired(self, contract: Product, today: dt.date) -> bool:
        """An allowance contract has once the quotes lack it, from 10 December on."""
        year = start_of(contract).year
        is_late = (self.date or today) >= date(year, 12, 10)
        return today.year > year or (is_late and contract not in self.prices)

    def is_stale(self, today: dt.date) -> bool:
        if self.date is None:
            return False
        return bool(np.busday_count(self.date + timedelta(1), today) > CLOSED_WEEKDAYS)

    def monthly(
        self, zone: str, today: dt.date, real: RealPrices | None = None, shape: Quotes | None = None
    ) -> dict[Product, float]:
        """The price of each quoted month's hours from `today` on.

        A dated quote of power includes the hours already delivered, whose `real` prices are taken
        out. Without one, and for gas, the rest of a month takes its balance-of-month quote.
        """
        # A stale quote knew nothing of later days, whose surprises would pile up in the rest.
        since = self.date + timedelta(1) if self.date and self.is_stale(today) else today
        gas, others = (
            self.only(lambda p: p.profile == "gas"),
            self.only(lambda p: p.profile != "gas"),
        )
        left = {
            product: remaining_price(product, price, zone, since, real) if self.date else price
            for product, price in independent(others.prices, zone).items()
            if delivery_hours(product, zone, since)
        }
        months = _shaped(left, zone, shape, since)
        months |= {month: x for month, x in others.balances.items() if month not in others.prices}
        if gas.prices or gas.balances:
            months |= gas.gas_months(zone, today, real, shape)
        return {m: x for m, x in sorted(months.items()) if delivery_hours(m, zone, today)}

    def gas_months(
        self, zone: str, today: dt.date, real: RealPrices | None, shape: Quotes | None = None
    ) -> dict[Product, float]:
        """As `monthly`, of quotes that are all gas. No quote averages delivered days, so the rest
        of the running month takes its balance-of-month quote, or else the last real price."""
        traded, running = self.traded, Product.monthly(f"{today:%Y-%m}", "gas")
        ended = sorted(self.prices.keys() - traded.keys(), key=lambda p: -len(p.months))
        months = {month: self.prices[product] for product in ended for month in product.months}
        since = None if self.date else today
        live = {
            p: x for p, x in independent(traded, zone).items() if delivery_hours(p, zone, since)
        }
        months |= _shaped(live, zone, shape, since)
        if self.date and today.day > 1:
            months.pop(running, None)
        last = last_real_price(real, "gas", today, zone) if real else None
        return ({} if last is None else {running: last}) | months | dict(self.balances)


@dataclass(frozen=True)
class QuoteHistory:
    """A stored version: quotes by trading day, or under None if they are undated."""

    days: Mapping[date | None, Quotes]
    balances: Mapping[date, Quotes] = field(default_factory=dict)

    def __or__(self, newer: "QuoteHistory") -> "QuoteHistory":
        """The quotes of both. Where both have a product on a day, the newer price holds."""
        return QuoteHistory(_merged(self.days, newer.days), _merged(self.balances, newer.balances))

    def __sub__(self, older: "QuoteHistory") -> "QuoteHistory":
        """The quotes that `older` lacks, or has at another price."""
        return QuoteHistory(
            _changed(self.days, older.days), _changed(self.balances, older.balances)
        )

    @property
    def dates(self) -> list[date]:
        return sorted(day for day in self.days if day)

    @property
    def latest(self) -> QuoteDay:
        day = max(self.dates, default=None)
        return QuoteDay(day, self.days[day], self.balances.get(day, {}) if day else {})

    @property
    def is_plain(self) -> bool:
        """Whether these are undated base and peak prices of single months."""
        return all(p.first == p.last and p.profile in POWER for p in self.latest.prices) and (
            None in self.days
        )

    def before(self, start: date) -> QuoteDay:
        """What a plan knows at its start. Expired allowances stand at their last settlement."""
        if over := [product for product in self.days.get(None, ()) if end_of(product) <= start]:
            progress.notice(
                f"the quotes have no date, and may be stale: the delivery of {named(over)} is "
                f"over by {start}"
            )
        found = self._last(start - timedelta(1), start, "before")
        contract = Product.labelled(str(start.year), "co2")
        last = self.settlement(contract, start - timedelta(1))
        if last is not None and found.has_expired(contract, start):
            return replace(found, prices={**found.prices, contract: last})
        return found

    def settlement(self, contract: Product, limit: date) -> float | None:
        """An allowance contract's last quote up to `limit`, if that is of its December."""
        last = self.last_quote(contract, limit)
        return last[1] if last and last[0] >= start_of(contract).replace(month=12) else None

    def up_to(self, day: date) -> QuoteDay:
        """What a valuation takes."""
        return self._last(day, day, "on or before")

    def last_quote(self, product: Product, limit: date) -> tuple[date, float] | None:
        """The last day up to `limit` on which a product was quoted, and its price then."""
        quoted = (day for day, own in self.days.items() if day and day <= limit and product in own)
        return (
            None if (day := max(quoted, default=None)) is None else (day, self.days[day][product])
        )

    def _expired(self, day: date) -> Quotes:
        """Between its last trading day and its start, a gas month stands at its last settlement."""
        month = Product.monthly(f"{day + timedelta(EXPIRY_DAYS):%Y-%m}", "gas")
        if start_of(month) <= day or any(
            p.profile == "gas" and month in p.months for p in self.days[day]
        ):
            return {}
        last = self.last_quote(month, day)
        return {month: last[1]} if last and (day - last[0]).days <= EXPIRY_DAYS else {}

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
        fresh = (self.balances[each] for each in sorted(self.balances) if day <= each <= limit)
        balances = {month: price for own in fresh for month, price in own.items()}
        found = QuoteDay(day, {**self.days[day], **self._expired(day)}, balances)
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
    if product.profile == "co2" or today <= start_of(product):
        return quote
    times = hours_between(product, start_of(product), today, zone)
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


def named(products: Iterable[Product], most: int = 6) -> str:
    names = [str(product) for product in sorted(products)]
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if names[most:] else "")


@lru_cache(maxsize=16384)
def delivery_hours(product: Product, zone: str, since: date | None = None) -> float:
    """The paper's H, or the part of it from local midnight of `since`."""
    first = max(start_of(product), since or date.min)
    end = max(first, end_of(product))
    if product.profile == "peak":
        opens, closes = calendar.PEAK_HOURS
        return float((closes - opens) * np.busday_count(first, end))
    length = calendar.local_midnight(end, zone) - calendar.local_midnight(first, zone)
    return float(length / calendar.HOUR)


@lru_cache(maxsize=256)
def hours_between(product: Product, first: date, end: date, zone: str) -> Times:
    """The starts of its delivery hours, from one local midnight to another."""
    grid = Grid.between(first, end, zone)
    return grid.times[product.weights(grid) > 0]


def end_of(product: Product) -> date:
    """The day after its delivery."""
    return (date.fromisoformat(f"{product.last}-28") + timedelta(4)).replace(day=1)


def start_of(product: Product) -> date:
    return date.fromisoformat(f"{product.first}-01")


def _merged(*parts: Mapping[Day, Quotes]) -> dict[Day, Quotes]:
    days = dict.fromkeys(day for part in parts for day in part)
    return {day: {p: x for part in parts for p, x in part.get(day, {}).items()} for day in days}


def _changed(new: Mapping[Day, Quotes], old: Mapping[Day, Quotes]) -> dict[Day, Quotes]:
    found = {day: dict(own.items() - old.get(day, {}).items()) for day, own in new.items()}
    return {day: own for day, own in found.items() if own}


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
