"""A combined heat and power unit. Outside its outages it is never switched off."""

from collections.abc import Mapping
from typing import Self

import numpy as np
from pydantic import model_validator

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
from hedgetree.services.assets.gas import Burner, too_efficient
from hedgetree.services.assets.periods import Price
from hedgetree.services.domain.arrays import Floats
from hedgetree.services.domain.grid import Grid

HEAT_RESERVE = 1.5
"""A unit stays within one ramp of serving this multiple of the present heat demand."""
STRETCH = 24


class Chp(Burner):
    """Without `ramp`, in MW per hour, its power moves freely."""

    section, title, form, turn = "chp", "CHP plant", "table or list", 50
    outputs = {"power": Output("MW", "chp_power"), "heat": Output("MW", "chp_heat")}

    name: Name | None = None
    power_min: Amount = 0.0
    power_max: Amount
    heat_max: Amount
    backpressure: Amount = 0.0
    power_loss: Amount = 0.0
    ramp: Amount | None = None
    power_cost: Price
    heat_cost: Price = 0.0
    gas_per_power: Amount = 0.0
    gas_per_heat: Amount = 0.0

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.power_min > self.power_max:
            raise ValueError(f"power_min, {self.power_min:g}, exceeds power_max: lower it")
        return self

    @property
    def has_heat(self) -> bool:
        return self.heat_max > 0

    @property
    def doubt(self) -> str | None:
        return too_efficient("gas_per_power", self.gas_per_power)

    @property
    def most_heat(self) -> float:
        """The most heat for which some power lies between the unit's limits."""
        limits = [
            (self.power_max, self.backpressure + self.power_loss),
            (self.power_max - self.power_min, self.power_loss),
        ]
        return min([self.heat_max, *(power / per_heat for power, per_heat in limits if per_heat)])

    @property
    def most_gas(self) -> float:
        burn = self.gas_per_heat - self.gas_per_power * self.power_loss
        return self.gas_per_power * self.power_max + max(burn, 0.0) * self.most_heat

    @property
    def swing(self) -> tuple[float, float]:
        span = self.power_max - self.power_min
        return span * bool(self.gas_per_power), span * self.gas_per_power

    def write(self, here: AssetStep) -> Flows:
        on = here.data(self.available(here.grid))
        power = here.decide("power", self.power_min * on, self.power_max * on)
        heat = here.decide("heat", 0, self.heat_max * on)
        here.require("backpressure", power - self.backpressure * heat, low=0)
        here.require("power_loss", power + self.power_loss * heat, high=self.power_max)
        if self.ramp is not None:
            ramp = here.data(self._ramp(here.grid))
            here.require("ramp", power - here.previous("power"), -ramp, ramp)
        burnt = self.most_gas and self.gas_per_power * power + self.gas_per_heat * heat
        cost = self.varying("power_cost", here) * power + self.varying("heat_cost", here) * heat
        return Flows(power, heat, -burnt, -cost)

    def act(self, turn: Turn) -> Mapping[str, Term]:
        """Move towards the best power as fast as the ramp allows; without one this is optimal."""
        seen, span = turn.seen, self.power_max - self.power_min
        on = seen.data(self.available(seen.grid))
        ramp = np.inf if self.ramp is None else self.ramp * seen.grid.step_hours
        if ramp >= span:
            power = on * self._best_power(turn, seen.data("spot"))
        else:
            lead = round(min(span / max(ramp, 1e-9), seen.grid.steps_in(24)) / 3)
            wanted = self._with_reserve(turn, self._best_power(turn, _foreseen(seen, lead)), ramp)
            power = _follow(on * wanted, turn.before.get("power"), seen.data(self._ramp(seen.grid)))
        most = self.most_heat * on
        if self.backpressure:
            most = np.minimum(most, power / self.backpressure)
        if self.power_loss:
            most = np.minimum(most, (self.power_max - power) / self.power_loss)
        return {"power": power, "heat": turn.share([Offer(most, self.heat_rate(seen))])}

    def offers(self, seen: Seen) -> list[Offer]:
        return self._offers(seen, self._margin(seen, seen.data("spot")))

    def heat_capacity(self, grid: Grid) -> Term:
        return self.most_heat * self.available(grid)

    def heat_remedy(self) -> str:
        return f"raise {self.place}.{'power_max' if self.most_heat < self.heat_max else 'heat_max'}"

    def heat_rate(self, seen: Seen) -> Term:
        return self.varying("heat_cost", seen) + self.gas_per_heat * seen.fuel(self)

    def _ramp(self, grid: Grid) -> Term:
        """The largest change at each step. An outage suspends it, until the unit is back."""
        ramp, on = (self.ramp or 0.0) * grid.step_hours, self.available(grid)
        return np.where(on * np.append(1, on[:-1]), ramp, self.power_max) if self.outages else ramp

    def _margin(self, seen: Seen, price: Floats) -> Floats:
        cost = self.varying("power_cost", seen) + self.gas_per_power * seen.fuel(self)
        return np.asarray(price - cost)

    def _offers(self, seen: Seen, margin: Floats) -> list[Offer]:
        """A MWh of heat forgoes `power_loss` MWh of power that pays, or forces `backpressure` MWh
        that do not, once it goes beyond the heat that comes with the least power."""
        cost, loses, most = (
            self.heat_rate(seen),
            margin <= 0,
            seen.data(self.heat_capacity(seen.grid)),
        )
        further = cost + np.maximum(self.power_loss * margin, -self.backpressure * margin)
        if not self.power_min:
            return [Offer(most, further)]
        free = np.minimum(self.power_min / max(self.backpressure, 1e-9), most) * loses
        return [Offer(free, cost), Offer(most - free, further)]

    def _best_power(self, turn: Turn, price: Floats) -> Floats:
        margin = self._margin(turn.seen, price)
        heat = turn.share(self._offers(turn.seen, margin))
        lowest = np.maximum(self.backpressure * heat, self.power_min)
        return np.where(margin > 0, self.power_max - self.power_loss * heat, lowest)

    def _with_reserve(self, turn: Turn, power: Floats, ramp: float) -> Floats:
        others = sum(rival.capacity for rival in turn.rivals)
        reserve = np.clip(HEAT_RESERVE * turn.heat - others, 0, self.most_heat)
        lowest = self.backpressure * reserve - ramp
        highest = self.power_max - self.power_loss * reserve + ramp
        return np.asarray(np.minimum(np.maximum(power, lowest), highest))


def _foreseen(seen: Seen, lead: int) -> Floats:
    """The mean price of this and the next `lead` steps, if it moves as it did yesterday."""
    spot, day = seen.so_far("spot"), seen.grid.steps_in(24)
    price = spot[:, seen.steps].copy()
    first, last = max(seen.steps.start - day, 0), seen.steps.stop - day
    if last > first:
        change = sum(spot[:, first + ahead : last + ahead] for ahead in range(lead + 1))
        price[:, first - last :] += change / (lead + 1) - spot[:, first:last]
    return price


def _follow(wanted: Floats, before: Floats | None, ramps: Term) -> Floats:
    """At each step, the power nearest to the wanted one within a ramp of the step before.

    Step by step this is mostly Python's overhead. But power soon forgets where it began, so all
    stretches of steps go at once from guessed beginnings, and again until each begins where the
    one before it ends.
    """
    (paths, steps), count = wanted.shape, -(-wanted.shape[1] // STRETCH)
    padded, limits = np.zeros((count * STRETCH, paths)), np.zeros((count * STRETCH, 1))
    padded[:steps], limits[:steps, 0] = wanted.T, ramps
    goals = np.ascontiguousarray(padded.reshape(count, STRETCH, paths).swapaxes(0, 1))
    by_step = limits.reshape(count, STRETCH, 1).swapaxes(0, 1) if np.ndim(ramps) else None
    power = np.empty_like(goals)
    starts = np.vstack([wanted[:, 0] if before is None else before, goals[-1, :-1]])
    first, is_known = 0, False
    while True:
        now = starts[first:]
        for step in range(STRETCH):
            ramp = ramps if by_step is None else by_step[step, first:]
            now = np.minimum(np.maximum(goals[step, first:], now - ramp), now + ramp)
            if is_known and step % 4 == 3 and np.array_equal(now, power[step, first:]):
                break
            power[step, first:] = now
        wrong = first + np.flatnonzero((starts[first + 1 :] != power[-1, first:-1]).any(axis=1))
        if not len(wrong):
            return np.ascontiguousarray(power.transpose(2, 1, 0).reshape(paths, -1)[:, :steps])
        first, is_known, starts[1:] = int(wrong[0]) + 1, True, power[-1, :-1]
