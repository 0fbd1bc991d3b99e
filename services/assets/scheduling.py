"""A store's schedule on paths: each day is planned on its own costs, with the next assumed alike.

At a value λ of a stored MWh, an hour charges all that costs less and displaces all that costs more.
Going back in time gives, for each of a few λ, the level at which one more MWh is worth just that.
Going forward, each step takes the level where the two meet.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from hedgetree.services.assets.base import Offer, Reservoir, Seen, Term
from hedgetree.services.domain.arrays import Floats

VALUES = 20
"""How many of a day's costs serve as λ."""
_BOUGHT_IN = 1e9
"""Stands for the cost of heat that no unit can make."""


def schedule(
    store: Reservoir, seen: Seen, demand: Term, offers: Sequence[Offer], level: Floats
) -> Floats:
    """The level after each step, (paths, steps), from the `level` before them."""
    shape = seen.data("spot").shape

    def by_step(term: Term) -> Floats:
        return np.ascontiguousarray(np.broadcast_to(term, shape).T)

    demand, offers = by_step(demand), [Offer(*map(by_step, offer)) for offer in offers]
    first, floor, levels = seen.steps.start, store.floor(), []
    days = seen.grid.local[seen.steps].astype("datetime64[D]")
    for start, end in pairwise([0, *(np.flatnonzero(days[1:] != days[:-1]) + 1), shape[1]]):
        today = [Offer(offer.capacity[start:end], offer.cost[start:end]) for offer in offers]
        steps = np.arange(first + start, min(first + 2 * end - start, len(seen.grid)))
        alike = np.arange(len(steps)) % (end - start)
        added = _added(store, steps, demand[start:end], today, alike)
        wanted = _wanted(store, added, floor[steps], end - start)
        for step, (adds, wants) in enumerate(zip(added, wanted, strict=False)):
            kept = store.kept * level
            reached = adds + kept.astype(np.float32)
            low, high = (
                np.minimum(reached, wants).max(axis=0),
                np.maximum(reached, wants).min(axis=0),
            )
            rate = store.hours * store.rate[steps[step]]
            least = np.maximum(
                kept - np.minimum(rate, store.hours * demand[start + step]), floor[steps[step]]
            )
            most = np.minimum(kept + store.efficiency * rate, store.capacity)
            level = np.minimum(np.maximum(np.minimum(np.maximum(kept, low), high), least), most)
            levels.append(level)
    return np.ascontiguousarray(np.transpose(levels))


def _added(
    store: Reservoir, steps: Term, demand: Floats, offers: Sequence[Offer], alike: Term
) -> Term:
    """The MWh that each step adds to the level at each λ, ascending, (steps, λ, paths).

    The first λ is below every cost, and the last two lie on either side of that of missing heat.
    """
    costs = np.sort(np.concatenate([offer.cost for offer in offers]), axis=0)
    middle = costs[np.linspace(0, len(costs) - 1, VALUES).round().astype(int)]
    ends = np.ones((1, demand.shape[1])) * _BOUGHT_IN
    values = np.vstack([-ends, middle + 1e-3, ends / 2, 2 * ends]).astype(np.float32)
    # What is stored now has shrunk by the time that it is used.
    worth = (store.kept ** np.arange(len(steps)))[:, None]

    def surplus(factor: float) -> Term:
        found = np.repeat(-demand[alike, None].astype(np.float32), len(values), axis=1)
        for capacity, cost in offers:
            is_cheaper = (cost[alike] * worth * factor).astype(np.float32)[:, None] < values
            found += is_cheaper * capacity[alike, None].astype(np.float32)
        found[:, -1] = np.inf
        return found

    rate, spare = store.rate[steps, None, None].astype(np.float32), surplus(1.0)
    if store.efficiency == 1:
        return store.hours * np.clip(spare, -rate, rate)
    charge = np.clip(surplus(1 / store.efficiency), 0, rate)
    return store.hours * (store.efficiency * charge + np.clip(spare, -rate, 0))


def _wanted(store: Reservoir, added: Term, floor: Floats, today: int) -> list[Term]:
    """After each of today's steps, the level at which a further MWh is worth λ, (λ, paths).

    The store is to end tomorrow half full, unless that takes heat which is not there.
    """
    level = np.full(added.shape[1:], max(store.capacity / 2, floor[-1]), np.float32)
    level[0], level[-1] = store.capacity, floor[-1]
    levels = [level]
    for step in range(len(added) - 1, 0, -1):
        level = (level - added[step]) / store.kept
        levels.append(
            np.minimum(np.maximum(level, floor[step - 1], out=level), store.capacity, out=level)
        )
    return levels[::-1][:today]
