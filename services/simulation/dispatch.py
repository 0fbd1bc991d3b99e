"""Run the plant hour by hour, on what has been seen so far."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hedgetree.services.assets.portfolio import Boiler, Chp, Portfolio
from hedgetree.services.domain.arrays import Floats

DAY_STEPS = 24
BLOCK_STEPS = 96
HEAT_RESERVE = 1.5
"""The plant stays within one ramp of serving this multiple of the present heat demand."""

NO_CHP = Chp(power_max=0.0, heat_max=0.0, power_cost=0.0)


@dataclass(frozen=True, eq=False)
class Dispatch:
    """MW over a run of `steps`, each (paths, steps). The three heats add up to the demand."""

    steps: slice
    power: Floats
    chp_heat: Floats
    boiler_heat: Floats
    unmet_heat: Floats


@dataclass(frozen=True)
class Plant:
    """The CHP unit and the boiler; one that the portfolio lacks has no capacity."""

    chp: Chp
    boiler: Boiler

    @classmethod
    def of(cls, portfolio: Portfolio) -> "Plant":
        chp = portfolio.chp or NO_CHP
        return cls(chp, portfolio.boiler or Boiler(heat_max=0.0, cost=chp.heat_cost))

    def least_chp_heat(self, heat: Floats) -> Floats:
        """What the boiler cannot deliver."""
        return np.asarray(np.clip(heat - self.boiler.heat_max, 0, self.chp.most_heat))

    def best_power(self, price: Floats, heat: Floats) -> Floats:
        """The most profitable p of a single hour, were there no ramp."""
        chp, saving = self.chp, max(self.boiler.cost - self.chp.heat_cost, 0)
        margin = price - chp.power_cost
        is_profitable = margin > 0
        # A MWh of heat forgoes power_loss MWh of profitable power, or forces backpressure MWh.
        forgone = np.where(is_profitable, chp.power_loss, -chp.backpressure) * margin
        wanted = np.where(forgone < saving, np.minimum(heat, self.chp.most_heat), 0)
        wanted = np.maximum(wanted, self.least_chp_heat(heat))
        lowest = np.maximum(chp.backpressure * wanted, chp.power_min)
        return np.where(is_profitable, chp.power_max - chp.power_loss * wanted, lowest)

    def keep_reserve(self, power: Floats, heat: Floats, ramp: float) -> Floats:
        reserve = self.least_chp_heat(HEAT_RESERVE * heat)
        lowest = self.chp.backpressure * reserve - ramp
        highest = self.chp.power_max - self.chp.power_loss * reserve + ramp
        return np.minimum(np.maximum(power, lowest), highest)

    def share_heat(self, power: Floats, heat: Floats) -> tuple[Floats, Floats]:
        """The cheapest q and b beside a given p."""
        chp = self.chp
        if chp.heat_cost <= self.boiler.cost:
            chp_heat = np.minimum(heat, self.chp.most_heat)
        else:
            chp_heat = self.least_chp_heat(heat)
        if chp.backpressure > 0:
            np.minimum(chp_heat, power / chp.backpressure, out=chp_heat)
        if chp.power_loss > 0:
            np.minimum(chp_heat, (chp.power_max - power) / chp.power_loss, out=chp_heat)
        return chp_heat, np.minimum(heat - chp_heat, self.boiler.heat_max)


def dispatch(plant: Plant, spot: Floats, heat: Floats) -> Iterator[Dispatch]:
    """Dispatch along each path of `spot` and `heat`, (paths, steps), a few days at a time.

    Power moves towards the best output as fast as the ramp allows. Without a ramp this is optimal.
    """
    chp = plant.chp
    span = chp.power_max - chp.power_min
    ramp = chp.ramp if chp.ramp is not None and chp.ramp < span else None
    before = None
    for first in range(0, spot.shape[1], BLOCK_STEPS):
        steps = slice(first, min(first + BLOCK_STEPS, spot.shape[1]))
        demand = np.ascontiguousarray(heat[:, steps])
        if ramp is None:
            power = plant.best_power(spot[:, steps], demand)
        else:
            lead = round(min(span / max(ramp, 1e-9), DAY_STEPS) / 3)
            wanted = plant.best_power(_foreseen_price(spot, steps, lead), demand)
            power = _follow(plant.keep_reserve(wanted, demand, ramp), before, ramp)
            before = power[:, -1]
        chp_heat, boiler_heat = plant.share_heat(power, demand)
        yield Dispatch(steps, power, chp_heat, boiler_heat, demand - chp_heat - boiler_heat)


def _foreseen_price(spot: Floats, steps: slice, lead: int) -> Floats:
    """The mean price of this and the next `lead` hours, if it moves as it did yesterday."""
    price = spot[:, steps].copy()
    first, last = max(steps.start - DAY_STEPS, 0), steps.stop - DAY_STEPS
    if last > first:
        change = sum(spot[:, first + ahead : last + ahead] for ahead in range(lead + 1))
        price[:, first - last :] += change / (lead + 1) - spot[:, first:last]
    return price


def _follow(wanted: Floats, before: Floats | None, ramp: float) -> Floats:
    power = np.ascontiguousarray(wanted.T)
    before = power[0].copy() if before is None else before
    for now in power:
        np.minimum(np.maximum(now, before - ramp, out=now), before + ramp, out=now)
        before = now
    return np.ascontiguousarray(power.T)
