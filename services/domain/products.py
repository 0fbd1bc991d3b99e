"""Futures: what they deliver and when, and which of them a horizon holds."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import total_ordering
from typing import Any, Literal, NamedTuple

import numpy as np

from hedgetree.services.domain.arrays import Floats, Ints
from hedgetree.services.domain.grid import Grid

Profile = Literal["base", "peak", "gas", "co2"]
PROFILES: tuple[Profile, ...] = ("base", "peak", "gas", "co2")
"""Stored arrays number the profiles in this order."""
POWER: tuple[Profile, ...] = ("base", "peak")

_PERIODS = {(3, 1): "-Q1", (3, 4): "-Q2", (3, 7): "-Q3", (3, 10): "-Q4"}
_PERIODS |= {(6, 4): "-SUM", (6, 10): "-WIN", (12, 1): ""}


@total_ordering
@dataclass(frozen=True)
class Product:
    """A profile over the local calendar months from `first` to `last`, written `2024-03`."""

    profile: Profile
    first: str
    last: str

    @classmethod
    def monthly(cls, month: str, profile: Profile) -> "Product":
        return cls(profile, month, month)

    @classmethod
    def labelled(cls, label: str, profile: Profile) -> "Product":
        """The product with this `label`, or a `ValueError`."""
        if re.fullmatch(r"\d{4}-(0[1-9]|1[0-2])", label):
            return cls.monthly(label, profile)
        for (length, month), suffix in _PERIODS.items():
            if re.fullmatch(rf"\d{{4}}{suffix}", label):
                first = np.datetime64(f"{label[:4]}-{month:02}")
                return cls(profile, str(first), str(first + length - 1))
        if label.count("..") == 1:
            start, end = (cls.labelled(each.strip(), profile) for each in label.split(".."))
            if end.last < start.first:
                raise ValueError(f"{label!r} ends before it starts: write the earlier period first")
            return cls(profile, start.first, end.last)
        raise ValueError(
            f"{label!r} is no period: write it like 2027, 2027-Q2, 2027-03 or 2027..2028"
        )

    def __lt__(self, other: "Product") -> bool:
        mine, theirs = ((p.first, p.last, PROFILES.index(p.profile)) for p in (self, other))
        return mine < theirs

    def __str__(self) -> str:
        return f"{self.label} {self.profile}"

    @property
    def label(self) -> str:
        """`2027-03`, `2027-Q2`, `2027-SUM`, `2027-WIN` or `2028`; any other period by its ends."""
        if self.first == self.last:
            return self.first
        period = _PERIODS.get((len(self.months), int(self.first[5:])))
        return f"{self.first}..{self.last}" if period is None else self.first[:4] + period

    @property
    def component(self) -> str:
        """The price that it settles on."""
        return "spot" if self.profile in POWER else self.profile

    @property
    def unit(self) -> str:
        """That of a position."""
        return "t/h" if self.profile == "co2" else "MW"

    @property
    def months(self) -> list["Product"]:
        months = np.arange(np.datetime64(self.first), np.datetime64(self.last) + 1)
        return [Product.monthly(str(month), self.profile) for month in months]

    def overlaps(self, other: "Product") -> bool:
        """Whether the two have a month in common, whatever their profiles."""
        return self.first <= other.last and other.first <= self.last

    def row(self) -> dict[str, Any]:
        """A monthly product, as the lists by month name it."""
        assert self.first == self.last, f"{self} must be listed as its months"
        return {"month": self.first, "profile": self.profile}

    def weights(self, grid: Grid) -> Floats:
        """The hours that it delivers in each step."""
        first, last = np.datetime64(self.first), np.datetime64(self.last)
        inside = (grid.months >= first) & (grid.months <= last)
        delivers = inside & grid.peak if self.profile == "peak" else inside
        return np.where(delivers, grid.step_hours, 0.0)


Positions = Mapping[Product, float]
"""MW held, or t/h of CO2; positive is bought."""
Quotes = Mapping[Product, float]
"""EUR/MWh, or EUR/t of CO2."""


class Trade(NamedTuple):
    """What to do today: `trade` MW at `price`, which leaves `position` MW held."""

    product: Product
    trade: float
    position: float
    price: float


class Order(NamedTuple):
    """A trade in a listed product, and the mean position in its months `before` and `after` all
    of today's orders. Allowances are ordered by the year, and these three then count tonnes.
    """

    product: Product
    trade: float
    price: float
    before: float
    after: float

    def row(self) -> dict[str, Any]:
        product = self.product
        return {"product": product.label, "first": product.first, "last": product.last} | {
            "profile": product.profile,
            "trade": self.trade,
            "price": self.price,
            "unit": "t" if product.profile == "co2" else "MW",
            "before": self.before,
            "after": self.after,
        }


@dataclass(frozen=True, eq=False)
class Delivery:
    """A product within one horizon, where it delivers for `hours`, the paper's H.

    `steps` are its delivery steps there, and `period` all the steps of its months. A product that
    began before the root is not `tradable`, and counts only its remaining hours.
    """

    product: Product
    steps: Ints
    period: Ints
    hours: float
    tradable: bool

    @classmethod
    def of(cls, product: Product, grid: Grid) -> "Delivery | None":
        """None unless the product delivers within the horizon, and ends there."""
        first, last = np.datetime64(product.first), np.datetime64(product.last)
        weights = product.weights(grid)
        if not weights.any() or last >= grid.outside[1]:
            return None
        period = np.arange(*np.searchsorted(grid.months, [first, last + 1]))
        tradable = bool(first > grid.outside[0])
        return cls(product, np.flatnonzero(weights), period, float(weights.sum()), tradable)

    def mean(self, values: Floats) -> Floats:
        """The mean over the delivery steps, along the last axis."""
        return np.asarray(values[..., self.steps].mean(axis=-1))


def deliveries(grid: Grid, profiles: Iterable[Profile] = POWER) -> list[Delivery]:
    """Every monthly product that ends within the horizon, by month and then by profile."""
    months = np.arange(grid.months[0], grid.months[-1] + 1)
    products = sorted(Product.monthly(str(month), p) for p in profiles for month in months)
    return [found for product in products if (found := Delivery.of(product, grid))]
