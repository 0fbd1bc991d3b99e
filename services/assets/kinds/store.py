"""A heat store or a battery. It starts half full, and ends at least so."""

from collections.abc import Mapping
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from hedgetree.services.assets.base import (
    Amount,
    AssetStep,
    Flows,
    Name,
    Offer,
    Output,
    Reservoir,
    Term,
    Turn,
)
from hedgetree.services.assets.scheduling import schedule
from hedgetree.services.assets.unit import Unit
from hedgetree.services.domain.arrays import Floats
from hedgetree.services.domain.grid import Grid


class Store(Unit):
    """`efficiency` applies to what goes in, and `loss` is the share of the level lost per hour."""

    section, title, turn = "stores", "Store", 40
    outputs = dict.fromkeys(("power", "heat", "charge", "discharge"), Output("MW")) | {
        "level": Output("MWh")
    }

    name: Name
    carrier: Literal["heat", "power"]
    capacity_mwh: Amount
    rate_mw: Amount
    efficiency: Annotated[float, Field(strict=True, gt=0, le=1)] = 1.0
    loss: Annotated[float, Field(strict=True, ge=0, lt=1)] = 0.0

    @property
    def has_heat(self) -> bool:
        return self.carrier == "heat"

    def reservoir(self, grid: Grid) -> Reservoir:
        rate = np.broadcast_to(self.rate_mw * self.available(grid), len(grid))
        kept = (1 - self.loss) ** grid.step_hours
        return Reservoir(self.capacity_mwh, rate, self.efficiency, kept, grid.step_hours)

    def write(self, here: AssetStep) -> Flows:
        store, half = self.reservoir(here.grid), self.capacity_mwh / 2
        rate = here.data(self.rate_mw * self.available(here.grid))
        if self.efficiency == 1:  # charging and discharging at once would only make ties
            given = drawn = here.decide(self.carrier, -rate, rate)
        else:
            charge, discharge = here.decide("charge", 0, rate), here.decide("discharge", 0, rate)
            given, drawn = (
                here.output(self.carrier, discharge - charge),
                discharge - self.efficiency * charge,
            )
        at_end = np.arange(len(here.grid)) == len(here.grid) - 1
        level = here.decide("level", here.data(half * at_end), self.capacity_mwh)
        here.require(
            "balance", level - store.kept * here.previous("level", half) + store.hours * drawn, 0, 0
        )
        return Flows(**{self.carrier: given})

    def wasted_mw(self, charge: Floats, discharge: Floats) -> Floats:
        """What it draws only to lose it, by charging and discharging at once."""
        return (1 - self.efficiency) * np.minimum(charge, discharge / self.efficiency)

    def act(self, turn: Turn) -> Mapping[str, Term]:
        """A battery trades at the spot price, and a heat store with the units that make heat."""
        seen, store = turn.seen, self.reservoir(turn.seen.grid)
        demand, offers = turn.heat, turn.rivals_at
        if not self.has_heat:
            demand, offers = self.rate_mw, lambda spot: [Offer(2 * self.rate_mw, spot)]
        start = turn.before.get("level", np.full(len(seen.data("spot")), self.capacity_mwh / 2))
        level = schedule(store, seen, demand, offers, start)
        added = (level - store.kept * np.column_stack([start, level[:, :-1]])) / store.hours
        if self.efficiency == 1:
            return {self.carrier: -added, "level": level}
        charge, discharge = np.maximum(added, 0) / self.efficiency, np.maximum(-added, 0)
        return {"charge": charge, "discharge": discharge, "level": level}
