"""The customers, who take all their power and heat at agreed prices."""

from hedgetree.services.assets.base import Asset, Flows, Number, Seen, Site, Term


class Sales(Asset):
    section, title, form, turn = "sales", "Customers", "needed", 0

    power_price: Number
    heat_price: Number = 0.0

    @property
    def has_heat(self) -> bool:
        return bool(self.heat_price)

    def write(self, site: Site) -> Flows:
        load, heat = site.data("load"), site.data("heat")
        return Flows(-load, -heat, cash=self.power_price * load + self.heat_price * heat)

    def heat_rate(self, seen: Seen) -> Term:
        return self.heat_price
