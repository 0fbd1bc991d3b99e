"""The boiler, which makes whatever heat the others leave."""

from hedgetree.services.assets.base import (
    Amount,
    Asset,
    Flows,
    Number,
    Offer,
    Output,
    Seen,
    Site,
    Term,
)
from hedgetree.services.domain.grid import Grid


class Boiler(Asset):
    section, title, form, turn = "boiler", "Boiler", "table", 100
    outputs = {"heat": Output("MW", "boiler_heat")}

    heat_max: Amount
    cost: Number

    @property
    def has_heat(self) -> bool:
        return True

    def write(self, site: Site) -> Flows:
        heat = site.rest_of_heat("heat", self.heat_max)
        return Flows(heat=heat, cash=-self.cost * heat)

    def offers(self, seen: Seen) -> list[Offer]:
        return [Offer(self.heat_max, self.heat_rate(seen))]

    def heat_capacity(self, grid: Grid) -> Term:
        return self.heat_max

    def heat_remedy(self) -> str:
        return "add a [boiler]" if self is NO_BOILER else "raise boiler.heat_max"

    def heat_rate(self, seen: Seen) -> Term:
        return self.cost


NO_BOILER = Boiler(heat_max=0, cost=0)
"""It closes the heat balance of a portfolio without one."""
