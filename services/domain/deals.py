"""Deals, and what they add up to in each month."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import date
from functools import cache
from typing import Any, NamedTuple

from hedgetree.services.domain.products import Product

DEFAULT_BOOK = "default"
NOTHING = 1e-9
"""MW. A smaller position is what rounding leaves of none."""


class Deal(NamedTuple):
    """`trade` MW, or t/h of CO2, bought at `price`. Only an imported deal has an `id`."""

    product: Product
    trade: float
    price: float
    is_forward: bool = False
    id: str | None = None
    traded_on: date | None = None
    counterparty: str | None = None

    def __str__(self) -> str:
        return f"{self.product} {amount(self.product, self.trade)} at {self.price:,.2f}"

    def row(self) -> dict[str, Any]:
        return {
            "deal": self.id,
            "traded_on": self.traded_on and self.traded_on.isoformat(),
            "product": label_of(self.product),
            "first": self.product.first,
            "last": self.product.last,
            "profile": self.product.profile,
            "trade": self.trade,
            "price": self.price,
            "kind": "forward" if self.is_forward else "future",
            "counterparty": self.counterparty,
        }


class Holding(NamedTuple):
    """A month's position and its `cost`, Σ MW × deal price; and the part of both that is forwards.

    The cost is None in the runs of releases that did not keep it.
    """

    mw: float
    cost: float | None = None
    forward_mw: float = 0.0
    forward_cost: float = 0.0


def amount(product: Product, mw: float) -> str:
    return f"{mw:,.2f} {'t/h' if product.profile == 'co2' else 'MW'}"


@cache
def months_of(product: Product) -> tuple[Product, ...]:
    """Kept, because a book has thousands of deals in a few dozen products."""
    return tuple(product.months)


@cache
def label_of(product: Product) -> str:
    return product.label


def by_month(deals: Iterable[Deal]) -> dict[Product, list[Deal]]:
    """The deals that deliver in each month. A longer product cascades at its own price."""
    found = defaultdict(list)
    for deal in deals:
        for month in months_of(deal.product):
            found[month].append(deal)
    return dict(sorted(found.items()))


def holdings(deals: Iterable[Deal]) -> dict[Product, Holding]:
    """Also of the months whose deals cancel out, for they keep their result."""
    held = {}
    for month, covering in by_month(deals).items():
        forwards = [deal for deal in covering if deal.is_forward]
        held[month] = Holding(*_sums(covering), *_sums(forwards))
    return held


def net_positions(deals: Iterable[Deal]) -> dict[Product, float]:
    return {month: held.mw for month, held in holdings(deals).items() if held.mw}


def average_price(deals: Iterable[Deal]) -> float | None:
    """By volume, of deals on one side."""
    mw, cost = _sums(list(deals))
    return cost / mw if mw else None


def _sums(deals: list[Deal]) -> tuple[float, float]:
    mw = sum((deal.trade for deal in deals), 0.0)
    return mw * (abs(mw) > NOTHING) + 0.0, sum((deal.trade * deal.price for deal in deals), 0.0)
