"""The dual simplex method, on all programs of a batch at once.

One step of a model often has a dozen columns. A call of HiGHS then costs far more than its pivots,
and a policy needs some hundred thousand. So small programs pivot together here, as arrays. An
answer stands only if its duals prove it; whatever is left goes to HiGHS.

Every constraint, a bound or a plane included, reads a·x ≥ b. Of these, as many are active as there
are free columns; `inverse` is that of their matrix, and `prices` are their duals.
"""

from types import SimpleNamespace

import numpy as np

from hedgetree.services.domain.arrays import Bools, Floats, Ints
from hedgetree.services.optimization.lattice.batch import Answers, Batch, runs_of
from hedgetree.services.optimization.program import excess

_TOLERANCE = 1e-9
_PIVOT = 1e-8
_FAR = 1e4
"""A column with no bound to start from starts so many times beyond its program's numbers."""
_LARGE = 1e5
"""Beside a value above this, what passes for noise while pivoting may break a small constraint."""


def dual_simplex(batch: Batch) -> tuple[Answers, Bools]:
    """The answers, and which of them are proven. The batch is in order of `owner`."""
    count, given, free = len(batch), batch.given, batch.width - batch.given
    planes, first_plane = _stacked(batch)
    matrix = np.zeros((count, batch.height, batch.width))
    matrix[:, batch.rows, batch.columns] = batch.coefficients
    live = _start(batch, matrix, planes)
    end = SimpleNamespace(**{name: getattr(live, name).copy() for name in _KEPT})
    optimal, infeasible = np.zeros(count, dtype=bool), np.zeros(count, dtype=bool)
    own = free + batch.height
    narrow = planes[:, np.append(batch.cut_columns, -1)].T
    narrow /= np.maximum(np.abs(narrow[:-1]).max(axis=0, initial=0.0), 1e-9)
    cut = np.split(np.ascontiguousarray(narrow), first_plane[1:-1], axis=1)
    for _ in range(30 + 8 * own):
        each = np.arange(len(live.place))
        x = live.values
        x[:, given:] = np.einsum("bij,bj->bi", live.inverse, live.sides)
        levels = np.hstack([x[:, given:], np.einsum("bij,bj->bi", live.matrix, x)])
        short = live.lower - levels
        missed = np.maximum(short, levels - live.upper) / live.norms
        entering = missed.argmax(axis=1)
        worst, sign = missed[each, entering], np.where(short[each, entering] > 0, 1.0, -1.0)
        side = np.where(sign > 0, live.lower[each, entering], -live.upper[each, entering])
        row = np.zeros_like(x)
        is_row = entering >= free
        row[each[~is_row], given + entering[~is_row]] = 1.0
        row[is_row] = live.matrix[each[is_row], entering[is_row] - free]
        row *= sign[:, None]
        is_equation = live.lower[each, entering] == live.upper[each, entering]
        noise = _TOLERANCE + 1e-13 * np.abs(x).max(axis=1)
        # Planes wait for the rows. Far from those, nearly parallel ones would meet.
        if len(planes) and (is_inside := worst <= noise).any():
            plane, depth = np.zeros(len(x), np.int64), np.full(len(x), np.inf)
            at = np.hstack([x[:, batch.cut_columns], np.full((len(x), 1), -1.0)])
            for owner, some in runs_of(live.owner):
                if len(batch.planes[owner]):
                    room = at[some] @ cut[owner]
                    found = room.argmin(axis=1)
                    plane[some], depth[some] = found, room[each[: len(found)], found]
            plane += first_plane[live.owner]
            deeper = np.flatnonzero(is_inside & (-depth > worst))
            row[deeper], side[deeper] = planes[plane[deeper], :-1], planes[plane[deeper], -1]
            entering[deeper], worst[deeper] = own + plane[deeper], -depth[deeper]
            sign[deeper], is_equation[deeper] = 1.0, False
        is_done = worst <= noise
        shares = np.einsum("bi,bij->bj", row[:, given:], live.inverse)
        can_leave = (shares > _PIVOT) & ~live.locked
        is_stuck = ~is_done & ~can_leave.any(axis=1)
        side = side - np.einsum("bi,bi->b", row[:, :given], x[:, :given])
        news = [shares, can_leave, side, entering, sign, is_equation]
        if (stops := is_done | is_stuck).any():
            # Farkas' proof must rest on real constraints, and on an inverse that kept its digits.
            doubt = np.where(live.active < 0, np.abs(shares), shares * ~live.locked)
            is_real = (doubt < 1e-12).all(axis=1) & (live.growth < 1e5)
            optimal[live.place[is_done]] = True
            infeasible[live.place[is_stuck & is_real & (worst > 1e-5)]] = True
            for name in _KEPT:
                getattr(end, name)[live.place[stops]] = getattr(live, name)[stops]
            if stops.all():
                break
            goes = np.flatnonzero(~stops)
            live = SimpleNamespace(**{name: held[goes] for name, held in vars(live).items()})
            news = [held[goes] for held in news]
        _pivot(live, *news)
    if len(large := np.flatnonzero(optimal & (np.abs(end.values).max(axis=1) > _LARGE))):
        end.values[large] = np.clip(end.values[large], batch.lower[large], batch.upper[large])
        optimal[large] = _meet_rows(batch.taken(large), matrix[large], end.values[large])
    answers, is_proven = _answers(batch, end, planes, optimal)
    return answers, is_proven | infeasible | (batch.lower > batch.upper + 1e-5).any(axis=1)


_KEPT = ("values", "prices", "active", "signs", "sides", "locked")


def _stacked(batch: Batch) -> tuple[Floats, Ints]:
    """All planes as rows over all columns and then the side, and where each owner's start."""
    narrow = np.vstack(batch.planes)
    planes = np.zeros((len(narrow), batch.width + 1))
    planes[:, np.append(batch.cut_columns, -1)] = narrow
    return planes, np.cumsum([0, *map(len, batch.planes)])


def _start(batch: Batch, matrix: Floats, planes: Floats) -> SimpleNamespace:
    """Each column at the bound that its cost prefers, which is dual feasible."""
    count, given = len(batch), batch.given
    cost, lower, upper = (each[:, given:] for each in (batch.cost, batch.lower, batch.upper))
    is_high = (cost < 0) | ((cost == 0) & np.isinf(lower) & np.isfinite(upper))
    signs, sides = np.where(is_high, -1.0, 1.0), np.where(is_high, -upper, lower)
    numbers = np.abs(np.hstack([batch.lower, batch.upper, batch.row_lower, batch.row_upper]))
    size = np.where(np.isinf(numbers), 0.0, numbers).max(axis=1, keepdims=True)
    size = np.maximum(size, np.abs(planes[:, -1]).max(initial=1.0))
    norms = np.abs(matrix[:, :, given:]).max(axis=2)
    return SimpleNamespace(
        place=np.arange(count),
        owner=batch.owner,
        matrix=matrix,
        lower=np.hstack([lower, batch.row_lower]),
        upper=np.hstack([upper, batch.row_upper]),
        norms=np.hstack([np.ones_like(cost), np.where(norms > 0, np.minimum(norms, 1e3), 1.0)]),
        values=batch.lower.copy(),
        inverse=np.eye(cost.shape[1]) * signs[:, None, :],
        prices=np.abs(cost),
        active=np.where(np.isinf(sides), -1, np.arange(cost.shape[1])),
        signs=signs,
        sides=np.where(np.isinf(sides), -_FAR * size, sides),
        locked=lower == upper,
        growth=np.ones(count),
    )


def _pivot(
    live: SimpleNamespace,
    shares: Floats,
    can_leave: Bools,
    side: Floats,
    entering: Floats,
    sign: Floats,
    is_equation: Bools,
) -> None:
    """Of the constraints that tie in the ratio test, that with the largest pivot leaves."""
    each, pivots = np.arange(len(shares)), np.where(can_leave, shares, 1.0)
    ratios = np.where(can_leave, np.maximum(live.prices, 0.0) / pivots, np.inf)
    most = (ratios + 1e-12 / pivots).min(axis=1, keepdims=True)
    leaving = np.where(ratios <= most, pivots, 0.0).argmax(axis=1)
    price = ratios[each, leaving]
    live.prices -= price[:, None] * shares
    column = live.inverse[each, :, leaving] / shares[each, leaving, None]
    live.growth = np.maximum(live.growth, np.abs(column).max(axis=1))
    live.inverse -= np.einsum("bi,bj->bij", column, shares)
    live.inverse[each, :, leaving] = column
    news = {"prices": price, "sides": side, "active": entering, "signs": sign}
    for name, values in (news | {"locked": is_equation}).items():
        getattr(live, name)[each, leaving] = values


def _meet_rows(batch: Batch, matrix: Floats, values: Floats) -> Bools:
    """Each row on its own scale."""
    terms = matrix * values[:, None, :]
    missed = excess(terms.sum(axis=2), batch.row_lower, batch.row_upper)
    return np.asarray((missed <= 1e-6 + 1e-11 * np.abs(terms).sum(axis=2)).all(axis=1))


def _answers(
    batch: Batch, end: SimpleNamespace, planes: Floats, optimal: Bools
) -> tuple[Answers, Bools]:
    """Feasible values are optimal if duals of the right sign give the cost, and the same sum."""
    given, free = batch.given, batch.width - batch.given
    own, each = free + batch.height, np.arange(len(batch))[:, None]
    is_plane, prices = end.active >= own, np.zeros((len(batch), own + 1))
    prices[each, np.where(is_plane, -1, end.active)] = end.prices * end.signs
    pull = np.zeros((len(batch), len(batch.cut_columns)))
    if len(planes):
        chosen = planes[:, batch.cut_columns][np.maximum(end.active - own, 0)]
        pull = np.einsum("bi,bij->bj", end.prices * is_plane, chosen)
    answers = Answers(optimal, end.values, prices[:, free:own], pull)
    residual = np.abs(batch.reduced_costs(answers)[:, given:] - prices[:, :free]).max(axis=1)
    terms = batch.cost[:, given:] * end.values[:, given:] - end.prices * end.sides
    size = 1 + np.abs(end.prices * end.sides).sum(axis=1)
    is_proven = optimal & (end.active >= 0).all(axis=1)
    is_proven &= (end.locked | (end.prices >= -_TOLERANCE)).all(axis=1)
    is_proven &= residual <= _TOLERANCE * (1 + np.abs(end.prices).max(axis=1))
    return answers, is_proven & (np.abs(terms.sum(axis=1)) <= _TOLERANCE * size)
