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


@lru_cache(256)
def _groups(links: bytes, months: int) -> list[Ints]:
    """The groups of several months that are linked."""
    _, group = connected_components(np.frombuffer(links, bool).reshape(months, months))
    return [np.flatnonzero(group == each) for each in np.flatnonzero(np.bincount(group) > 1)]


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
    sessions = exchange.days.sessions(steps)
    nearest = exchange.known_nearest.setdefault(months[0].delivery.product.profile, {})
    is_due = np.append(True, np.diff(sessions) > 0)
    for target in wanted:
        is_due[1 : len(target)] |= (target[1:] != target[:-1]).any(axis=1)
    products = [each.delivery.product for each in months]
    room = np.array([each.room for each in months]).T[:, :, None]
    ruled = exchange.handbook if exchange.need else {}
    bounds = [ruled.get(p, own) for p, own in zip(products, room.transpose(1, 0, 2), strict=True)]
    due = np.flatnonzero(is_due)
    positions = np.empty((len(due), len(months), count))
    for row, own in enumerate(wanted):
        positions[:, row] = own[np.minimum(due, len(own) - 1)]
    for mark, held, target in zip(due[1:].tolist(), positions, positions[1:], strict=False):
        if (session := sessions[mark]) not in nearest:
            nearest[session] = exchange.nearest(products[0].profile, steps[mark])
        reached = held + _within(nearest[session], target - held, held, room)
        if ruled.keys() & products:
            low, high = np.array([own[:, min(mark, own.shape[1] - 1)] for own in bounds]).T
            sides = np.minimum(low[:, None], target), np.maximum(high[:, None], target)
            _bring_inside(reached, *sides, nearest[session])
        target[:] = reached
    latest = np.cumsum(is_due) - 1
    return {
        each.delivery.product: positions[latest[: each.open_marks], k]
        for k, each in enumerate(months)
    }


def _within(nearest: Floats, wanted: Floats, held: Floats, room: Floats) -> Floats:
    """The nearest trades, cut short in each group of months that move together at the limit."""
    trades: Floats = nearest @ wanted
    left = np.where(trades > 0, room[1] - held, held - room[0])
    shares = np.maximum(left, 0.0) / np.maximum(np.abs(trades), 1e-12)
    shares[trades == 0] = 1.0
    if shares.min() < 1:
        for group in _groups((np.abs(nearest) > 1e-9).tobytes(), len(nearest)):
            shares[group] = shares[group].min(axis=0)
        trades *= np.minimum(shares, 1.0)
    return trades


def _bring_inside(positions: Floats, low: Floats, high: Floats, nearest: Floats) -> None:
    """Months that trade together miss their own targets, and may so leave a corridor. Trade on in
    each such group until all are inside, or else until it misses least."""
    moves = np.unique(nearest.round(9), axis=1).T
    moves = moves[np.abs(moves).max(axis=1) > 0]
    # Seasons that overlap years move other months a little, which a further pass mends.
    for move in np.tile(moves, (1 if np.count_nonzero(moves, axis=0).max(initial=0) < 2 else 8, 1)):
        own = move > move.max() - 1e-6
        least, most = (low - positions)[own].max(axis=0), (high - positions)[own].min(axis=0)
        step = np.where(least <= most, np.minimum(np.maximum(least, 0), most), (least + most) / 2)
        positions += np.outer(move / move.max(), step)
