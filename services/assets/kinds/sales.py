"""The customers, who take all their power and heat at agreed prices."""

from functools import lru_cache
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, Discriminator, Tag

from hedgetree.services.assets.base import Amount, Asset, Flows, Number, Seen, Site, Term
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.grid import Grid
from hedgetree.services.domain.products import Product


def _periods(prices: dict[str, float]) -> dict[str, float]:
    for label in prices:
        Product.labelled(label, "base")
    return prices


def _form(given: Any) -> str:
    return "(periods)" if isinstance(given, dict) else "(number)"


Price = Annotated[
    Annotated[Number, Tag("(number)")]
    | Annotated[dict[str, Number], AfterValidator(_periods), Tag("(periods)")],
    Discriminator(_form),
]
"""One price, or one for each of some years, quarters or months. The shortest period wins."""


class Sales(Asset):
    section, title, form, turn = "sales", "Customers", "needed", 0

    power_price: Price
    heat_price: Price = 0.0
    heat_price_per_gas: Amount = 0.0

    @property
    def has_heat(self) -> bool:
        return bool(self.heat_price or self.heat_price_per_gas)

    @property
    def uses_gas(self) -> bool:
        return bool(self.heat_price_per_gas)

    def write(self, site: Site) -> Flows:
        load, heat = site.data("load"), site.data("heat")
        cash = self._price("power_price", site) * load + self._price("heat_price", site) * heat
        indexed = {"gas": self.heat_price_per_gas * heat} if self.heat_price_per_gas else {}
        return Flows(-load, -heat, cash=cash, indexed=indexed)

    def heat_rate(self, seen: Seen) -> Term:
        indexed = self.heat_price_per_gas and self.heat_price_per_gas * seen.data("gas")
        return self._price("heat_price", seen) + indexed

    def _price(self, key: str, where: Site | Seen) -> Term:
        price = getattr(self, key)
        if isinstance(price, dict):
            return where.data(_by_step(key, tuple(price.items()), where.grid))
        return price


@lru_cache(8)
def _by_step(key: str, prices: tuple[tuple[str, float], ...], grid: Grid) -> Term:
    periods = {Product.labelled(label, "base"): price for label, price in prices}
    values = np.full(len(grid), np.nan)
    for period in sorted(periods, key=lambda each: -len(each.months)):
        values[period.weights(grid) > 0] = periods[period]
    if (missing := np.isnan(values)).any():
        month = grid.months[missing][0]
        raise InputError(
            f"sales.{key} has no price for {month}: add {month} or {str(month)[:4]} to its "
            "periods, or plan only the priced months with --delivery"
        )
    return values
