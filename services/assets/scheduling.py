"""A store's schedule on paths: each day is planned on its own costs and a forecast of the next.

At a value λ of a stored MWh, an hour charges all that costs less and displaces all that costs more.
Going back in time gives, for each of a few λ, the level at which one more MWh is worth just that.
Going forward, each step takes the level where the two meet.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from hedgetree.services.assets.base import Offer, Reservoir, Seen, Term
from hedgetree.services.domain.arrays import Floats

VALUES = 20
"""How many of the costs serve as λ."""
HOURS_PER_DAY_AHEAD, MOST_DAYS_AHEAD = 4, 3
"""A store looks a day ahead for each four hours that it takes to fill, in as much coarser steps."""
WEEKS = 4
"""The usual price of an hour of the week is its mean in so many weeks before."""
PERSISTENCE = 0.6
"""The share of a departure from the usual price that is left a day later."""
_BOUGHT_IN = 1e9
"""Stands for the cost of heat that no unit can make."""


def schedule(
    store: Reservoir,
    seen: Seen,
    demand: Term,
    offers_at: Callable[[Floats], Sequence[Offer]],
    level: Floats,
) -> Floats:
    """The level after each step, (paths, steps), from the `level` before them.

    `offers_at` gives the others' offers at some spot prices.
    """
    shape = seen.data("spot").shape
    filled_in = store.capacity / max(store.rate.max(), 1e-9)
    ahead = int(np.clip(filled_in // HOURS_PER_DAY_AHEAD, 1, MOST_DAYS_AHEAD))

    def by_step(term: Term) -> Term:
        return np.broadcast_to(term, shape).T.astype(np.float32, order="C")

    # (capacity or cost, offer, days ahead, step, path)
    outlook = np.array(
        [
            [[by_step(term) for term in offer] for offer in offers_at(_expected(seen, days))]
            for days in range(ahead + 1)
        ]
    ).transpose(2, 1, 0, 3, 4)
    demand = np.ascontiguousarray(np.broadcast_to(demand, shape).T)
    first, floor, levels = seen.steps.start, store.floor(), []
    days = seen.grid.local[seen.steps].astype("datetime64[D]")
    for start, end in pairwise([0, *(np.flatnonzero(days[1:] != days[:-1]) + 1), shape[1]]):
        since = np.cumsum(np.repeat([1, ahead], end - start)) - 1
        since = since[first + start + since < len(seen.grid)]
        steps, (day, hour) = first + start + since, np.divmod(since, end - start)
        capacity, cost = outlook[:, :, day, start + hour]
        added = _added(store, steps, demand[start + hour].astype(np.float32), capacity, cost)
        wanted = _wanted(store, added, steps, floor[steps], end - start)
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


def _expected(seen: Seen, days: int) -> Floats:
    """The spot price so many days after each step, from the prices until that step."""
    now = np.asarray(seen.data("spot"))
    if not days:
        return now
    spot, day, left = seen.so_far("spot"), seen.grid.steps_in(24), PERSISTENCE**days
    usual, weeks = np.zeros(now.shape), np.zeros(now.shape[1])
    for back in 7 * day * np.arange(1, WEEKS + 1):
        first, last = max(seen.steps.start - back, 0), seen.steps.stop - back
        if last > first:
            later = spot[:, first + days * day : last + days * day]
            usual[:, first - last :] += later - left * spot[:, first:last]
            weeks[first - last :] += 1
    return np.where(weeks, usual / np.maximum(weeks, 1) + left * now, now)


def _added(store: Reservoir, steps: Term, demand: Term, capacity: Term, cost: Term) -> Term:
    """The MWh that each step adds to the level at each λ, ascending, (steps, λ, paths).

    The offers are (offers, steps, paths).
    """
    rate = store.rate[steps, None].astype(np.float32)
    cheaper = (capacity * (cost < cost[:, None])).sum(axis=1)
    in_reach = (capacity > 0) & (cheaper < demand + rate) & (cheaper + capacity > demand - rate)
    # What is stored now has shrunk by the time that it is used.
    cost = cost * (store.kept ** (steps - steps[0]))[:, None].astype(np.float32)
    values, rate = (
        _values(np.where(in_reach, cost, np.inf).reshape(-1, cost.shape[2])),
        rate[:, None],
    )

    def surplus(factor: float) -> Term:
        found = np.repeat(-demand[:, None], len(values), axis=1)
        for amount, price in zip(capacity, cost * factor, strict=True):
            found += (price[:, None] < values) * amount[:, None]
        found[:, -1] = np.inf
        return found

    hours = (store.hours * np.diff(steps, prepend=steps[0] - 1)).astype(np.float32)[:, None, None]
    if store.efficiency == 1:
        return hours * surplus(1.0).clip(-rate, rate)
    charge = surplus(1 / store.efficiency).clip(0, rate)
    return hours * (store.efficiency * charge + surplus(1.0).clip(-rate, 0))


def _values(costs: Term) -> Term:
    """Each path's λ: quantiles of its finite costs, after one that is below them all.

    The last two lie on either side of the cost of missing heat.
    """
    last = np.maximum(np.isfinite(costs).sum(axis=0) - 1, 0)
    places = (np.linspace(0, 1, VALUES)[:, None] * last).round().astype(int)
    middle = np.take_along_axis(np.sort(costs, axis=0), places, axis=0) + 1e-3
    ends = np.full((1, costs.shape[1]), _BOUGHT_IN, np.float32)
    return np.vstack([-ends, np.minimum(middle, ends / 2), ends / 2, 2 * ends])


def _wanted(store: Reservoir, added: Term, steps: Term, floor: Floats, today: int) -> list[Term]:
    """After each of today's steps, the level at which a further MWh is worth λ, (λ, paths).

    The store is to end the last day half full, unless that takes heat which is not there.
    """
    level = np.full(added.shape[1:], max(store.capacity / 2, floor[-1]), np.float32)
    level[0], level[-1] = store.capacity, floor[-1]
    levels = [level]
    for step in range(len(added) - 1, 0, -1):
        level = (level - added[step]) / store.kept ** int(steps[step] - steps[step - 1])
        levels.append(level.clip(float(floor[step - 1]), store.capacity, out=level))
    return levels[::-1][:today]
