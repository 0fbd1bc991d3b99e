"""The customers, who take all their power and heat at agreed prices."""

from hedgetree.services.assets.base import Asset, AssetStep, Flows, Seen, Term
from hedgetree.services.assets.periods import Price, Rate, Share, highest

_HEAT_CLAUSES = {"gas": "heat_price_per_gas", "co2": "heat_price_per_co2"}


class Sales(Asset):
    """A key with `_per_` adds so much of that market price to what a MWh costs them."""

    section, title, form, turn = "sales", "Customers", "needed", 0

    power_price: Price
    heat_price: Price = 0.0
    heat_price_per_gas: Rate = 0.0
    heat_price_per_co2: Rate = 0.0
    power_price_per_spot: Share = 0.0

    @property
    def has_heat(self) -> bool:
        return bool(self.heat_price) or self.uses_gas

    @property
    def uses_gas(self) -> bool:
        return any(highest(getattr(self, key)) for key in _HEAT_CLAUSES.values())

    @property
    def passes_on(self) -> float:
        return highest(self.heat_price_per_co2)

    def write(self, here: AssetStep) -> Flows:
        load, heat = here.data("load"), here.data("heat")
        cash = self.varying("power_price", here) * load + self.varying("heat_price", here) * heat
        indexed = {name: rate * heat for name, rate in self._clauses(here).items()}
        if highest(self.power_price_per_spot):
            indexed["spot"] = self.varying("power_price_per_spot", here) * load
        return Flows(-load, -heat, cash=cash, indexed=indexed)

    def heat_rate(self, seen: Seen) -> Term:
        indexed = (rate * seen.data(name) for name, rate in self._clauses(seen).items())
        return self.varying("heat_price", seen) + sum(indexed)

    def _clauses(self, where: AssetStep | Seen) -> dict[str, Term]:
        keys = _HEAT_CLAUSES.items()
        return {name: self.varying(key, where) for name, key in keys if highest(getattr(self, key))}
