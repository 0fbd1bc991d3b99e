"""Today's orders beside the volume hedge's, as the terminal and the pages show them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from hedgetree.services.domain.products import PROFILES, Profile
from hedgetree.services.domain.summaries import OrderLine
from hedgetree.services.domain.words import number


class SheetRow(NamedTuple):
    """Each cell as text. An order is like `buy 25`, or empty."""

    product: str
    profile: Profile
    unit: str
    order: str
    price: str
    before: str
    after: str
    volume_order: str


class OrderSheet(NamedTuple):
    """`prices` says whose they are, and `legend` how to read the rest. The volume hedge's orders
    are `beside` the run's where an evaluation gives them."""

    rows: list[SheetRow]
    beside: bool
    prices: str
    legend: str


def order_sheet(own: Sequence[OrderLine], volume: Sequence[OrderLine] | None) -> OrderSheet:
    """A row for each product that the run or the volume hedge orders."""
    theirs = {(each.profile, each.product): each for each in volume or ()}
    lines = {key: replace(each, trade=0.0) for key, each in theirs.items()}
    lines |= {(each.profile, each.product): each for each in own}
    by_length = sorted(lines.values(), key=lambda line: line.last, reverse=True)
    sizes = [abs(each.trade) for each in (*own, *theirs.values()) if each.unit == "MW"]
    decimals = 0 if all(size % 1 == 0 for size in sizes) else 2 if max(sizes) >= 0.5 else 3
    prices, rows = _whose_prices({each.price_source for each in own}), []
    for line in sorted(by_length, key=lambda line: (PROFILES.index(line.profile), line.first)):
        places, price = (decimals, 1) if line.unit == "MW" else (0, 0), number(line.price, 2)
        if not line.trade:
            price = f"({price})"
        elif line.price_source == "quote" and "*" in prices:
            price += "*"
        rival = theirs.get((line.profile, line.product))
        rows.append(
            SheetRow(
                f"Dec {line.product}" if line.profile == "co2" else line.product,
                line.profile,
                line.unit,
                _order(line.trade, places[0]),
                price,
                number(line.before, places[1]),
                number(line.after, places[1]) if line.trade else "",
                _order(rival.trade if rival else 0.0, places[0]),
            )
        )
    legend = "Before and after are the position in the product's months."
    if any(row.profile == "co2" for row in rows):
        legend = f"{legend[:-1]}, or the contract's tonnes."
    if len(rows) > len(own):
        legend = f"A price in brackets is for the volume hedge alone. {legend}"
    return OrderSheet(rows, volume is not None, prices, legend)


def _order(trade: float, decimals: int) -> str:
    return f"{'buy' if trade > 0 else 'sell'} {number(abs(trade), decimals)}" if trade else ""


def _whose_prices(sources: set[str | None]) -> str:
    """Where it speaks of *, the sheet marks the prices that were quoted."""
    if not sources:
        return ""
    if sources == {"quote"}:
        return "Prices are the imported market quotes."
    if None in sources:
        return "Prices are the plan's own fair prices: check them against the market."
    if sources == {"model"}:
        return "Prices are model prices, not market quotes."
    others = "shaped from quotes by the model" if "model" not in sources else "model prices"
    if "quote" in sources:
        return f"Prices marked * are imported quotes; the others are {others}."
    return f"Prices are {others}, not quotes of the ordered products."
