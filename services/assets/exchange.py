"""The futures of one horizon: when each month is marked, what is listed, and a mark's cash.

Positions are kept by month. A quarter or a year is the same trade in each of its months.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from hedgetree.services.assets.base import Term
from hedgetree.services.assets.corridors import Corridor, covering
from hedgetree.services.assets.futures import Futures, Terms
from hedgetree.services.assets.portfolio import Portfolio
from hedgetree.services.assets.trading_days import TradingDays
from hedgetree.services.domain import progress
from hedgetree.services.domain.arrays import Bools, Floats, Ints
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.grid import Grid
from hedgetree.services.domain.products import Delivery, Positions, Product, Profile, deliveries
from hedgetree.services.domain.quotes import named

SMALLEST_TRADE = 1e-6
"""MW; less is a solver's rounding."""
_NONE = Futures(limit_mw=0)
_LIMITS = {"gas": "futures.gas.limit_mw", "co2": "what the plant can emit"}


@dataclass(frozen=True, eq=False)
class Listing:
    """A month's `marks`, as steps. Its position may change at the first `open_marks` of them.

    `fixed` MW of the book's forwards count towards the `limit`, where orders are forwards too. It
    `has_expired` if it has not begun, but its last trading day is over.
    """

    delivery: Delivery
    terms: Terms
    limit: float
    marks: Ints
    open_marks: int
    fixed: float = 0.0
    has_expired: bool = False

    @property
    def room(self) -> tuple[float, float]:
        """The lowest and the highest position within the limit."""
        return -self.limit - self.fixed, self.limit - self.fixed

    @property
    def is_forward(self) -> bool:
        return self.terms.kind == "forward"

    @property
    def as_future(self) -> "Listing":
        """For the futures that a desk holds, although it orders forwards."""
        return replace(self, terms=self.terms.model_copy(update={"kind": "future"}))

    @property
    def open_steps(self) -> Ints:
        return self.marks[: self.open_marks]

    @property
    def limit_name(self) -> str:
        return _LIMITS.get(self.delivery.product.profile, "futures.limit_mw")

    def cash(self, before: Term, price_change: Term, traded: Term, size_change: Term) -> Term:
        """H·[f′(F − F′) − fee·|f − f′| − initial_margin·(|f| − |f′|)], for Pyomo and NumPy. A
        forward pays only its fee at a mark."""
        if self.is_forward:
            return -self.delivery.hours * (self.terms.fee * traded + 0 * size_change)
        charges = self.terms.fee * traded + self.terms.initial_margin * size_change
        return self.delivery.hours * (before * price_change - charges)


@dataclass(frozen=True, eq=False)
class Exchange:
    """Every month of the business that ends within the horizon; none without `[futures]`.

    A fuel without futures is here too, for its prices, but is never open. Corridors lie around
    the `need`, which is the volume hedge without any limit, less the book's forwards.
    """

    grid: Grid
    portfolio: Portfolio
    listings: Mapping[Product, Listing]
    days: TradingDays
    need: Positions = field(default_factory=dict)

    @classmethod
    def of(cls, portfolio: Portfolio, grid: Grid) -> "Exchange":
        futures, mandate = portfolio.futures, portfolio.mandate
        steps, days = mandate.steps(grid), TradingDays(grid, futures or _NONE, mandate.edition > 1)
        if futures is None:
            return cls(grid, portfolio, {}, days)
        terms, listings, trading = portfolio.trading_terms, {}, days.steps
        firsts = trading[np.unique(days.sessions(trading), return_index=True)[1]]
        listed = {
            p: own and [days.listed(own, p, s) for s in firsts] for p, (own, _) in terms.items()
        }
        closed = {p: days.closed(own or Terms(), trading)[0] for p, (own, _) in terms.items()}
        months = [d for d in deliveries(grid, terms) if steps.start <= d.period[0] < steps.stop]
        is_open = {d: closed[d.product.profile] < np.datetime64(d.product.first) for d in months}
        whole = {delivery.product for delivery in months if is_open[delivery][0]}
        reachable = {p for p in whole if (lists := listed[p.profile]) and lists[0] is None}
        for product in {p for lists in listed.values() for some in lists or () for p in some or ()}:
            reachable.update(product.months if whole.issuperset(product.months) else ())
        for delivery in months:
            product, last = delivery.product, delivery.period[-1]
            own, limit = terms[product.profile]
            listings[product] = Listing(
                delivery,
                own or Terms(),
                limit,
                marks=np.unique([0, *trading[trading < last], last]),
                open_marks=int(is_open[delivery].sum()) if product in reachable else 0,
                fixed=mandate.fixed(product) if own and own.kind == "forward" else 0.0,
                has_expired=delivery.tradable and product not in whole,
            )
        return cls(grid, portfolio, listings, days)

    @property
    def corridors(self) -> tuple[Corridor, ...]:
        return self.days.futures.corridors

    def needing(self, need: Positions) -> "Exchange":
        """With the need that its corridors lie around, if it has any."""
        return replace(self, need=need) if self.corridors else self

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
    def known_nearest(self) -> dict[Profile, dict[int, Floats]]:
        """By profile and session, the matrices of nearest trades that were worked out so far."""
        return {}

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

    def is_adrift(self, month: Product) -> bool:
        """Whether a position there belongs to the business that no product covers. That of gas
        which has only just expired belongs to a month whose power still trades."""
        listing = self.listings.get(month)
        if listing is None or not listing.has_expired:
            return month not in self.tradable
        return bool(self.uncovered[listing.delivery.period[0]])

    def menu(self, profile: Profile, step: int) -> dict[Product, Floats] | None:
        """The products listed at a mark, each with a 1 for those of the profile's tradable months
        that it covers. None if every month is listed."""
        months = self.profiles[profile]
        listed = self.days.listed(months[0].terms, profile, step)
        if listed is None:
            return None
        firsts = np.array([listing.delivery.product.first for listing in months])
        covers = {p: np.where((firsts >= p.first) & (firsts <= p.last), 1.0, 0.0) for p in listed}
        return {p: each for p, each in covers.items() if each.sum() == len(p.months)}

    def nearest(self, profile: Profile, step: int) -> Floats:
        """The matrix that takes wanted trades by month to the nearest ones that can be made."""
        hours = np.array([each.delivery.hours for each in self.profiles[profile]])
        if (menu := self.menu(profile, step)) is None:
            return np.eye(len(hours))
        return nearest_trades(np.reshape(list(menu.values()), (-1, len(hours))), hours)

    def thinned(self, steps: Ints) -> "Exchange":
        """With only the marks that give the account's balance at `steps`, for a plan that trades
        at the first and the last mark of a month at most."""
        listings = {}
        for product, one in self.listings.items():
            changes = np.flatnonzero(np.diff(self.days.sessions(one.marks)))
            latest = np.searchsorted(one.marks, steps, "right") - 1
            kept = np.unique([0, *changes, *(changes + 1), *latest, len(one.marks) - 1])
            opened = int(np.count_nonzero(kept < one.open_marks))
            listings[product] = replace(one, marks=one.marks[kept], open_marks=opened)
        return replace(self, listings=listings)

    @cached_property
    def ruling(self) -> dict[Product, list[Corridor | None]]:
        """The corridor of each tradable month that ever has one, at each of its open marks."""
        found = {}
        for product, listing in self.tradable.items():
            ruling = np.full(listing.open_marks, None)
            for each in covering(self.corridors, product):
                ruling[listing.open_steps >= self.days.starts[each]] = [each]
            if any(ruling):
                found[product] = ruling.tolist()
        return found

    @cached_property
    def handbook(self) -> dict[Product, Floats]:
        """What the corridors and limits leave of the `ruling` months, (2, open marks)."""
        found = {}
        for product, ruling in self.ruling.items():
            ends = {each: self._around_need(product, each) for each in set(ruling) if each}
            room = self.listings[product].room
            found[product] = np.array([ends[each] if each else room for each in ruling]).T
        return found

    def _around_need(self, product: Product, corridor: Corridor) -> tuple[float, float]:
        listing, fixed = self.listings[product], self.portfolio.mandate.fixed
        needs = [self.need[product] + fixed(product)]
        if corridor.averaged:
            months = [each.delivery.product for each in self.profiles[product.profile]]
            shares = self.nearest(product.profile, self.days.starts[corridor])[
                months.index(product)
            ]
            needs += [shares @ [self.need[m] + fixed(m) for m in months]] if shares.any() else []
        ends = np.multiply.outer(corridor.ratio, needs) - fixed(product)
        low, high = listing.room
        if ends.min() > high + SMALLEST_TRADE or ends.max() < low - SMALLEST_TRADE:
            least = np.abs(ends + listing.fixed).min()
            raise InputError(
                f"{corridor} needs at least {least:.1f} {product.unit} of {product}, but "
                f"{listing.limit_name} is {listing.limit:g}: raise the limit, or lower the ratio"
            )
        return max(float(ends.min()), low), min(float(ends.max()), high)

    def allowed(self, hedge: Mapping[Product, Term]) -> dict[Product, tuple[Term, Term]]:
        """Each tradable month's lowest and highest futures: numbers, or one for each open mark.

        Where no corridor rules, `hedge_ratio` lies around the `hedge`. Both hold for the futures
        together with the book's forwards.
        """
        allowed = {}
        low: Term
        high: Term
        for product, listing in self.tradable.items():
            low, high = listing.room
            is_ruled = np.array([each is not None for each in self.ruling.get(product, [None])])
            if (ratios := self.days.futures.hedge_ratio) and not is_ruled.all():
                fixed = self.portfolio.mandate.fixed(product)
                ends = np.sort(np.multiply.outer(ratios, hedge[product] + fixed), axis=0) - fixed
                if np.any(ends[0] > high) or np.any(ends[1] < low):
                    alike = (
                        np.abs(hedge[p]).max() for p in hedge if p.component == product.component
                    )
                    raise InputError(
                        f"futures.hedge_ratio keeps {product} between {ends[0].min():.1f} and "
                        f"{ends[1].max():.1f} {product.unit}, outside {listing.limit_name} = "
                        f"{listing.limit:g}: raise the limit to "
                        f"{math.ceil(ratios[0] * max(alike))} or more, or lower the ratio"
                    )
                low, high = np.clip(ends, low, high)
            if is_ruled.any():
                sides = zip(self.handbook[product], (low, high), strict=True)
                low, high = (np.where(is_ruled, own, other) for own, other in sides)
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
            position = held.pop(product, 0.0) + one.fixed
            if not abs(position) <= one.limit + SMALLEST_TRADE:
                self._check_excess(product, position)
        terms, forwards = self.portfolio.trading_terms, self.portfolio.mandate.forwards
        if expired := [product for product, one in self.listings.items() if one.has_expired]:
            progress.notice(
                f"{named(expired)} can no longer be traded: its last trading day is over "
                "(futures.gas.expiry_days), so what is open there stays open"
            )
        if unlisted := [
            product
            for product, one in self.listings.items()
            if one.delivery.tradable
            and not (one.open_marks or one.has_expired)
            and terms[product.profile][0]
        ]:
            months = ", ".join(sorted({product.first for product in unlisted}))
            profiles = ", ".join(dict.fromkeys(product.profile for product in unlisted))
            progress.notice(
                f"{months} cannot be hedged in {profiles}: no listed product has them, still "
                "trades and lies wholly within the planned months. List months or quarters "
                "too, or plan whole years"
            )
        business = self.portfolio.mandate.steps(self.grid)
        left = {p for p, position in held.items() if not self._is_past_emissions(p, position)}
        left |= {p for p in forwards if not p.weights(self.grid)[business].any()}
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

    def _is_past_emissions(self, product: Product, position: float) -> bool:
        """Those that no allowances cover are held as a short position. The opening speaks of it."""
        is_this_year = product.first[:4] == str(self.grid.months[0])[:4]
        is_short = product.profile == "co2" and position < 0
        return bool(self.portfolio.emitted) and is_this_year and is_short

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
        if not self._is_past_emissions(product, position):
            progress.notice(f"{excess}: today's trades bring the position within it")


def nearest_trades(covers: Floats, hours: Floats) -> Floats:
    """The matrix that takes wanted trades by month to the nearest ones that some products make,
    by least squares over the delivery hours. `covers` is (products, months)."""
    weighted = covers * hours
    return np.asarray(covers.T @ np.linalg.pinv(weighted @ covers.T, hermitian=True) @ weighted)
