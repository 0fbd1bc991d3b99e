"""The futures of one horizon: when each month is marked, what is listed, and a mark's cash.

Positions are kept by month. A quarter or a year is the same trade in each of its months.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hedgetree.services.assets.base import Term
from hedgetree.services.assets.futures import Terms
from hedgetree.services.assets.portfolio import Portfolio
from hedgetree.services.domain import progress
from hedgetree.services.domain.arrays import Bools, Floats, Ints
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.grid import Grid
from hedgetree.services.domain.products import Delivery, Positions, Product, Profile, deliveries
from hedgetree.services.domain.quotes import named

SMALLEST_TRADE = 1e-6
"""MW; less is a solver's rounding."""
_LIMITS = {"gas": "futures.gas.limit_mw", "co2": "what the plant can emit"}


@dataclass(frozen=True, eq=False)
class Listing:
    """A month's `marks`, as steps. Its position may change at the first `open_marks` of them."""

    delivery: Delivery
    terms: Terms
    limit: float
    marks: Ints
    open_marks: int

    @property
    def open_steps(self) -> Ints:
        return self.marks[: self.open_marks]

    @property
    def limit_name(self) -> str:
        return _LIMITS.get(self.delivery.product.profile, "futures.limit_mw")

    def cash(self, before: Term, price_change: Term, traded: Term, size_change: Term) -> Term:
        """H·[f′(F − F′) − fee·|f − f′| − initial_margin·(|f| − |f′|)], for Pyomo and NumPy."""
        charges = self.terms.fee * traded + self.terms.initial_margin * size_change
        return self.delivery.hours * (before * price_change - charges)


@dataclass(frozen=True, eq=False)
class Exchange:
    """Every month of the business that ends within the horizon; none without `[futures]`.

    A fuel without futures is here too, for its prices, but is never open.
    """

    grid: Grid
    portfolio: Portfolio
    listings: Mapping[Product, Listing]

    @classmethod
    def of(cls, portfolio: Portfolio, grid: Grid) -> "Exchange":
        futures, steps = portfolio.futures, portfolio.mandate.steps(grid)
        if futures is None:
            return cls(grid, portfolio, {})
        trading = grid.trading_steps(futures.trading_hour, futures.closing_days)
        terms, listings = portfolio.trading_terms, {}
        days = np.unique(_in_delivery(grid, np.append(0, trading)))
        listed = {p: own and [own.listed(p, day) for day in days] for p, (own, _) in terms.items()}
        months = [d for d in deliveries(grid, terms) if steps.start <= d.period[0] < steps.stop]
        whole = {delivery.product for delivery in months if delivery.tradable}
        reachable = {p for p in whole if (lists := listed[p.profile]) and lists[0] is None}
        for product in {p for lists in listed.values() for some in lists or () for p in some or ()}:
            reachable.update(product.months if whole.issuperset(product.months) else ())
        for delivery in months:
            (own, limit), (first, last) = terms[delivery.product.profile], delivery.period[[0, -1]]
            marks = np.unique(np.concatenate([[0], trading[trading < last], [last]]))
            opened = max(int(np.count_nonzero(marks < first)), 1) * (delivery.product in reachable)
            listings[delivery.product] = Listing(delivery, own or Terms(), limit, marks, opened)
        return cls(grid, portfolio, listings)

    @cached_property
    def marks(self) -> Ints:
        """The root, and every step at which some product is marked."""
        return np.unique(np.concatenate([[0], *(one.marks for one in self.listings.values())]))

    @cached_property
    def trading_marks(self) -> Ints:
        """The root, and every step at which some position may change."""
        return np.unique(np.concatenate([[0], *(one.open_steps for one in self.listings.values())]))

    @cached_property
    def tradable(self) -> dict[Product, Listing]:
        return {product: one for product, one in self.listings.items() if one.open_marks}

    @cached_property
    def profiles(self) -> dict[Profile, list[Listing]]:
        """The tradable months of each profile."""
        found: dict[Profile, list[Listing]] = {}
        for product, listing in self.tradable.items():
            found.setdefault(product.profile, []).append(listing)
        return found

    @cached_property
    def restricted(self) -> list[Profile]:
        """The profiles in which lots or a listing keep some month from trading in any amount."""
        return [
            profile
            for profile, months in self.profiles.items()
            if months[0].terms.lot or self.menu(profile, 0) is not None
        ]

    @cached_property
    def weights(self) -> Floats:
        """The hours that each listed month delivers in each step, (products, steps)."""
        return np.reshape([p.weights(self.grid) for p in self.listings], (-1, len(self.grid)))

    @cached_property
    def uncovered(self) -> Bools:
        """The steps of the business that no tradable product covers, where some product trades."""
        steps = np.zeros(len(self.grid), dtype=bool)
        steps[self.portfolio.mandate.steps(self.grid)] = bool(self.tradable)
        for listing in self.profiles.get("base") or self.tradable.values():
            steps[listing.delivery.period] = False
        return steps

    @cached_property
    def partial(self) -> list[Product]:
        """The fuel that can be traded for uncovered months."""
        return [p for p, one in self.tradable.items() if self.uncovered[one.delivery.period[0]]]

    def sessions(self, steps: Ints) -> Ints:
        """A number for each mark, which changes when the listed products may change."""
        return np.asarray(_in_delivery(self.grid, steps), np.int64)

    def menu(self, profile: Profile, step: int) -> dict[Product, Floats] | None:
        """The products listed at a mark, each with a 1 for those of the profile's tradable months
        that it covers. None if every month is listed."""
        months = self.profiles[profile]
        listed = months[0].terms.listed(profile, _in_delivery(self.grid, np.array([step]))[0])
        if listed is None:
            return None
        firsts = np.array([listing.delivery.product.first for listing in months])
        covers = {p: np.where((firsts >= p.first) & (firsts <= p.last), 1.0, 0.0) for p in listed}
        return {p: each for p, each in covers.items() if each.sum() == len(p.months)}

    def thinned(self, steps: Ints) -> "Exchange":
        """With only the marks that give the account's balance at `steps`, for a plan that trades
        at the first and the last mark of a month at most."""
        listings = {}
        for product, one in self.listings.items():
            changes = np.flatnonzero(np.diff(self.sessions(one.marks)))
            latest = np.searchsorted(one.marks, steps, "right") - 1
            kept = np.unique([0, *changes, *(changes + 1), *latest, len(one.marks) - 1])
            opened = int(np.count_nonzero(kept < one.open_marks))
            listings[product] = replace(one, marks=one.marks[kept], open_marks=opened)
        return replace(self, listings=listings)

    def allowed(self, hedge: Mapping[Product, Term]) -> dict[Product, tuple[Term, Term]]:
        """Each tradable month's lowest and highest futures, around the volume hedge's. A corridor
        holds for them together with the book's forwards."""
        allowed, futures = {}, self.portfolio.futures
        for product, listing in self.tradable.items():
            low, high = -listing.limit, listing.limit
            if futures and (ratios := futures.hedge_ratio):
                fixed = self.portfolio.mandate.forwards.get(product, [0.0])[0]
                ends = np.sort(np.multiply.outer(ratios, hedge[product] + fixed), axis=0) - fixed
                if np.any(ends[0] > high) or np.any(ends[1] < low):
                    alike = (
                        np.abs(hedge[p]).max() for p in hedge if p.component == product.component
                    )
                    raise InputError(
                        f"futures.hedge_ratio keeps {product} between {ends[0].min():.1f} and "
                        f"{ends[1].max():.1f} {product.unit}, outside {listing.limit_name} = "
                        f"{high:g}: raise the limit to {math.ceil(ratios[0] * max(alike))} or "
                        "more, or lower the ratio"
                    )
                low, high = np.clip(ends, low, high)
            allowed[product] = low, high
        return allowed

    def check(self, held: Positions) -> None:
        """Refuse positions that cannot be held, and name those that the plan leaves out."""
        held = {product: position for product, position in held.items() if position}
        for product in sorted(held):
            if self.portfolio.trading_terms.get(product.profile, [None])[0] is None:
                section = "futures" if product.component == "spot" else f"futures.{product.profile}"
                raise InputError(
                    f"a position in {product} is held, but the portfolio has no [{section}]: add "
                    "that section, or plan without the held positions"
                )
        for product, one in self.listings.items():
            if not abs(position := held.pop(product, 0.0)) <= one.limit + SMALLEST_TRADE:
                self._check_excess(product, position)
        terms, forwards = self.portfolio.trading_terms, self.portfolio.mandate.forwards
        if unlisted := [
            product
            for product, one in self.listings.items()
            if one.delivery.tradable and not one.open_marks and terms[product.profile][0]
        ]:
            months = ", ".join(sorted({product.first for product in unlisted}))
            profiles = ", ".join(dict.fromkeys(product.profile for product in unlisted))
            progress.notice(
                f"{months} cannot be hedged in {profiles}: no listed product has them and lies "
                "wholly within the planned months. List months or quarters too, or plan whole years"
            )
        business = self.portfolio.mandate.steps(self.grid)
        left = {*held, *(p for p in forwards if not p.weights(self.grid)[business].any())}
        if left:
            progress.notice(
                f"the plan leaves out the positions held in {named(left)}: they lie outside the "
                "delivery, or in a month that is over or not wholly planned"
            )
        years, now = {p.first[:4] for p in self.tradable if p.profile == "co2"}, self.grid.months[0]
        if any(p.profile == "co2" and p.first[:4] in years and p.first >= str(now) for p in left):
            progress.notice(
                "allowances of the planned year lie in months that are not planned. If they were "
                "bought for this business, import them with --hedge, or they are ordered again"
            )

    def _check_excess(self, product: Product, position: float) -> None:
        one = self.listings[product]
        excess = f"{position:g} {product.unit} of {product} are held, but "
        excess += f"{one.limit_name} is {one.limit:g}"
        if product.profile == "co2" and not one.open_marks and np.isfinite(position):
            return
        if not (one.open_marks and np.isfinite(position)):
            raise InputError(f"{excess}, and they can no longer be traded: raise the limit")
        menu = self.menu(product.profile, 0)
        if menu is not None and not any(product in each.months for each in menu):
            raise InputError(
                f"{excess}, and no product that is listed today has that month: raise the limit, "
                "or list more products"
            )
        progress.notice(f"{excess}: today's trades bring the position within it")


def _in_delivery(grid: Grid, steps: Ints) -> Term:
    """The latest month that has begun at each mark. One that begins at the root has not."""
    return np.where(steps == 0, grid.outside[0], grid.months[steps])
