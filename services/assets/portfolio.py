"""The utility's assets and contracts, as a portfolio file states them. MW and EUR/MWh."""

import math
from datetime import date
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from hedgetree.services.domain.calendar import DEFAULT_ZONE, zone_named
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.products import Positions, Product
from hedgetree.services.domain.settings import Settings

Number = Annotated[float, Field(strict=True)]
Amount = Annotated[float, Field(strict=True, ge=0)]


class Sales(Settings):
    power_price: Number
    heat_price: Number = 0.0


class Chp(Settings):
    """The combined heat and power plant. Without `ramp` (MW per hour) it moves freely."""

    power_min: Amount = 0.0
    power_max: Amount
    heat_max: Amount
    backpressure: Amount = 0.0
    power_loss: Amount = 0.0
    ramp: Amount | None = None
    power_cost: Number
    heat_cost: Number = 0.0

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.power_min > self.power_max:
            raise ValueError(f"power_min, {self.power_min:g}, exceeds power_max: lower it")
        return self

    @property
    def most_heat(self) -> float:
        """The most heat for which some power lies between the plant's limits."""
        limits = [
            (self.power_max, self.backpressure + self.power_loss),
            (self.power_max - self.power_min, self.power_loss),
        ]
        return min([self.heat_max, *(power / per_heat for power, per_heat in limits if per_heat)])


class Boiler(Settings):
    heat_max: Amount
    cost: Number


class Contract(Settings):
    """A supply contract whose volume is chosen today."""

    name: Annotated[str, Field(min_length=1)]
    profile: Literal["base", "peak"] = "base"
    price: Number
    min_mw: Amount = 0.0
    max_mw: Amount
    flexibility: Annotated[float, Field(strict=True, ge=0, le=1)] = 0.0

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.min_mw > self.max_mw:
            raise ValueError(f"min_mw, {self.min_mw:g}, exceeds max_mw: lower it")
        return self


class Futures(Settings):
    fee: Amount = 0.0
    initial_margin: Amount = 0.0
    limit_mw: Amount
    trading_hour: Annotated[int, Field(strict=True, ge=0, le=23)] = 12
    closing_days: tuple[date, ...] = ()
    hedge_ratio: tuple[Amount, Amount] | None = None

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.hedge_ratio and self.hedge_ratio[0] > self.hedge_ratio[1]:
            raise ValueError(f"hedge_ratio is {list(self.hedge_ratio)}: write it as [low, high]")
        return self

    def allowed(self, hedge: Positions) -> dict[Product, tuple[float, float]]:
        """Each product's lowest and highest position, around the volume hedge `hedge`."""
        limit = self.limit_mw
        if self.hedge_ratio is None:
            return dict.fromkeys(hedge, (-limit, limit))
        allowed = {}
        for product, volume in hedge.items():
            low, high = sorted(ratio * volume for ratio in self.hedge_ratio)
            if low > limit or high < -limit:
                needed = self.hedge_ratio[0] * max(map(abs, hedge.values()))
                raise InputError(
                    f"futures.hedge_ratio keeps {product} between {low:.1f} and {high:.1f} MW, "
                    f"outside futures.limit_mw = {limit:g}: raise the limit to "
                    f"{math.ceil(needed)} or more, or lower the ratio"
                )
            allowed[product] = max(low, -limit), min(high, limit)
        return allowed


class Portfolio(Settings):
    timezone: str = DEFAULT_ZONE
    initial_cash: Number = 0.0
    sales: Sales
    chp: Chp | None = None
    boiler: Boiler | None = None
    contracts: tuple[Contract, ...] = ()
    futures: Futures | None = None

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        zone_named(name)
        return name

    @model_validator(mode="after")
    def _distinct_contracts(self) -> Self:
        names = [contract.name for contract in self.contracts]
        for name in names:
            if names.count(name) > 1:
                raise ValueError(f"two contracts are named {name!r}: rename one")
        return self
