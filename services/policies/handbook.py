"""Corridors as far as lots and the listing let a desk keep them."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from hedgetree.services.assets.base import Term
from hedgetree.services.assets.corridors import covering
from hedgetree.services.assets.exchange import SMALLEST_TRADE, Exchange, Listing
from hedgetree.services.domain import progress
from hedgetree.services.domain.arrays import Floats, Ints
from hedgetree.services.domain.errors import InputError, SolveError
from hedgetree.services.domain.products import Positions, Product, Profile
from hedgetree.services.domain.quotes import named, start_of
from hedgetree.services.optimization.program import LinearProgram
from hedgetree.services.optimization.solver import Solver
from hedgetree.services.policies.orders import independent_rows

ByMark = dict[Product, Floats]
"""Each tradable month's lowest and highest position, (2, open marks)."""
UNDER_A_LOT = 0.999


def by_mark(exchange: Exchange, allowed: Mapping[Product, tuple[Term, Term]]) -> ByMark:
    return {
        p: np.array([np.broadcast_to(side, exchange.listings[p].open_marks) for side in sides])
        for p, sides in allowed.items()
    }


def within_reach(exchange: Exchange, bounds: ByMark, held: Positions) -> ByMark:
    """The bounds, widened by less than a lot where nothing that is listed meets a corridor.

    Raises `InputError` where that is not enough.
    """
    bounds = {product: own.copy() for product, own in bounds.items()}
    for profile in exchange.restricted:
        months = exchange.profiles[profile]
        if not any(each.delivery.product in exchange.ruling for each in months):
            continue
        if profile == "co2":
            _widen_to_tonnes(months, bounds, held)
            continue
        turns = exchange.days.turns[exchange.days.turns <= months[-1].open_steps[-1]]
        for each, misses in zip(months, _misses(exchange, profile, turns, held).T, strict=True):
            own = misses[np.searchsorted(turns, each.open_steps, "right") - 1]
            bounds[each.delivery.product] += [np.minimum(own, 0), np.maximum(own, 0)]
    return bounds


def check_closed(exchange: Exchange, held: Positions) -> None:
    """Refuse a corridor on a month that no listed product ever reaches, unless it is met or the
    book has begun on it. Name the months that are outside theirs for good."""
    outside, today = [], exchange.grid.local[0].astype("datetime64[D]").item()
    for product, listing in exchange.listings.items():
        ruling = covering(exchange.corridors, product)
        due = [c for c in ruling if c.since <= max(today, start_of(product))]
        is_traded = exchange.portfolio.trading_terms[product.profile][0] is not None
        if listing.open_marks or not (due and is_traded) or product.profile == "co2":
            continue
        fixed = exchange.portfolio.mandate.fixed(product)
        low, high = sorted(np.multiply(due[-1].ratio, exchange.need[product] + fixed))
        has, lot = held.get(product, 0.0) + fixed, listing.terms.lot or 0.0
        if not listing.delivery.tradable or low - lot - 1e-6 < has < high + lot + 1e-6:
            continue
        if not (listing.has_expired or has):
            raise InputError(
                f"{due[-1]} cannot be kept: no product that is listed, still trades and lies "
                f"wholly within the planned months has {product}. List months or quarters too, "
                "plan whole years, or leave that month out of the corridor"
            )
        outside.append(product)
    if outside:
        progress.notice(f"{named(outside)} can no longer be traded, and stays outside its corridor")


def _misses(exchange: Exchange, profile: Profile, turns: Ints, held: Positions) -> Floats:
    """The least by which the months must lie above their corridors, or below if negative, from
    each turn on, (turns, months). Today's trades are whole lots."""
    months, lot = exchange.profiles[profile], exchange.profiles[profile][0].terms.lot
    size, bases = len(turns) * len(months), []
    for step in turns.tolist():
        menu = exchange.menu(profile, step)
        is_open = np.array([step <= each.open_steps[-1] for each in months], np.float64)
        covers = (
            np.diag(is_open) if menu is None else np.reshape(list(menu.values()), (-1, len(months)))
        )
        bases.append((lot or 1.0) * covers[independent_rows(covers)].T)
    traded = np.hstack(
        [np.kron(np.arange(len(turns))[:, None] >= k, b) for k, b in enumerate(bases)]
    )
    before = np.tile([held.get(each.delivery.product, 0.0) for each in months], len(turns))
    room = np.tile(np.array([each.room for each in months]).T, len(turns))
    sides = np.stack([_at_turns(exchange, each, turns) for each in months], axis=-1).reshape(2, -1)
    # Unequal costs leave one answer, which a replay finds again.
    cost = np.tile([each.delivery.hours for each in months], len(turns)) + np.linspace(0, 1, size)

    def least(most: float) -> Floats:
        is_whole = (np.arange(traded.shape[1]) < bases[0].shape[1]) & (lot is not None)
        program = LinearProgram.empty().with_columns("trade", len(is_whole), integer=is_whole)
        program = program.with_columns("miss", 2 * size, 0.0, most, np.append(cost, cost + 0.1))
        eye = sparse.eye_array(size)
        rows = sparse.hstack([sparse.csr_array(traded), -eye, eye], "csr")
        program = program.with_rows("corridor", rows, *(sides - before))
        program = program.with_rows("limit", traded, *(room - before))
        above, below = Solver().solve(program).values[len(is_whole) :].reshape(2, len(turns), -1)
        misses = np.round(above - below, 8)
        return np.asarray(misses + np.sign(misses) * SMALLEST_TRADE)

    try:
        return least(UNDER_A_LOT * (lot or 0.0) + 1e-7)
    except SolveError:
        raise _impossible(exchange, months, turns, least(np.inf)) from None


def _at_turns(exchange: Exchange, listing: Listing, turns: Ints) -> Floats:
    """(2, turns). A month that has closed keeps its last corridor."""
    own = exchange.handbook.get(listing.delivery.product, np.array(listing.room)[:, None])
    return own[:, np.minimum(np.searchsorted(listing.open_steps, turns), own.shape[1] - 1)]


def _impossible(
    exchange: Exchange, months: list[Listing], turns: Ints, misses: Floats
) -> InputError:
    turn, place = np.unravel_index(np.abs(misses).argmax(), misses.shape)
    listing, step = months[place], int(turns[turn])
    product, day = listing.delivery.product, exchange.grid.local[step].astype("datetime64[D]")
    mark = min(int(np.searchsorted(listing.open_steps, step)), listing.open_marks - 1)
    corridor = exchange.ruling[product][mark]
    menu = exchange.menu(product.profile, step) or {}
    if not (having := [each for each, covers in menu.items() if covers[place]]):
        return InputError(
            f"{corridor} cannot be kept: on {day} no listed product within the planned months has "
            f"{product}. List more products, or let the corridor begin later"
        )
    shortest = min(having, key=lambda each: len(each.months))
    remedy = "" if corridor and corridor.averaged else "give it averaged = true, "
    return InputError(
        f"{corridor} cannot be kept: on {day}, {product} trades only as a part of "
        f"{shortest.label}, whose months' needs or corridors differ, so it would miss by "
        f"{abs(misses[turn, place]):.1f} MW. Widen the corridor, {remedy}or list shorter products"
    )


def _widen_to_tonnes(months: list[Listing], bounds: ByMark, held: Positions) -> None:
    """A year's allowances are ordered as one sum, of which some whole lots must fit."""
    lot = months[0].terms.lot or 1.0
    for year in {each.delivery.product.first[:4] for each in months}:
        own = [each.delivery for each in months if each.delivery.product.first[:4] == year]
        room = sum(d.hours * (bounds[d.product][:, 0] - held.get(d.product, 0.0)) for d in own)
        low, high = np.asarray(room) / lot
        if np.ceil(low - 1e-6) > np.floor(high + 1e-6):
            whole = np.round((low + high) / 2)
            missed = np.array([min(whole - low, 0), max(whole - high, 0)])
            for each in own:
                bounds[each.product] += lot * missed[:, None] / sum(d.hours for d in own)
