"""Follow a policy's monthly targets as closely as the listed products allow."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np
from scipy.sparse.csgraph import connected_components

from hedgetree.services.assets.exchange import Exchange, Listing
from hedgetree.services.domain.arrays import Floats, Ints
from hedgetree.services.domain.products import Product

Holdings = Mapping[Product, Floats]
"""MW after each of a month's open marks, (open marks, paths), or what broadcasts to that. A month
that is left out has none."""


def nearest_trades(covers: Floats, hours: Floats) -> Floats:
    """The matrix that takes wanted trades by month to the nearest ones that some products make,
    by least squares over the delivery hours. `covers` is (products, months)."""
    weighted = covers * hours
    return np.asarray(covers.T @ np.linalg.pinv(weighted @ covers.T, hermitian=True) @ weighted)


@lru_cache(256)
def _groups(links: bytes, months: int) -> tuple[int, Ints]:
    """How many groups the linked months form, and each month's."""
    count, group = connected_components(np.frombuffer(links, bool).reshape(months, months))
    return count, group


def follow(exchange: Exchange, targets: Holdings) -> Holdings:
    """The root's positions stand as they are. Later, there is a trade whenever a target or the
    listing changes."""
    holdings = dict(targets)
    for profile, months in exchange.profiles.items():
        wanted = [np.atleast_2d(targets.get(each.delivery.product, 0.0)) for each in months]
        if exchange.menu(profile, 0) is not None and any(len(each) > 1 for each in wanted):
            holdings |= _followed(exchange, months, wanted)
    return holdings


def _followed(exchange: Exchange, months: list[Listing], wanted: list[Floats]) -> Holdings:
    steps, count = months[-1].open_steps, max(each.shape[1] for each in wanted)
    profile = months[0].delivery.product.profile
    sessions, nearest = exchange.sessions(steps), exchange.known_nearest.setdefault(profile, {})
    is_due = np.append(True, np.diff(sessions) > 0)
    for target in wanted:
        is_due[1 : len(target)] |= (target[1:] != target[:-1]).any(axis=1)
    hours, limit = np.array([each.delivery.hours for each in months]), months[0].limit
    positions: list[Floats] = []
    for mark in np.flatnonzero(is_due).tolist():
        target = np.empty((len(months), count))
        for row, own in enumerate(wanted):
            target[row] = own[min(mark, len(own) - 1)]
        if mark:
            if (session := sessions[mark]) not in nearest:
                menu = exchange.menu(profile, steps[mark]) or {}
                covers = np.reshape(list(menu.values()), (-1, len(months)))
                nearest[session] = nearest_trades(covers, hours)
            held = positions[-1]
            target = held + _within(nearest[session], target - held, held, limit)
        positions.append(target)
    stacked, latest = np.array(positions), np.cumsum(is_due) - 1
    return {
        each.delivery.product: stacked[latest[: each.open_marks], k]
        for k, each in enumerate(months)
    }


def _within(nearest: Floats, wanted: Floats, held: Floats, limit: float) -> Floats:
    """The nearest trades, cut short in each group of months that move together at the limit."""
    trades: Floats = nearest @ wanted
    room = np.maximum(limit - np.sign(trades) * held, 0.0) / np.maximum(np.abs(trades), 1e-12)
    if (room < 1).any():
        count, group = _groups((np.abs(nearest) > 1e-9).tobytes(), len(nearest))
        share = np.array([room[group == each].min(axis=0) for each in range(count)])
        trades *= np.minimum(share, 1.0)[group]
    return trades
