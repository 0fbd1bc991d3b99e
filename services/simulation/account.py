"""The futures account: variation margin, fees and initial margin at every mark."""

from dataclasses import dataclass

import numpy as np

from hedgetree.services.assets.exchange import Listing
from hedgetree.services.domain.arrays import Floats, Ints
from hedgetree.services.domain.products import Positions
from hedgetree.services.simulation.following import Holdings
from hedgetree.services.simulation.market import Market


@dataclass(frozen=True, eq=False)
class Account:
    """`cash` at each of `marks`, (marks, paths), and the part of its sum that fair prices made."""

    marks: Ints
    cash: Floats
    gains: Floats

    def balance(self, steps: Ints) -> Floats:
        """The cash accumulated by each of `steps`, (paths, steps)."""
        return np.cumsum(self.cash, axis=0)[np.searchsorted(self.marks, steps, "right") - 1].T


def at_marks(listing: Listing, holding: Floats | float, held: float) -> Floats:
    """A month's position before the root and after each mark, (1 + marks, paths or 1), as if it
    did not end at the last."""
    own, opened = np.atleast_2d(holding), listing.open_marks
    positions = np.empty((len(listing.marks) + 1, own.shape[1]))
    positions[0] = held
    positions[1 : opened + 1] = own
    positions[opened + 1 :] = positions[opened]
    return positions


def settle(market: Market, holdings: Holdings, held: Positions) -> Account:
    """`held` enters as f′ at the root. A position stays as it is through delivery, and ends at the
    last mark with no fee."""
    exchange, count = market.exchange, market.scenarios.count
    cash, gains = np.zeros((len(exchange.marks), count)), np.zeros(count)
    for product, listing in exchange.listings.items():
        if product not in holdings and not held.get(product):
            continue
        prices = market.prices[product]
        positions = at_marks(listing, holdings.get(product, 0.0), held.get(product, 0.0))
        changes, traded = np.diff(prices, axis=0, prepend=prices[:1]), np.diff(positions, axis=0)
        moves = market.moves.get(product, np.zeros(1))
        moved = listing.delivery.hours * moves[:, None] * positions[1]
        positions[-1] = 0.0
        flow = listing.cash(
            positions[:-1], changes, np.abs(traded), np.diff(np.abs(positions), axis=0)
        )
        gains += listing.delivery.hours * np.einsum("m...,m...->...", positions[:-1], changes)
        cash[np.searchsorted(exchange.marks, listing.marks)] += flow + moved
    return Account(exchange.marks, cash, gains)
