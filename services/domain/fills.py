"""What is left of approved orders after some were filled."""

from collections.abc import Sequence
from dataclasses import replace

from hedgetree.services.domain.deals import Deal, average_price, by_position, months_of, sums
from hedgetree.services.domain.products import PROFILES, Product

SMALLEST = 1e-3
"""MW or tonnes."""


def orders_left(approved: Sequence[Deal], filled: Sequence[Deal]) -> list[Deal]:
    """At their approved prices, and allowances in tonnes. Too much of a fill leaves no order.

    Where a dealer has traded other products than were approved, what is left goes by month.
    """
    left, prices = [], approved_prices(approved)
    for profile in PROFILES:
        orders, fills = (
            [d for d in own if d.product.profile == profile] for own in (approved, filled)
        )
        if _as_traded(fills).keys() <= prices.keys() or profile == "co2":
            left += _rests(_as_traded(orders), _as_traded(fills))
        else:
            left += _joined(_rests(by_position(orders), by_position(fills)))
    return left


def approved_prices(approved: Sequence[Deal]) -> dict[Product, float]:
    return {product: _price(own) for product, own in _as_traded(approved).items()}


def _as_traded(deals: Sequence[Deal]) -> dict[Product, list[Deal]]:
    """By product; allowances by contract, and in tonnes."""
    found = by_position(deal for deal in deals if deal.product.profile == "co2")
    for deal in deals:
        if deal.product.profile != "co2":
            found.setdefault(deal.product, []).append(deal)
    return found


def _price(orders: Sequence[Deal]) -> float:
    return round(average_price(deal._replace(trade=abs(deal.trade)) for deal in orders) or 0.0, 10)


def _rests(orders: dict[Product, list[Deal]], fills: dict[Product, list[Deal]]) -> list[Deal]:
    rests = []
    for product, own in orders.items():
        size = sums(own)[0]
        rest = size - sums(fills.get(product, []))[0]
        if abs(rest) >= SMALLEST and rest * size > 0:
            rests.append(Deal(product, round(rest, 4), _price(own)))
    return rests


def _joined(months: Sequence[Deal]) -> list[Deal]:
    """Months in a row that are alike are one order."""
    runs: list[Deal] = []
    for month in months:
        if runs and runs[-1][1:] == month[1:]:
            longer = replace(runs[-1].product, last=month.product.last)
            if len(months_of(longer)) == len(months_of(runs[-1].product)) + 1:
                month = runs.pop()._replace(product=longer)
        runs.append(month)
    return runs
