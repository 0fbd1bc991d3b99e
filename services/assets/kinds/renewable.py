"""Wind or solar power, owned or bought as produced. It is never curtailed."""

from collections.abc import Mapping

from hedgetree.services.assets.base import Amount, AssetStep, Flows, Name, Need, Output, Termed
from hedgetree.services.assets.periods import Price
from hedgetree.services.assets.unit import Unit


class Renewable(Unit, Termed):
    """It gives `mw` times the scenarios' `component`, and the utility pays `price` for that."""

    section, title = "renewables", "Renewable"
    outputs = {"power": Output("MW")}

    name: Name
    component: Name
    mw: Amount
    price: Price = 0.0

    @property
    def needs(self) -> Mapping[str, Need]:
        share = self.component.lower()
        return {share: Need(f"the share {share}", f"--with {share}=REF", 0.0, 1.0)}

    def write(self, here: AssetStep) -> Flows:
        term = self.in_term(here.grid)
        most = here.data(self.mw * self.available(here.grid) * (1.0 if term is None else term))
        power = here.output("power", most * here.data(self.component.lower()))
        return Flows(power, cash=-self.varying("price", here) * power)
