"""Allowances as a plan sees them: the tonnes of a contract, spread over the rest of its year."""

from collections.abc import Iterable, Mapping
from datetime import date
from typing import NamedTuple

from hedgetree.services.domain.calendar import DEFAULT_ZONE
from hedgetree.services.domain.deals import (
    Deal,
    Holding,
    by_position,
    contract_name,
    contract_of,
    holdings,
    months_of,
    sums,
)
from hedgetree.services.domain.products import Positions, Product
from hedgetree.services.domain.quotes import delivery_hours, start_of


class Allowances(NamedTuple):
    """The `tonnes` of a `contract` and their `cost` in EUR, and the part of both that is forwards.

    The year has `emitted` some before the plan starts.
    """

    contract: str
    tonnes: float
    cost: float
    forward_tonnes: float
    forward_cost: float
    emitted: float
    is_estimated: bool

    @property
    def product(self) -> Product:
        return Product.labelled(self.contract[:4], "co2")

    @property
    def emitted_forwards(self) -> float:
        """Emissions use up futures and forwards in proportion."""
        share = self.emitted / self.tonnes if self.tonnes > 0 else 0.0
        return min(share, 1.0) * max(self.forward_tonnes, 0.0)


def allowances(deals: Iterable[Deal], start: date, emitted: float | None) -> list[Allowances]:
    """The contracts of the start's year and later. Unless it is known what that year has
    `emitted`, those tonnes count as used that were bought for the hours before the start."""
    deals = [deal for deal in deals if deal.product.profile == "co2"]
    current, found = Product.labelled(str(start.year), "co2"), []
    contracts = by_position(deals)
    if emitted is not None:
        contracts.setdefault(current, [])
    past = sum(
        held.mw * (delivery_hours(month, DEFAULT_ZONE) - delivery_hours(month, DEFAULT_ZONE, start))
        for month, held in holdings(deals).items()
        if contract_of(month) == current
    )
    for contract, own in sorted(contracts.items()):
        if contract.first >= current.first:
            tonnes, cost = sums(own)
            used = max(min(past, tonnes), 0.0) if emitted is None else emitted
            is_begun = contract == current and start > start_of(current)
            found.append(
                Allowances(
                    *(contract_name(contract), tonnes, cost),
                    *sums([deal for deal in own if deal.is_forward]),
                    used if contract == current else 0.0,
                    is_begun and emitted is None,
                )
            )
    return found


def spread(
    contracts: Iterable[Allowances], stored: Mapping[Product, Holding], start: date, need: Positions
) -> dict[Product, Holding]:
    """In t/h by month: what is left of each contract, in proportion to the expected emissions.

    `need` has those for the planned months, and `stored` the book's own rows of t/h.
    """
    found = {}
    for each in contracts:
        hours = {
            m: delivery_hours(m, DEFAULT_ZONE, start) for m in _months(each, stored, start, need)
        }
        left, forwards = each.tonnes - each.emitted, each.forward_tonnes - each.emitted_forwards
        shares = _shares(hours, need)
        tonnes = {month: left * share for month, share in shares.items()}
        running, *later = hours
        if later and start_of(running) < start:
            # It cannot be traded, so any more or less there would be ordered in the other months.
            own = max(min(stored.get(running, Holding(0.0)).mw * hours[running], left), 0.0)
            own = own if each.is_estimated else max(need.get(running, 0.0), 0.0) * hours[running]
            rest = _shares({month: hours[month] for month in later}, need)
            tonnes = {running: own} | {month: (left - own) * x for month, x in rest.items()}
            if left >= own and left > 0:
                shares = {month: x / left for month, x in tonnes.items()}
        cost = each.forward_cost * (forwards / each.forward_tonnes if each.forward_tonnes else 1.0)
        for month, length in hours.items():
            part = shares[month] / length
            found[month] = Holding(tonnes[month] / length, None, forwards * part, cost * part)
    return found


def _months(
    held: Allowances, stored: Mapping[Product, Holding], start: date, need: Positions
) -> list[Product]:
    """The rest of the year; or less, where both the deals and the plan are for a part of it."""
    rest = [
        month for month in months_of(held.product) if delivery_hours(month, DEFAULT_ZONE, start)
    ]
    named = [month for month in rest if month in stored or month in need] or rest
    return [month for month in rest if named[0].first <= month.first <= named[-1].first]


def _shares(hours: Mapping[Product, float], need: Positions) -> dict[Product, float]:
    """A month that is not planned counts as an average one."""
    rates = {month: max(need[month], 0.0) for month in hours if month in need}
    usual = sum(rates.values()) / len(rates) if rates else 0.0
    weights = {m: h * rates.get(m, usual) for m, h in hours.items()} if usual else hours
    return {month: weight / sum(weights.values()) for month, weight in weights.items()}
