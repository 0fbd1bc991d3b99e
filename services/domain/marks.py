"""The prices at which a book is marked on one day (mark to market)."""

from collections.abc import Iterable
from datetime import date, timedelta
from typing import Literal, NamedTuple

import numpy as np

from hedgetree.services.domain import calendar
from hedgetree.services.domain.arrays import Floats, Times
from hedgetree.services.domain.deals import months_of
from hedgetree.services.domain.products import Product
from hedgetree.services.domain.quotes import (
    EXPIRY_DAYS,
    QuoteDay,
    QuoteHistory,
    delivery_hours,
    end_of,
    hours_between,
    start_of,
)
from hedgetree.services.domain.real_prices import RealPrices, last_real_price

Source = Literal[
    "quote",
    "longer products",
    "product in delivery",
    "balance of month",
    "last settlement",
    "old settlement",
    "real prices",
    "last real price",
]


class Mark(NamedTuple):
    """The prices of a month, or of an allowance contract. None is unknown, or has no hours.

    `real_price` is the mean over the `realised` hours, and `price` that of the `unrealised` ones.
    A contract counts as one hour, which is realised when it expires. `first_unknown` is the first
    realised hour that lacks a real price, in local time. `settlement` is the exchange's last price
    of a month that is over.
    """

    realised: float
    unrealised: float
    real_price: float | None = None
    price: float | None = None
    source: Source | None = None
    first_unknown: str | None = None
    settlement: float | None = None


class Marks:
    """For the months and contracts in `held`. Hours before local midnight of `today` are over."""

    def __init__(
        self,
        held: Iterable[Product],
        today: date,
        zone: str,
        quotes: QuoteHistory | None,
        real: RealPrices,
    ) -> None:
        self.today, self.zone, self._real = today, zone, real
        self._history, held = quotes or QuoteHistory({}), set(held)
        ahead = [product for product in held if end_of(product) > today]
        self.quotes = quotes.up_to(today) if quotes and ahead else QuoteDay(None, {})
        self._prices = _bearing_on(self.quotes, (p for p in ahead if p.profile != "co2")).monthly(
            zone, today, real
        )
        self._marks = {
            product: self._contract(product) if product.profile == "co2" else self._month(product)
            for product in sorted(held)
        }

    def __getitem__(self, product: Product) -> Mark:
        return self._marks[product]

    def _month(self, month: Product) -> Mark:
        left = delivery_hours(month, self.zone, self.today)
        mark = Mark(delivery_hours(month, self.zone) - left, left)
        if mark.realised:
            times, prices = self._real_hours(month, start_of(month), min(self.today, end_of(month)))
            if len(unknown := times[np.isnan(prices)]):
                mark = mark._replace(first_unknown=calendar.local_text(unknown[0], self.zone))
            else:
                mark = mark._replace(real_price=float(prices.mean()))
        if not left:
            return mark._replace(settlement=self._settlement(month))
        price, source = self._rest(month)
        return mark if price is None else mark._replace(price=price, source=source)

    def _rest(self, month: Product) -> tuple[float | None, Source]:
        """The price of the hours to come."""
        quotes, price = self.quotes, self._prices.get(month)
        is_running, is_gas = start_of(month) <= self.today, month.profile == "gas"
        covering = [product for product in quotes.prices if month in months_of(product)]
        if month in quotes.balances and (is_gas or month not in covering):
            return price, "balance of month"
        if is_running and is_gas and (not covering or (quotes.date and self.today.day > 1)):
            return last_real_price(self._real, "gas", self.today, self.zone), "last real price"
        if is_running and price is None:
            mean = float(self._real_hours(month, self.today, end_of(month))[1].mean())
            return None if np.isnan(mean) else mean, "real prices"
        if month not in covering:
            is_traded = any(product in quotes.traded for product in covering)
            return price, "longer products" if is_traded else "product in delivery"
        return price, "quote" if month in self._history.days[quotes.date] else "last settlement"

    def _settlement(self, month: Product) -> float | None:
        """Power trades until its month ends, and gas until it begins."""
        end = start_of(month) if month.profile == "gas" else end_of(month)
        last = self._history.last_quote(month, min(end - timedelta(1), self.today))
        return last[1] if last and (end - last[0]).days <= EXPIRY_DAYS else None

    def _contract(self, contract: Product) -> Mark:
        if not self.quotes.has_expired(contract, self.today):
            quote = self.quotes.prices.get(contract)
            return Mark(0.0, 1.0, price=quote, source=None if quote is None else "quote")
        if (settled := self._history.settlement(contract, self.today)) is not None:
            return Mark(1.0, 0.0, settled, source="last settlement")
        year, last = start_of(contract).year, self._history.last_quote(contract, self.today)
        # The exchanges' last trading day is the Monday from 14 to 20 December.
        expiry = date(year, 12, 20) - timedelta(date(year, 12, 20).weekday())
        real = last_real_price(self._real, "co2", min(expiry + timedelta(1), self.today), self.zone)
        if real is not None:
            return Mark(1.0, 0.0, real, source="last real price")
        old = last[1] if last else self._history.days.get(None, {}).get(contract)
        return Mark(1.0, 0.0, old, source=None if old is None else "old settlement")

    def _real_hours(self, month: Product, first: date, end: date) -> tuple[Times, Floats]:
        times = hours_between(month, first, end, self.zone)
        return times, self._real(month.component, times)


def _bearing_on(quotes: QuoteDay, held: Iterable[Product]) -> QuoteDay:
    """Less the quotes of other profiles and earlier periods, which may need real prices too."""
    starts = {product.profile: product.first for product in sorted(held, reverse=True)}
    for product in sorted(quotes.prices, reverse=True):
        if product.last >= starts.get(product.profile, "9999"):
            starts[product.profile] = min(starts[product.profile], product.first)
    return quotes.only(lambda product: product.last >= starts.get(product.profile, "9999"))
