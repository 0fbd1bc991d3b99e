"""The futures account: the terms of trading, what is listed, and the cash of a mark."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from hedgetree.services.assets.base import Amount, Term
from hedgetree.services.domain import progress
from hedgetree.services.domain.arrays import Ints
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.grid import Grid
from hedgetree.services.domain.products import Delivery, Positions, Product, deliveries
from hedgetree.services.domain.settings import Settings

SMALLEST_TRADE = 1e-6
"""MW; less is a solver's rounding."""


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


@dataclass(frozen=True, eq=False)
class Listing:
    """A product's `marks`, as steps. Its position may change at the first `open_marks` of them."""

    delivery: Delivery
    terms: Futures
    marks: Ints
    open_marks: int

    @classmethod
    def of(cls, delivery: Delivery, terms: Futures, trading: Ints) -> "Listing":
        first, last = delivery.period[[0, -1]]
        marks = np.unique(np.concatenate([[0], trading[trading < last], [last]]))
        return cls(delivery, terms, marks, delivery.tradable * max(int(sum(marks < first)), 1))

    @property
    def open_steps(self) -> Ints:
        return self.marks[: self.open_marks]

    def cash(self, before: Term, price_change: Term, traded: Term, size_change: Term) -> Term:
        """H·[f′(F − F′) − fee·|f − f′| − initial_margin·(|f| − |f′|)], for Pyomo and NumPy."""
        charges = self.terms.fee * traded + self.terms.initial_margin * size_change
        return self.delivery.hours * (before * price_change - charges)


@dataclass(frozen=True, eq=False)
class Exchange:
    """The monthly products of one horizon. Without `[futures]` there are none."""

    grid: Grid
    terms: Futures | None
    listings: Mapping[Product, Listing]

    @classmethod
    def of(cls, terms: Futures | None, grid: Grid) -> "Exchange":
        if terms is None:
            return cls(grid, None, {})
        trading = grid.trading_steps(terms.trading_hour, terms.closing_days)
        return cls(
            grid, terms, {d.product: Listing.of(d, terms, trading) for d in deliveries(grid)}
        )

    @cached_property
    def marks(self) -> Ints:
        """The root, and every step at which some product is marked."""
        return np.unique(np.concatenate([[0], *(one.marks for one in self.listings.values())]))

    @property
    def tradable(self) -> dict[Product, Listing]:
        return {product: one for product, one in self.listings.items() if one.open_marks}

    def allowed(self, hedge: Positions) -> dict[Product, tuple[float, float]]:
        """Each tradable product's lowest and highest position, around the volume hedge."""
        allowed, ratios = {}, self.terms and self.terms.hedge_ratio
        for product, listing in self.tradable.items():
            limit = listing.terms.limit_mw
            low, high = sorted(r * hedge[product] for r in ratios) if ratios else (-limit, limit)
            if ratios and (low > limit or high < -limit):
                needed = ratios[0] * max(map(abs, hedge.values()))
                raise InputError(
                    f"futures.hedge_ratio keeps {product} between {low:.1f} and {high:.1f} MW, "
                    f"outside futures.limit_mw = {limit:g}: raise the limit to "
                    f"{math.ceil(needed)} or more, or lower the ratio"
                )
            allowed[product] = max(low, -limit), min(high, limit)
        return allowed

    def check(self, held: Positions) -> None:
        """Refuse positions that cannot be held, and name those that the plan leaves out."""
        held = {product: position for product, position in held.items() if position}
        if held and self.terms is None:
            raise InputError(
                f"a position in {min(held)} is held, but the portfolio has no [futures]: add that "
                "section, or plan without the held positions"
            )
        for product, listing in self.listings.items():
            position, limit = held.pop(product, 0.0), listing.terms.limit_mw
            if not abs(position) <= limit + SMALLEST_TRADE:
                excess = f"{position:g} MW of {product} are held, but futures.limit_mw is {limit:g}"
                if not (listing.open_marks and np.isfinite(position)):
                    raise InputError(f"{excess}, and they can no longer be traded: raise the limit")
                progress.notice(f"{excess}: today's trades bring the position within it")
        if held:
            progress.notice(
                f"the plan leaves out the positions held in {', '.join(map(str, sorted(held)))}: "
                "their delivery is over, or its month does not end within the horizon"
            )
