"""Deals, and what they add up to in each month.

Allowances are stored as t/h over some months, but what is held is tonnes of one contract: the
December future of those months' year.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from datetime import date
from functools import cache
from typing import Any, NamedTuple

from hedgetree.services.domain.calendar import DEFAULT_ZONE
from hedgetree.services.domain.products import Product
from hedgetree.services.domain.quotes import delivery_hours

DEFAULT_BOOK = "default"
NOTHING = 1e-9
"""MW. A smaller position is what rounding leaves of none."""
PERIODS: dict[str, Callable[[str], str]] = {
    "year": lambda month: month[:4],
    "quarter": lambda month: f"{month[:4]}-Q{(int(month[5:]) + 2) // 3}",
    "month": str,
}
"""The label of the period that a month lies in."""


class Deal(NamedTuple):
    """`trade` MW, or t/h of CO2, bought at `price`. Only an imported deal has an `id`."""

    product: Product
    trade: float
    price: float
    is_forward: bool = False
    id: str | None = None
    traded_on: date | None = None
    counterparty: str | None = None

    @property
    def kind(self) -> str:
        return "forward" if self.is_forward else "future"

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
            "kind": self.kind,
            "counterparty": self.counterparty,
            **in_tonnes(self.product, self.trade),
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


def by_position(deals: Iterable[Deal]) -> dict[Product, list[Deal]]:
    """As `by_month`, but allowances by their contract, and in tonnes."""
    found = defaultdict(list)
    for deal in deals:
        if deal.product.profile != "co2":
            for month in months_of(deal.product):
                found[month].append(deal)
            continue
        for contract, hours in _contract_hours(deal.product).items():
            found[contract].append(deal._replace(product=contract, trade=deal.trade * hours))
    return dict(sorted(found.items()))


def contract_of(month: Product) -> Product:
    """As quotes name it: the allowances of the whole year."""
    return Product("co2", f"{month.first[:4]}-01", f"{month.first[:4]}-12")


def contract_name(product: Product) -> str:
    return f"{product.first[:4]}-12"


def position_name(position: Product) -> str:
    return f"{contract_name(position)} co2" if position.profile == "co2" else str(position)


def in_tonnes(product: Product, rate: float) -> dict[str, Any]:
    """What stands beside a row of CO2 in t/h. A product of several years has no one contract."""
    if product.profile != "co2":
        return {}
    hours = _contract_hours(product)
    contract = contract_name(product) if len(hours) == 1 else None
    return {"contract": contract, "tonnes": round(rate * sum(hours.values()), 6) + 0.0}


@cache
def _contract_hours(product: Product) -> dict[Product, float]:
    hours: dict[Product, float] = defaultdict(float)
    for month in months_of(product):
        hours[contract_of(month)] += delivery_hours(month, DEFAULT_ZONE)
    return hours


def holdings(deals: Iterable[Deal]) -> dict[Product, Holding]:
    """Also of the months whose deals cancel out, for they keep their result."""
    held = {}
    for month, covering in by_month(deals).items():
        forwards = [deal for deal in covering if deal.is_forward]
        held[month] = Holding(*sums(covering), *sums(forwards))
    return held


def net_positions(deals: Iterable[Deal]) -> dict[Product, float]:
    return {month: held.mw for month, held in holdings(deals).items() if held.mw}


def average_price(deals: Iterable[Deal]) -> float | None:
    """Σ MW × price over the net MW."""
    mw, cost = sums(list(deals))
    return cost / mw if mw else None


def sums(deals: Sequence[Deal]) -> tuple[float, float]:
    """Their net size, and Σ size × price."""
    mw = sum((deal.trade for deal in deals), 0.0)
    is_held = abs(mw) > max(NOTHING, 1e-12 * sum(abs(deal.trade) for deal in deals))
    return mw if is_held else 0.0, sum((deal.trade * deal.price for deal in deals), 0.0)
