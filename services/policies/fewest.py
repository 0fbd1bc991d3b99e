"""The fewest orders that leave the same risk: one year for four quarters, and no stray lots.

What missing a hedge adds to the variance of final wealth puts a price on any set of orders. Orders
are dropped or merged one by one, the cheapest first (backward elimination).
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hedgetree.services.assets.exchange import SMALLEST_TRADE, Exchange
from hedgetree.services.domain.arrays import Floats
from hedgetree.services.domain.products import Positions, Product, Profile
from hedgetree.services.policies.orders import Bounds, Placed, place

NEAR = 0.1
"""A month may be left so far from its goal, as a share of the largest position on its price, or
else by `NEAR_LOTS`. Beyond that the model's correlations are not trusted to make up for it."""
NEAR_LOTS = 2

Orders = Mapping[Product, float]


class Stakes(NamedTuple):
    """The `covariance` of what a MW of each tradable month gains, and the `variance` of final
    wealth that no hedge removes, of which the share `same` is no difference. A euro of standard
    deviation costs the objective `price`. Where every month trades in any amount, the same risk is
    a reason to leave out an order only if the goal `is_loose`."""

    covariance: Floats
    variance: float
    same: float
    price: float
    is_loose: bool = False

    def cost(self, added: Floats | float) -> Floats:
        """Of so much more variance."""
        return np.asarray(self.price * np.sqrt(self.variance + np.maximum(added, 0.0)))


def within_listing(
    exchange: Exchange, wanted: Positions, held: Positions, allowed: Bounds
) -> Positions:
    """The positions nearest to the `wanted` that today's products can make, in any amount."""
    reached: dict[Product, float] = {}
    for profile, listings in exchange.profiles.items():
        months = [each.delivery.product for each in listings]
        before = np.array([held.get(month, 0.0) for month in months])
        change = (
            np.array([np.clip(wanted.get(month, 0.0), *allowed[month]) for month in months])
            - before
        )
        reached |= zip(
            months, (before + exchange.nearest(profile, 0) @ change).tolist(), strict=True
        )
    return reached


def fewest(
    exchange: Exchange, wanted: Positions, held: Positions, allowed: Bounds, stakes: Stakes
) -> Placed:
    """Orders that lose by their fees are always left out."""
    nearest, products = place(exchange, wanted, held, allowed), list(exchange.tradable)
    before, goal, after = (
        np.array([each.get(product, 0.0) for product in products])
        for each in (held, within_listing(exchange, wanted, held, allowed), nearest.positions)
    )
    near = (
        np.maximum(_near(exchange, wanted, stakes.is_loose), np.abs(after - goal)) + SMALLEST_TRADE
    )
    room = np.reshape([allowed[product] for product in products], (-1, 2)).T - before
    goal, change, covariance = goal - before, after - before, stakes.covariance
    sheets = [_Sheet.of(exchange, p, nearest.trades, goal, change, room) for p in exchange.profiles]
    fees = np.array([-each.cash(0, 0, 1, 0) for each in exchange.tradable.values()])
    choices = [sheet.choices(sheet.orders, covariance, fees) for sheet in sheets]
    margin = stakes.cost(stakes.same * stakes.variance) - stakes.cost(0.0)
    kept, least = change, np.inf
    while True:
        miss, paid = change - goal, fees @ np.abs(change)
        slope = covariance @ miss
        now = float(stakes.cost(slope @ miss) + paid)
        least = min(least, now)
        kept = change if now <= least + margin else kept
        options = []
        for k, (sheet, each) in enumerate(zip(sheets, choices, strict=True)):
            added = slope @ miss + 2 * each.moves @ slope[sheet.months] + each.variances
            costs = stakes.cost(added) + paid + each.fees
            bound = np.maximum(near, np.abs(miss))[sheet.months]
            is_near = (np.abs(miss[sheet.months] + each.moves) <= bound).all(axis=1)
            saves_fees = -each.fees > np.abs(costs - each.fees - now)
            options += [(costs[j], k, j) for j in np.flatnonzero(is_near | saves_fees)]
        if not options:
            break
        _, k, best = min(options)
        change = change.copy()
        change[sheets[k].months] += choices[k].moves[best]
        choices[k] = sheets[k].choices(choices[k].orders[best], covariance, fees)
    return place(
        exchange, dict(zip(products, (before + kept).tolist(), strict=True)), held, allowed
    )


def _near(exchange: Exchange, wanted: Positions, is_loose: bool) -> Floats:
    fixed, largest = exchange.portfolio.mandate.fixed, defaultdict[str, float](float)
    for month in exchange.tradable:
        largest[month.component] = max(
            largest[month.component], abs(wanted.get(month, 0.0) + fixed(month))
        )
    found = []
    for month, listing in exchange.tradable.items():
        lots = 0.0 if month.profile == "co2" else NEAR_LOTS * (listing.terms.lot or 0.0)
        is_free = month.profile not in exchange.restricted and not is_loose
        found.append(0.0 if is_free else max(NEAR * largest[month.component], lots))
    return np.array(found)


class _Choices(NamedTuple):
    """Sets of fewer `orders`. Each `moves` the months, (choices, months), which has a variance of
    its own, and changes the fees."""

    orders: list[Orders]
    moves: Floats
    variances: Floats
    fees: Floats


@dataclass(frozen=True, eq=False)
class _Sheet:
    """One profile's `orders`. `months` are its places among the tradable ones, and `covers` says
    what a unit of each product trades of them. Products may `merge` where some cover others."""

    orders: Orders
    months: list[int]
    covers: Mapping[Product, Floats]
    hours: Floats
    goal: Floats
    room: Floats
    lot: float | None
    merge: bool

    @classmethod
    def of(
        cls,
        exchange: Exchange,
        profile: Profile,
        trades: Orders,
        goal: Floats,
        change: Floats,
        room: Floats,
    ) -> "_Sheet":
        months, listings = (
            [k for k, p in enumerate(exchange.tradable) if p.profile == profile],
            exchange.profiles[profile],
        )
        orders = {product: size for product, size in trades.items() if product.profile == profile}
        if (covers := (menu := exchange.menu(profile, 0))) is None:
            # An order is one month, or a year's allowances in the months that want them.
            covers = {
                p: change[months] / size * [p.overlaps(each.delivery.product) for each in listings]
                for p, size in orders.items()
            }
        hours, lot = np.array([each.delivery.hours for each in listings]), listings[0].terms.lot
        return cls(
            orders, months, covers, hours, goal[months], room[:, months], lot, menu is not None
        )

    def choices(self, orders: Orders, covariance: Floats, fees: Floats) -> _Choices:
        now, found = self._change(orders), list(filter(self._is_allowed, self._fewer(orders)))
        changes = np.reshape(list(map(self._change, found)), (-1, len(self.months)))
        moves, own = changes - now, covariance[np.ix_(self.months, self.months)]
        paid = (np.abs(changes) - np.abs(now)) @ fees[self.months]
        return _Choices(found, moves, ((moves @ own) * moves).sum(axis=1), paid)

    def _fewer(self, orders: Orders) -> Iterator[Orders]:
        for dropped in orders:
            yield (
                rest := {product: size for product, size in orders.items() if product != dropped}
            )
            if self.merge and any(map(dropped.overlaps, rest)):
                yield self._fitted(list(rest))
        for longer in self.covers if self.merge else ():
            apart = [p for p in orders if p.first < longer.first or p.last > longer.last]
            if len(apart) + 1 < len(orders):
                yield self._fitted([longer, *apart])

    def _fitted(self, products: list[Product]) -> Orders:
        """The sizes that come nearest to the goal. Longer products are rounded first."""
        products, left, orders = (
            sorted(products, key=lambda p: -self.covers[p].sum()),
            self.goal,
            {},
        )
        weights = np.sqrt(self.hours)
        for k, product in enumerate(products):
            covers = np.array([self.covers[p] for p in products[k:]]) * weights
            size = float(np.linalg.lstsq(covers.T, left * weights)[0][0])
            size = self.lot * round(size / self.lot) if self.lot else size
            if abs(size) >= SMALLEST_TRADE:
                orders[product], left = size, left - size * self.covers[product]
        return orders

    def _change(self, orders: Orders) -> Floats:
        return sum(
            (size * self.covers[p] for p, size in orders.items()), np.zeros(len(self.months))
        )

    def _is_allowed(self, orders: Orders) -> bool:
        """Within the bounds, and with no month both bought and sold."""
        change = self._change(orders)
        gross = sum(np.abs(size * self.covers[p]) for p, size in orders.items())
        beyond = np.max([self.room[0] - change, change - self.room[1], gross - np.abs(change)])
        return bool(beyond < SMALLEST_TRADE)
