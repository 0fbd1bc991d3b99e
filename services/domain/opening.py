"""What a run makes of the book that it starts from. It is stored with the run, and never redone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

from hedgetree.services.domain.allowances import Allowances
from hedgetree.services.domain.deals import Deal, Holding, by_position, contract_of, holdings, sums
from hedgetree.services.domain.products import Product, Profile
from hedgetree.services.domain.quotes import delivery_hours

Charges = Mapping[Profile, tuple[float, float]]
"""The fee and the initial margin, per MWh or tonne."""


@dataclass(frozen=True)
class Opening:
    """The run `owed` some EUR at once. It held `allowances`, and `spread` them over the months."""

    owed: float
    allowances: Sequence[Allowances]
    spread: Mapping[Product, Holding]

    def facts(self) -> dict[str, Any]:
        return {
            "owed": self.owed,
            "allowances": [each._asdict() for each in self.allowances],
            "spread": {month.first: held._asdict() for month, held in self.spread.items()},
        }

    @classmethod
    def from_facts(cls, facts: Mapping[str, Any]) -> "Opening":
        spread = {Product.monthly(m, "co2"): Holding(**x) for m, x in facts["spread"].items()}
        return cls(facts["owed"], [Allowances(**each) for each in facts["allowances"]], spread)

    @classmethod
    def of(
        cls,
        booked: Sequence[Deal],
        approved: Sequence[Deal],
        allowances: Sequence[Allowances],
        spread: Mapping[Product, Holding],
        charges: Charges,
        start: date,
        zone: str,
    ) -> "Opening":
        """Approved trades have paid no fee and posted no margin yet. A plan gets back the margin of
        all that it starts with, so it first owes whatever the booked futures have not posted."""

        def amount(month: Product, rate: float, charge: int) -> float:
            price = charges.get(month.profile, (0.0, 0.0))[charge]
            return price * abs(rate) * delivery_hours(month, zone, start)

        def futures(held: Mapping[Product, Holding]) -> dict[Product, float]:
            return {month: each.mw - each.forward_mw for month, each in held.items()}

        fees = sum(amount(month, mw, 0) for month, mw in futures(holdings(approved)).items())
        before, after = (
            {month: mw for month, mw in futures(holdings(deals)).items() if month.profile != "co2"}
            for deals in (booked, [*booked, *approved])
        )
        margin = sum(amount(month, mw, 1) for month, mw in (after | futures(spread)).items())
        posted = sum(amount(month, mw, 1) for month, mw in before.items())
        contracts = by_position(deal for deal in booked if not deal.is_forward)
        for each in allowances:
            tonnes = sums(contracts.get(contract_of(each.product), []))[0]
            used = min(each.emitted - each.emitted_forwards, max(tonnes, 0.0))
            posted += charges.get("co2", (0.0, 0.0))[1] * (abs(tonnes) - used)
        return cls(round(fees + margin - posted, 6) + 0.0, allowances, spread)
