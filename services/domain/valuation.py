"""What deals are worth: MW × Σ (price of the hour − deal price) over their delivery hours."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np

from hedgetree.services.domain.arrays import Floats
from hedgetree.services.domain.calendar import local_text
from hedgetree.services.domain.deals import Deal, Holding, average_price, by_month, holdings
from hedgetree.services.domain.grid import Grid
from hedgetree.services.domain.products import Product, Quotes
from hedgetree.services.domain.quotes import QuoteDay, RealPrices, delivery_hours, end_of


@dataclass(frozen=True)
class Valued:
    """One month and profile. A price is None where it is not known, or has no hours.

    `real_price` is the mean over the `realised_hours`, and `price` the quote for the others.
    `first_unknown` is the first realised hour that lacks a real price, in local time.
    """

    product: Product
    deals: Sequence[Deal]
    mw: float
    cost: float
    realised_hours: float
    unrealised_hours: float
    real_price: float | None
    price: float | None
    first_unknown: str | None

    @property
    def realised(self) -> float | None:
        return self._result(self.realised_hours, self.real_price)

    @property
    def unrealised(self) -> float | None:
        return self._result(self.unrealised_hours, self.price)

    def _result(self, hours: float, price: float | None) -> float | None:
        """Deals that cancel out have their result whatever the price."""
        if price is None and hours and self.mw:
            return None
        return hours * (self.mw * (price or 0.0) - self.cost) + 0.0

    def row(self) -> dict[str, Any]:
        bought, sold = ([d for d in self.deals if sign * d.trade > 0] for sign in (1, -1))
        return self.product.row() | {
            "product": self.product.label,
            "position": self.mw,
            "average_price": self.cost / self.mw if self.mw else None,
            "bought": sum((deal.trade for deal in bought), 0.0),
            "bought_price": average_price(bought),
            "sold": sum((-deal.trade for deal in sold), 0.0),
            "sold_price": average_price(sold),
            "realised_hours": self.realised_hours,
            "unrealised_hours": self.unrealised_hours,
            "real_price": self.real_price,
            "price": self.price,
            **results([self]),
        }


def results(months: Sequence[Valued]) -> dict[str, float | None]:
    """In EUR. A sum with an unknown part is unknown."""
    realised = _known_sum([month.realised for month in months])
    unrealised = _known_sum([month.unrealised for month in months])
    total = _known_sum([realised, unrealised])
    return {"total": total, "realised": realised, "unrealised": unrealised}


def value(
    deals: Sequence[Deal], zone: str, today: date, prices: Quotes, real: RealPrices
) -> list[Valued]:
    """Hours before local midnight of `today` take the real price, and the others their month's."""
    held, found = holdings(deals), []
    for month, covering in by_month(deals).items():
        left = delivery_hours(month, zone, today)
        past = delivery_hours(month, zone) - left
        mean, gap = _real_price(month, zone, today, real) if past else (None, None)
        mw, cost = held[month].mw, held[month].cost or 0.0
        found.append(Valued(month, covering, mw, cost, past, left, mean, prices.get(month), gap))
    return found


def at_plan_prices(
    held: Mapping[Product, Holding], prices: Callable[[str], Floats], grid: Grid
) -> dict[str, float]:
    """What the holdings have gained over a plan's steps, at each component's expected prices."""
    total = forwards = 0.0
    for product, holding in held.items():
        if (hours := product.weights(grid)).any():
            price = prices(product.component) if holding.mw or holding.forward_mw else 0 * hours
            total += float(hours @ (holding.mw * price - (holding.cost or 0.0)))
            forwards += float(hours @ (holding.forward_mw * price - holding.forward_cost))
    return {"total": total, "futures": total - forwards, "forwards": forwards}


def bearing_on(quotes: QuoteDay, deals: Iterable[Deal]) -> QuoteDay:
    """Less the quotes of other profiles and earlier periods, which may need real prices too."""
    starts = {d.product.profile: d.product.first for d in sorted(deals, key=_first, reverse=True)}
    for product in sorted(quotes.prices, reverse=True):
        if product.last >= starts.get(product.profile, "9999"):
            starts[product.profile] = min(starts[product.profile], product.first)
    kept = {p: x for p, x in quotes.prices.items() if p.last >= starts.get(p.profile, "9999")}
    return QuoteDay(quotes.date, kept)


def _first(deal: Deal) -> str:
    return deal.product.first


def _real_price(
    month: Product, zone: str, today: date, real: RealPrices
) -> tuple[float | None, str | None]:
    grid = Grid.between(date.fromisoformat(f"{month.first}-01"), min(today, end_of(month)), zone)
    times = grid.times[month.weights(grid) > 0]
    prices = real(month.component, times)
    if len(unknown := times[np.isnan(prices)]):
        return None, local_text(unknown[0], zone)
    return float(prices.mean()), None


def _known_sum(parts: Sequence[float | None]) -> float | None:
    return None if None in parts else sum((part or 0.0 for part in parts), 0.0)
