"""The boiler, which makes whatever heat the others leave."""

from hedgetree.services.assets.base import Amount, AssetStep, Flows, Offer, Output, Seen, Term
from hedgetree.services.assets.gas import Burner, too_efficient
from hedgetree.services.assets.periods import Price
from hedgetree.services.domain.grid import Grid


class Boiler(Burner):
    section, title, form, turn = "boiler", "Boiler", "table", 100
    outputs = {"heat": Output("MW", "boiler_heat")}

    heat_max: Amount
    cost: Price
    gas_per_heat: Amount = 0.0

    @property
    def has_heat(self) -> bool:
        return True

    @property
    def doubt(self) -> str | None:
        return too_efficient("gas_per_heat", self.gas_per_heat)

    @property
    def most_gas(self) -> float:
        return self.gas_per_heat * self.heat_max

    @property
    def most_heat(self) -> float:
        return self.heat_max

    def write(self, here: AssetStep) -> Flows:
        heat = here.rest_of_heat("heat", here.data(self.heat_capacity(here.grid)))
        burnt = self.gas_per_heat and self.gas_per_heat * heat
        return Flows(heat=heat, gas=-burnt, cash=-self.varying("cost", here) * heat)

    def offers(self, seen: Seen) -> list[Offer]:
        return [Offer(seen.data(self.heat_capacity(seen.grid)), self.heat_rate(seen))]

    def heat_capacity(self, grid: Grid) -> Term:
        return self.heat_max * self.available(grid)

    def heat_remedy(self) -> str:
        return "add a [boiler]" if self is NO_BOILER else "raise boiler.heat_max"

    def heat_rate(self, seen: Seen) -> Term:
        return self.varying("cost", seen) + self.gas_per_heat * seen.fuel(self)


NO_BOILER = Boiler(heat_max=0, cost=0)
"""It closes the heat balance of a portfolio without one."""
