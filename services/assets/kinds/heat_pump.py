"""A heat pump. With a `cop` of 1 it is an electric boiler."""

from collections.abc import Mapping
from typing import Annotated

from pydantic import Field

from hedgetree.services.assets.base import (
    Amount,
    AssetStep,
    Flows,
    Name,
    Offer,
    Output,
    Seen,
    Term,
    Turn,
)
from hedgetree.services.assets.periods import Price
from hedgetree.services.assets.unit import Unit
from hedgetree.services.domain.grid import Grid


class HeatPump(Unit):
    """`surcharge` is paid on each MWh of power, on top of the spot price."""

    section, title, turn = "heat_pumps", "Heat pump", 60
    outputs = {"heat": Output("MW")}

    name: Name
    heat_max: Amount
    cop: Annotated[float, Field(strict=True, gt=0)]
    surcharge: Price = 0.0

    @property
    def has_heat(self) -> bool:
        return True

    @property
    def doubt(self) -> str | None:
        return f"cop = {self.cop:g} is MWh of heat per MWh of power" if self.cop > 10 else None

    @property
    def most_heat(self) -> float:
        return self.heat_max

    def write(self, here: AssetStep) -> Flows:
        heat = here.decide("heat", 0, here.data(self.heat_capacity(here.grid)))
        power = heat / self.cop
        return Flows(-power, heat, cash=-self.varying("surcharge", here) * power)

    def act(self, turn: Turn) -> Mapping[str, Term]:
        return {"heat": turn.share(self.offers(turn.seen))}

    def offers(self, seen: Seen) -> list[Offer]:
        return [Offer(seen.data(self.heat_capacity(seen.grid)), self.heat_rate(seen))]

    def heat_capacity(self, grid: Grid) -> Term:
        return self.heat_max * self.available(grid)

    def heat_rate(self, seen: Seen) -> Term:
        return (seen.data("spot") + self.varying("surcharge", seen)) / self.cop
