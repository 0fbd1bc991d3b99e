"""The terms on which the utility trades futures."""

from datetime import date
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from hedgetree.services.assets.base import Amount
from hedgetree.services.domain.products import Product, Profile
from hedgetree.services.domain.settings import Settings

Count = Annotated[int, Field(strict=True, ge=0, le=120)]
Lot = Annotated[float, Field(strict=True, gt=0)]

_TENORS = {"months": (1, 0), "quarters": (3, 0), "seasons": (6, 3), "years": (12, 0)}
"""Each one's length, and the month in which one starts, from 0 for January."""


class Terms(Settings):
    """Per MWh, or per tonne: `fee` is paid on what is traded, `initial_margin` on what is held."""

    fee: Amount = 0.0
    initial_margin: Amount = 0.0

    @property
    def lot(self) -> float | None:
        return None

    def listed(self, profile: Profile, after: np.datetime64) -> list[Product] | None:
        """What can be traded once the month `after` is in delivery; None for every later month."""
        return None


class Co2Futures(Terms):
    """`emitted_t` is what the year of a plan's start has emitted before it."""

    lot_t: Lot | None = None
    emitted_t: Amount | None = None

    @property
    def lot(self) -> float | None:
        return self.lot_t


class ListedTerms(Terms):
    """`months`, `quarters`, `seasons` and `years` say how many of the next ones are listed."""

    limit_mw: Amount
    months: Count | None = None
    quarters: Count | None = None
    seasons: Count | None = None
    years: Count | None = None
    lot_mw: Lot | None = None

    @property
    def lot(self) -> float | None:
        return self.lot_mw

    def listed(self, profile: Profile, after: np.datetime64) -> list[Product] | None:
        if all(getattr(self, tenor) is None for tenor in _TENORS):
            return None
        products = []
        for tenor, (length, offset) in _TENORS.items():
            first = after + length - (after.astype(int) - offset) % length
            for start in first + length * np.arange(getattr(self, tenor) or 0):
                products.append(Product(profile, str(start), str(start + length - 1)))
        return products


class Futures(ListedTerms):
    """Power's terms, and the trading times of all."""

    trading_hour: Annotated[int, Field(strict=True, ge=0, le=23)] = 12
    closing_days: tuple[date, ...] = ()
    hedge_ratio: tuple[Amount, Amount] | None = None
    gas: ListedTerms | None = None
    co2: Co2Futures | None = None

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.hedge_ratio and self.hedge_ratio[0] > self.hedge_ratio[1]:
            raise ValueError(f"hedge_ratio is {list(self.hedge_ratio)}: write it as [low, high]")
        return self
