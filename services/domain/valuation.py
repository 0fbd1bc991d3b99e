"""What deals are worth: MW × Σ (price of the hour − deal price), or tonnes × (quote − price)."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from hedgetree.services.domain.arrays import Floats
from hedgetree.services.domain.calendar import DEFAULT_ZONE
from hedgetree.services.domain.deals import (
    PERIODS,
    Deal,
    Holding,
    average_price,
    by_month,
    by_position,
    contract_name,
    contract_of,
    in_tonnes,
    sums,
)
from hedgetree.services.domain.grid import Grid
from hedgetree.services.domain.marks import Mark, Marks
from hedgetree.services.domain.products import Product
from hedgetree.services.domain.quotes import delivery_hours

OF_DEALS = ("kind", "counterparty")
GROUPINGS = (*OF_DEALS, "commodity", "profile", *PERIODS)
_COMMODITIES = ("power", "base", "peak", "gas", "co2")


@dataclass(frozen=True)
class Valued:
    """The deals of one month and profile, or those of one allowance contract, in tonnes."""

    product: Product
    deals: Sequence[Deal]
    mark: Mark

    @property
    def size(self) -> float:
        return sums(self.deals)[0]

    @property
    def volume(self) -> float:
        """MWh or tonnes."""
        return self.size * (self.mark.realised + self.mark.unrealised)

    @property
    def cost(self) -> float:
        """EUR."""
        return sums(self.deals)[1] * (self.mark.realised + self.mark.unrealised)

    @property
    def realised(self) -> float | None:
        return self._result(self.mark.realised, self.mark.real_price)

    @property
    def unrealised(self) -> float | None:
        return self._result(self.mark.unrealised, self.mark.price)

    def _result(self, hours: float, price: float | None) -> float | None:
        """Deals that cancel out have their result whatever the price."""
        size, cost = sums(self.deals)
        if price is None and hours and size:
            return None
        return hours * (size * (price or 0.0) - cost) + 0.0

    def row(self) -> dict[str, Any]:
        month, mark = self.product, self.mark
        return month.row() | {
            "product": month.label,
            "position": self.size,
            **in_tonnes(month, self.size),
            **self._figures(),
            "realised_hours": mark.realised,
            "unrealised_hours": mark.unrealised,
            "quoted": mark.source not in ("longer products", "product in delivery"),
            "last_settlement": mark.settlement,
        }

    def contract_row(self) -> dict[str, Any]:
        named = {"contract": contract_name(self.product), "tonnes": self.size}
        return named | self._figures() | {"expired": bool(self.mark.realised)}

    def _figures(self) -> dict[str, Any]:
        bought, sold = ([d for d in self.deals if sign * d.trade > 0] for sign in (1, -1))
        return {
            "average_price": average_price(self.deals),
            "bought": sum((deal.trade for deal in bought), 0.0),
            "bought_price": average_price(bought),
            "sold": sum((-deal.trade for deal in sold), 0.0),
            "sold_price": average_price(sold),
            "real_price": self.mark.real_price,
            "price": self.mark.price,
            "price_source": self.mark.source,
            **results([self]),
        }


def value(deals: Iterable[Deal], marks: Marks) -> list[Valued]:
    return [Valued(product, own, marks[product]) for product, own in by_position(deals).items()]


def results(valued: Sequence[Valued]) -> dict[str, float | None]:
    """In EUR. A sum with an unknown part is unknown."""
    realised = known_sum([each.realised for each in valued])
    unrealised = known_sum([each.unrealised for each in valued])
    return {
        "total": known_sum([realised, unrealised]),
        "realised": realised,
        "unrealised": unrealised,
    }


def by_months(deals: Sequence[Deal], valued: Sequence[Valued]) -> list[Valued]:
    """With each contract as the months that its deals are stored for, in t/h at its price."""
    contracts = {each.product: each for each in valued if each.product.profile == "co2"}
    months = [each for each in valued if each.product not in contracts]
    for month, own in by_month(deal for deal in deals if deal.product.profile == "co2").items():
        whole, hours = contracts[contract_of(month)], delivery_hours(month, DEFAULT_ZONE)
        mark = whole.mark
        if not whole.size:
            # The months of a closed contract do not cancel one by one, so they need some price.
            paid = average_price(deal for deal in whole.deals if deal.trade > 0)
            mark = mark._replace(real_price=paid) if mark.realised else mark._replace(price=paid)
        mark = mark._replace(realised=hours * mark.realised, unrealised=hours * mark.unrealised)
        months.append(Valued(month, own, mark))
    return sorted(months, key=lambda each: each.product)


def grouped(deals: Iterable[Deal], marks: Marks, by: Sequence[str]) -> dict[Any, list[Valued]]:
    """By a tuple of the `GROUPINGS` in `by`. An allowance contract counts in its December."""
    apart, groups = defaultdict(list), defaultdict(list)
    for deal in deals:
        apart[tuple(getattr(deal, key) if key in by else None for key in OF_DEALS)].append(deal)
    for terms, own in apart.items():
        for each in value(own, marks):
            names = dict(zip(OF_DEALS, terms, strict=True)) | names_of(each.product)
            groups[tuple(names[key] for key in by)].append(each)
    return dict(groups)


def in_order(keys: Iterable[Any]) -> list[Any]:
    """Tuples of names: power first, a year after its quarters, and the unnamed last."""

    def rank(name: str | None) -> tuple[int, str]:
        place = _COMMODITIES.index(name) if name in _COMMODITIES else len(_COMMODITIES)
        return place + (name is None), f"{name}~" if name and name.isdigit() else name or ""

    return sorted(keys, key=lambda key: [rank(name) for name in key])


def names_of(position: Product) -> dict[str, str]:
    commodity = "power" if position.component == "spot" else position.profile
    periods = {name: label(position.last) for name, label in PERIODS.items()}
    return {"commodity": commodity, "profile": position.profile, **periods}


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


def known_sum(parts: Sequence[float | None]) -> float | None:
    return None if None in parts else sum((part or 0.0 for part in parts), 0.0)
