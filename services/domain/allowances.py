"""Allowances as a plan sees them: the tonnes of a contract, spread over the rest of its year."""

from collections.abc import Iterable, Mapping, Sequence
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

    The year has `emitted` some before the plan starts, and so used up some of the forwards.
    """

    contract: str
    tonnes: float
    cost: float
    forward_tonnes: float
    forward_cost: float
    emitted: float
    is_estimated: bool
    emitted_forwards: float
    emitted_forward_cost: float

    @property
    def product(self) -> Product:
        return Product.labelled(self.contract[:4], "co2")


def allowances(
    booked: Sequence[Deal], start: date, emitted: float | None, approved: Sequence[Deal] = ()
) -> list[Allowances]:
    """The contracts of the start's year and later. Unless it is known what that year has
    `emitted`, those tonnes count as used that were bought for the hours before the start.

    Booked tonnes are used first, so an approval does not change what the forwards still bring.
    """
    batches = [[d for d in own if d.product.profile == "co2"] for own in (booked, approved)]
    deals = [*batches[0], *batches[1]]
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
            used = used if contract == current else 0.0
            is_begun = contract == current and start > start_of(current)
            found.append(
                Allowances(
                    *(contract_name(contract), tonnes, cost),
                    *sums([deal for deal in own if deal.is_forward]),
                    used,
                    is_begun and emitted is None,
                    *_used_forwards(used, *(by_position(b).get(contract, []) for b in batches)),
                )
            )
    return found


def spread(
    contracts: Iterable[Allowances], deals: Iterable[Deal], start: date, need: Positions
) -> dict[Product, Holding]:
    """In t/h by month: what is left of each contract, in proportion to the expected emissions.

    `need` has those for the planned months.
    """
    deals = [deal for deal in deals if deal.product.profile == "co2"]
    stored, found = holdings(deals), {}
    for each in contracts:
        hours = {
            m: delivery_hours(m, DEFAULT_ZONE, start) for m in _months(each, stored, start, need)
        }
        left, shares = each.tonnes - each.emitted, _shares(hours, need)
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
        forwards = each.forward_tonnes - each.emitted_forwards
        cost = each.forward_cost - each.emitted_forward_cost
        shift, kept = _earmarked(tonnes, each, deals, start, need)
        for month, length in hours.items():
            even = tonnes[month], forwards * shares[month], cost * shares[month]
            mw, *part = (
                (x + shift.get(month, 0.0) * more) / length
                for x, more in zip(even, kept, strict=True)
            )
            found[month] = Holding(mw, None, *part)
    return found


def _earmarked(
    tonnes: dict[Product, float], held: Allowances, deals: list[Deal], start: date, need: Positions
) -> tuple[dict[Product, float], tuple[float, float, float]]:
    """Where a part of the year is planned, what was traded for just that part stays in it.

    A run's orders are such deals, and the next run would otherwise order most of them again.
    Gives what each month gains by a tonne of them; and their tonnes, forwards and forwards' cost.
    """
    hours = {m: delivery_hours(m, DEFAULT_ZONE) for m in tonnes if start_of(m) >= start}
    planned = {month: length for month, length in hours.items() if month in need}
    if not planned or planned == hours:
        return {}, (0.0, 0.0, 0.0)
    ahead = ((deal, hours.keys() & set(months_of(deal.product))) for deal in deals)
    own = [
        deal._replace(trade=deal.trade * sum(hours[month] for month in months))
        for deal, months in ahead
        if months <= planned.keys()
    ]
    wide, narrow = _shares(hours, need), _shares(planned, need)
    shift = {month: narrow.get(month, 0.0) - wide[month] for month in hours}
    # Neither side of a contract that is closed may stay behind in any month.
    least = -max(sum(tonnes[m] for m in planned), 0.0) / (sum(shift[m] for m in planned) or 1.0)
    size = max(min(sums(own)[0], max(held.tonnes, 0.0)), least)
    return shift, (size, *sums([deal for deal in own if deal.is_forward]))


def _used_forwards(emitted: float, *batches: Sequence[Deal]) -> tuple[float, float]:
    """Their tonnes and cost. Emissions use up each batch in turn, and all its deals alike."""
    used = []
    for batch in (batch for batch in batches if sums(batch)[0] > 0):
        share = min(emitted / sums(batch)[0], 1.0)
        emitted -= share * sums(batch)[0]
        if sums(forwards := [deal for deal in batch if deal.is_forward])[0] > 0:
            used += [deal._replace(trade=share * deal.trade) for deal in forwards]
    return sums(used)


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
