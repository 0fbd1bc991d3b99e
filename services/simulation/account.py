"""The futures account: variation margin, fees and initial margin at every mark, and forwards."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hedgetree.services.assets.exchange import Listing
from hedgetree.services.domain.arrays import Floats, Ints
from hedgetree.services.domain.products import Positions
from hedgetree.services.simulation.following import Holdings
from hedgetree.services.simulation.market import Market


@dataclass(frozen=True, eq=False)
class Account:
    """`cash` at each of `marks`, (marks, paths), and the part of its sum that fair prices made.

    Orders that are forwards pass it by. They have `paid` so much by each step, (paths, steps).
    """

    marks: Ints
    cash: Floats
    gains: Floats
    paid: Floats | None = None

    def balance(self, steps: Ints) -> Floats:
        """The cash accumulated by each of `steps`, (paths, steps)."""
        marked = np.cumsum(self.cash, axis=0)[np.searchsorted(self.marks, steps, "right") - 1].T
        return np.asarray(marked if self.paid is None else marked + self.paid[:, steps])

    def lowest(self, business: Floats, lows: Floats | None = None) -> Floats:
        """Each path's lowest wealth, beside that of the `business` at every step. `lows` is the
        latter's lowest from each mark to the next, if that is at hand."""
        if lows is None or self.paid is not None:
            whole = business if self.paid is None else business + self.paid
            lows = np.minimum.reduceat(whole, self.marks, axis=1)
        return np.asarray((lows + np.cumsum(self.cash, axis=0).T).min(axis=1))


def at_marks(listing: Listing, holding: Floats | float, held: float) -> Floats:
    """A month's position before the root and after each mark, (1 + marks, paths or 1), as if it
    did not end at the last."""
    own, opened = np.atleast_2d(holding), listing.open_marks
    positions = np.empty((len(listing.marks) + 1, own.shape[1]))
    positions[0] = held
    positions[1 : opened + 1] = own
    positions[opened + 1 :] = positions[opened]
    return positions


def gains_of(market: Market, holdings: Holdings, held: Positions) -> Floats:
    """`Account.gains` alone."""
    gains = np.zeros(market.scenarios.count)
    for listing, positions, changes in _open(market, holdings, held):
        gains += _gained(listing, positions, changes)
    return gains


def settle(market: Market, holdings: Holdings, held: Positions) -> Account:
    """`held` enters as f′ at the root. A position stays as it is through delivery, and ends at the
    last mark with no fee."""
    exchange, count = market.exchange, market.scenarios.count
    cash, gains = np.zeros((len(exchange.marks), count)), np.zeros(count)
    paid = None
    for listing, positions, changes in _open(market, holdings, held):
        product, traded = listing.delivery.product, np.diff(positions, axis=0)
        gains += _gained(listing, positions, changes)
        if product in market.hourly and product in holdings:
            paid = np.zeros((count, market.scenarios.steps)) if paid is None else paid
            _deliver(paid, market, listing, traded)
            positions[1:], traded = positions[0], np.zeros_like(traded)
        listing = listing.as_future if listing.is_forward else listing
        moved = market.moves.get(product)
        moved = None if moved is None else listing.delivery.hours * moved[:, None] * positions[1]
        positions[-1] = 0.0
        flow = listing.cash(
            positions[:-1], changes, np.abs(traded), np.diff(np.abs(positions), axis=0)
        )
        cash[np.searchsorted(exchange.marks, listing.marks)] += (
            flow if moved is None else flow + moved
        )
    return Account(exchange.marks, cash, gains, None if paid is None else paid.cumsum(axis=1))


def _open(
    market: Market, holdings: Holdings, held: Positions
) -> Iterator[tuple[Listing, Floats, Floats]]:
    """Each month that ever has a position, with those `at_marks` and its price's changes."""
    for product, listing in market.exchange.listings.items():
        if held.get(product) or np.any(holdings.get(product, 0.0)):
            prices, changes = market.prices[product], np.zeros(market.prices[product].shape)
            np.subtract(prices[1:], prices[:-1], out=changes[1:])
            yield (
                listing,
                at_marks(listing, holdings.get(product, 0.0), held.get(product, 0.0)),
                changes,
            )


def _gained(listing: Listing, positions: Floats, changes: Floats) -> Floats:
    return np.asarray(listing.delivery.hours * np.einsum("m...,m...->...", positions[:-1], changes))


def _deliver(paid: Floats, market: Market, listing: Listing, traded: Floats) -> None:
    """Add what a month's forwards bring in each step, given the MW `traded` at each mark."""
    product, steps = listing.delivery.product, listing.delivery.steps
    cost = (traded * market.prices[product]).sum(axis=0)
    cost -= traded[0] * np.sum(market.moves.get(product, 0.0))
    hourly = traded.sum(axis=0)[:, None] * market.hourly[product] - cost[:, None]
    paid[:, steps] += market.exchange.grid.step_hours * hourly
    paid[:, listing.marks] += listing.cash(0, 0, np.abs(traded), 0).T
