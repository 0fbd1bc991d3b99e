"""A deal's side, kind and amount, as files and dealers spell them."""

from dataclasses import replace
from datetime import date
from functools import lru_cache
from math import isfinite

from hedgetree.services.domain.calendar import DEFAULT_ZONE
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.products import Product
from hedgetree.services.domain.quotes import delivery_hours
from hedgetree.services.files.quotes.labels import Clues

SIDES = {
    **dict.fromkeys(("buy", "bought", "long", "purchase", "b"), 1),
    **dict.fromkeys(("kauf", "kaufen", "gekauft", "einkauf", "ankauf", "bezug", "k"), 1),
    **dict.fromkeys(("sell", "sold", "short", "sale", "s"), -1),
    **dict.fromkeys(("verkauf", "verkaufen", "verkauft", "v"), -1),
}
IS_FORWARD = {
    **dict.fromkeys(("future", "futures", "fut", "exchange", "börse", "cleared"), False),
    **dict.fromkeys(("forward", "forwards", "fwd", "otc", "bilateral", "otcforward"), True),
}
UNITS = {
    **{unit: unit for unit in ("mw", "kw", "mwh", "kwh", "gwh", "t/h")},
    **dict.fromkeys(("t", "tco2", "tonne", "tonnes", "tonnen", "tons", "eua", "euas"), "t"),
    **dict.fromkeys(("lot", "lots", "kontrakte", "contracts"), "lots"),
    "mwh/h": "mw",
}
LOT_TONNES = 1000
LARGEST = 1e9
"""Of an amount or a price. Sums of larger ones would lose the others to rounding."""
LONGEST_YEARS = 30

IN_MW = {"": 1.0, "mw": 1.0, "lots": 1.0, "kw": 1e-3}
IN_MWH = {"mwh": 1.0, "kwh": 1e-3, "gwh": 1e3}


def signed(amount: float, side: int | None) -> float:
    """A sale may carry its minus sign as well."""
    if side == 1 and amount < 0:
        raise InputError("it is bought, but its amount is negative: correct the side or the sign")
    return amount if side is None else side * abs(amount)


def checked(value: float, what: str) -> float:
    if not (isfinite(value) and abs(value) < LARGEST):
        raise InputError(f"the {what} is {value:g}: give a number below {LARGEST:,.0f}")
    return value


def position(clues: Clues, amount: float, unit: str, day: date | None) -> tuple[Product, float]:
    """The product that is held, and its MW or t/h. `unit` is a value of `UNITS`, or empty."""
    product, amount = _product(clues, day), checked(amount, "amount")
    if product.profile == "co2":
        return _allowances(clues, amount, unit, day)
    if unit not in IN_MW and unit not in IN_MWH:
        raise InputError(f"{product} cannot be traded in {unit}: give MW or MWh")
    per_hour = IN_MW.get(unit) or IN_MWH[unit] / delivery_hours(product, DEFAULT_ZONE)
    return product, amount * per_hour


def _allowances(clues: Clues, amount: float, unit: str, day: date | None) -> tuple[Product, float]:
    """Tonnes are used up evenly over the product's months that follow the trade date. A December
    future stands for its year. An amount in t/h holds in just the months that are named."""
    product = _product(clues, day)
    if unit in ("t", "lots"):
        ahead = [m.first for m in product.months if day is None or m.first > f"{day:%Y-%m}"]
        product = replace(product, first=min(ahead, default=product.last))
        tonnes = amount * LOT_TONNES if unit == "lots" else amount
        return product, tonnes / delivery_hours(product, DEFAULT_ZONE)
    named = replace(clues, commodity="power", load="base", covers=clues.covers and "all")
    period = replace(_product(named, day), profile="co2")
    is_clear = unit == "t/h" or (abs(amount) < LOT_TONNES and (unit == "mw" or period == product))
    if not is_clear or unit not in ("", "mw", "t/h"):
        raise InputError(
            f"{amount:g} of CO2 may be tonnes, lots or tonnes per hour: give its unit as t, lots "
            "or t/h"
        )
    return period, amount


@lru_cache(maxsize=65536)
def _product(clues: Clues, day: date | None) -> Product:
    product = clues.product(today=day)
    if int(product.last[:4]) - int(product.first[:4]) > LONGEST_YEARS:
        raise InputError(
            f"{product} delivers for over {LONGEST_YEARS} years: correct its start or end"
        )
    return product
