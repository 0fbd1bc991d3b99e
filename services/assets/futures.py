"""The terms on which the utility trades futures."""

from datetime import date
from functools import lru_cache
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from hedgetree.services.assets.base import Amount
from hedgetree.services.assets.corridors import Corridor, refuse_overlaps
from hedgetree.services.domain.expiry import USUAL, Expiry
from hedgetree.services.domain.products import Product, Profile
from hedgetree.services.domain.settings import Settings

Count = Annotated[int, Field(strict=True, ge=0, le=120)]
Lot = Annotated[float, Field(strict=True, gt=0)]

_TENORS = {"months": (1, 0), "quarters": (3, 0), "seasons": (6, 3), "years": (12, 0)}
"""Each one's length, and the month in which one starts, from 0 for January."""


class Terms(Settings):
    """Per MWh, or per tonne: `fee` is paid on what is traded, `initial_margin` on what is held.

    Orders of the `kind` forward are not marked, and post no margin.
    """

    kind: Literal["future", "forward"] = "future"
    fee: Amount = 0.0
    initial_margin: Amount = 0.0

    @property
    def lot(self) -> float | None:
        return None

    @property
    def expiry(self) -> Expiry:
        return Expiry()

    def listed(
        self, profile: Profile, month: np.datetime64, longer: np.datetime64
    ) -> list[Product] | None:
        """What can be traded once the months up to `month` no longer can, nor the longer products
        that begin by `longer`. None for every later month."""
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
    expiry_days: Annotated[int, Field(strict=True, ge=0, le=10)] | None = None

    @property
    def lot(self) -> float | None:
        return self.lot_mw

    @property
    def has_listing(self) -> bool:
        return any(getattr(self, tenor) is not None for tenor in _TENORS)

    @property
    def expiry(self) -> Expiry:
        """Gas's; without a listing, none unless it is stated."""
        if self.expiry_days is not None:
            return Expiry(self.expiry_days, self.expiry_days)
        return USUAL["gas"] if self.has_listing else Expiry()

    def listed(
        self, profile: Profile, month: np.datetime64, longer: np.datetime64
    ) -> list[Product] | None:
        if not self.has_listing:
            return None
        return list(
            _listed(tuple(getattr(self, tenor) or 0 for tenor in _TENORS), profile, month, longer)
        )


@lru_cache(2**12)
def _listed(
    counts: tuple[int, ...], profile: Profile, month: np.datetime64, longer: np.datetime64
) -> tuple[Product, ...]:
    products = []
    for count, (length, offset) in zip(counts, _TENORS.values(), strict=True):
        after = month if length == 1 else longer
        first = after + length - (after.astype(int) - offset) % length
        for start in first + length * np.arange(count):
            products.append(Product(profile, str(start), str(start + length - 1)))
    return tuple(products)


class Futures(ListedTerms):
    """Power's terms, and the trading times of all."""

    trading_hour: Annotated[int, Field(strict=True, ge=0, le=23)] = 12
    closing_days: tuple[date, ...] = ()
    hedge_ratio: tuple[Amount, Amount] | None = None
    gas: ListedTerms | None = None
    co2: Co2Futures | None = None
    corridors: Annotated[tuple[Corridor, ...], Field(max_length=500)] = ()

    @property
    def expiry(self) -> Expiry:
        """A month of power trades until it begins."""
        if not self.has_listing:
            return Expiry()
        return USUAL["spot"] if self.expiry_days is None else Expiry(0, self.expiry_days)

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.hedge_ratio and self.hedge_ratio[0] > self.hedge_ratio[1]:
            raise ValueError(f"hedge_ratio is {list(self.hedge_ratio)}: write it as [low, high]")
        for each in self.corridors:
            if each.commodity in ("gas", "co2") and getattr(self, each.commodity) is None:
                raise ValueError(f"{each} needs futures: add [futures.{each.commodity}]")
        refuse_overlaps(self.corridors)
        return self
