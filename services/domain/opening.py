"""What a run makes of the book and the cash that it starts from. It is stored with the run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import chain
from typing import Any

from hedgetree.services.domain.allowances import Allowances, allowances, spread
from hedgetree.services.domain.deals import Deal, Holding, by_position, contract_of, holdings, sums
from hedgetree.services.domain.products import Positions, Product, Profile
from hedgetree.services.domain.quotes import delivery_hours

Charges = Mapping[Profile, tuple[float, float]]
"""The fee and the initial margin, per MWh or tonne."""


@dataclass(frozen=True)
class Opening:
    """The run `owed` some EUR at once. It held `allowances`, and `spread` them over the months by
    its `need` in t/h. Since the portfolio's `cash_date`, the booked futures have `gained` some EUR.
    """

    owed: float
    allowances: Sequence[Allowances]
    need: Positions
    spread: Mapping[Product, Holding]
    gained: float | None = None
    cautions: Sequence[str] = ()

    def facts(self) -> dict[str, Any]:
        return {
            "owed": self.owed,
            "gained": self.gained,
            "allowances": [each._asdict() for each in self.allowances],
            "need": {month.first: rate for month, rate in self.need.items()},
            "spread": {month.first: held._asdict() for month, held in self.spread.items()},
            "cautions": list(self.cautions),
        }

    @classmethod
    def from_facts(cls, facts: Mapping[str, Any]) -> "Opening":
        return cls(
            facts["owed"],
            [Allowances(**each) for each in facts["allowances"]],
            {Product.monthly(month, "co2"): rate for month, rate in facts["need"].items()},
            {Product.monthly(month, "co2"): Holding(**x) for month, x in facts["spread"].items()},
            facts["gained"],
            facts["cautions"],
        )

    @classmethod
    def of(
        cls,
        booked: Sequence[Deal],
        approvals: Sequence[Sequence[Deal]],
        emitted: float | None,
        need: Positions,
        charges: Charges,
        start: date,
        zone: str,
    ) -> "Opening":
        """Approved trades have paid no fee and posted no margin yet. A plan gets back the margin of
        all that it starts with, so it first owes whatever the booked futures have not posted."""
        deals = [*booked, *chain(*approvals)]
        contracts = allowances(booked, start, emitted, [*chain(*approvals)])
        months = spread(contracts, deals, start, need)

        def volume(month: Product, rate: float) -> float:
            return abs(rate) * delivery_hours(month, zone, start)

        def margin(held: Mapping[Product, Holding], is_co2: bool = False) -> float:
            return sum(
                charges[month.profile][1] * volume(month, each.mw - each.forward_mw)
                for month, each in held.items()
                if month.profile in charges and (month.profile == "co2") == is_co2
            )

        owed = margin(holdings(deals)) - margin(holdings(booked))
        owed += sum(
            charges[month.profile][0] * volume(month, each.mw)
            for approved in approvals
            for month, each in holdings(approved).items()
            if month.profile in charges
        )
        for each in contracts if "co2" in charges else ():
            own = {m: held for m, held in months.items() if contract_of(m) == each.product}
            planned = margin({month: own[month] for month in own if month in need}, is_co2=True)
            # Outside the plan nothing comes back, so only real futures post margin there.
            outside = 1 - planned / (margin(own, is_co2=True) or 1.0)
            unposted = outside * _unused(each, deals) - _unused(each, booked)
            owed += planned + charges["co2"][1] * unposted
        return cls(round(owed, 6) + 0.0, contracts, need, months)

    def at_cost(self, start: date, zone: str) -> dict[Product, Holding]:
        """The `spread`, but with all the futures of each contract and their cost, used up or not:
        until it expires, they all gain and lose."""
        found = {}
        for each in self.allowances:
            own = {m: held for m, held in self.spread.items() if contract_of(m) == each.product}
            hours = sum(delivery_hours(month, zone, start) for month in own)
            for month, held in own.items():
                found[month] = held._replace(
                    mw=held.forward_mw + (each.tonnes - each.forward_tonnes) / hours,
                    cost=held.forward_cost + (each.cost - each.forward_cost) / hours,
                )
        return found


def _unused(contract: Allowances, deals: Sequence[Deal]) -> float:
    """The tonnes of these deals' futures, bought or sold, that past emissions have not used up."""
    futures = by_position(deal for deal in deals if not deal.is_forward)
    tonnes = sums(futures.get(contract.product, []))[0]
    return abs(tonnes) - min(contract.emitted - contract.emitted_forwards, max(tonnes, 0.0))
