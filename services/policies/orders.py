"""Today's orders: whole lots of listed products, as near as can be to the wanted positions."""

from collections import defaultdict
from collections.abc import Mapping
from itertools import groupby
from typing import NamedTuple

import numpy as np

from hedgetree.services.assets.exchange import SMALLEST_TRADE, Exchange, Listing, nearest_trades
from hedgetree.services.domain.arrays import Floats
from hedgetree.services.domain.errors import InputError, SolveError
from hedgetree.services.domain.products import Order, Positions, Product, Profile, Quotes
from hedgetree.services.optimization.program import LinearProgram
from hedgetree.services.optimization.solver import Solver

DECIMALS = 8
Bounds = Mapping[Product, tuple[float, float]]


class Placed(NamedTuple):
    """The monthly `positions` that the `trades` in listed products leave."""

    positions: Positions
    trades: Mapping[Product, float]


def place(
    exchange: Exchange, wanted: Positions, held: Positions, allowed: Bounds | None = None
) -> Placed:
    """Positions stay within `allowed`, by default within their limits."""
    positions: dict[Product, float] = {}
    trades: dict[Product, float] = {}
    for profile, months in exchange.profiles.items():
        products = [each.delivery.product for each in months]
        before, after = (
            np.array([given.get(p, 0.0) for p in products]) for given in (held, wanted)
        )
        room = np.array([allowed[p] if allowed else exchange.listings[p].room for p in products])
        room = room.T - before
        change = np.clip(after - before, *room)
        menu, lot = exchange.menu(profile, 0), months[0].terms.lot
        if profile == "co2":
            change, sizes = _in_tonnes(months, change, room)
        elif menu is None and lot is None:
            sizes = dict(zip(products, change.tolist(), strict=True))
        else:
            menu = dict(zip(products, np.eye(len(months)), strict=True)) if menu is None else menu
            change, sizes = _in_lots(profile, months, menu, change, room)
        positions |= zip(
            products, (np.round(before + change, DECIMALS) + 0.0).tolist(), strict=True
        )
        trades |= {
            p: round(size, DECIMALS) for p, size in sizes.items() if abs(size) >= SMALLEST_TRADE
        }
    return Placed({product: positions[product] for product in exchange.tradable}, trades)


def orders(
    exchange: Exchange, placed: Placed, held: Positions, prices: Quotes
) -> tuple[Order, ...]:
    """A product's price is the mean of its months' by delivery hours. Allowances stand before and
    after with all the tonnes of their contract, also those that past emissions have used up."""
    found, fixed = [], exchange.portfolio.mandate.fixed
    for product, trade in sorted(placed.trades.items()):
        months = [month for month in product.months if month in exchange.tradable]
        hours = np.array([exchange.listings[month].delivery.hours for month in months])
        price = float(hours @ [prices[month] for month in months] / hours.sum())
        weights = hours / (1 if product.profile == "co2" else hours.sum())
        before, after = (
            round(float(weights @ [each.get(m, 0.0) + fixed(m) for m in months]), 4) + 0.0
            for each in (held, placed.positions)
        )
        if (tonnes := exchange.portfolio.mandate.tonnes.get(product)) is not None:
            before, after = round(tonnes, 4) + 0.0, round(tonnes + trade, 4) + 0.0
        found.append(Order(product, trade, price, before, after))
    return tuple(found)


def as_stated(exchange: Exchange, placed: Placed, stated: Mapping[Product, float]) -> Placed:
    """With the `stated` trades, if they are another way to the same positions with no more volume.

    Seasons overlap years, so two ways may tie.
    """
    if stated.keys() == placed.trades.keys() or not exchange.restricted:
        return placed
    listed = {p for profile in exchange.profiles for p in exchange.menu(profile, 0) or ()}
    if not stated.keys() <= listed | placed.trades.keys():
        return placed
    gaps, excess = defaultdict[Product, float](float), 0.0
    for sign, trades in ((1, stated), (-1, placed.trades)):
        for product, size in trades.items():
            excess += sign * abs(size) * (len(product.months) + 0.001)
            for month in product.months:
                gaps[month] += sign * size
    is_as_good = max([excess, *map(abs, gaps.values())]) < SMALLEST_TRADE
    return placed._replace(trades=stated) if is_as_good else placed


def _in_tonnes(
    months: list[Listing], change: Floats, room: Floats
) -> tuple[Floats, dict[Product, float]]:
    """Each year's sum, as its December future. Rounding scales its months alike, and what their
    bounds then cut off goes to the months that have room."""
    lot, sizes, change = months[0].terms.lot, {}, change.copy()
    for year, places in groupby(range(len(months)), lambda k: months[k].delivery.product.first[:4]):
        own = list(places)
        hours, (low, high) = np.array([months[k].delivery.hours for k in own]), room[:, own]
        tonnes = size = float(change[own] @ hours)
        if lot and abs(tonnes) >= SMALLEST_TRADE:
            fewest, most = np.ceil(low @ hours / lot - 1e-6), np.floor(high @ hours / lot + 1e-6)
            if fewest > most:
                raise _no_fit("co2")
            size = float(lot * np.clip(np.round(tonnes / lot), fewest, most))
            scaled = np.clip(change[own] * min(size / tonnes, 2.0), low, high)
            free = (high if (rest := size - scaled @ hours) > 0 else low) - scaled
            change[own] = scaled + free * rest / (free @ hours or 1.0)
        sizes[Product.labelled(year, "co2")] = size
    return change, sizes


def _in_lots(
    profile: Profile,
    months: list[Listing],
    menu: Mapping[Product, Floats],
    change: Floats,
    room: Floats,
) -> tuple[Floats, dict[Product, float]]:
    """First the nearest monthly trades, then the orders that make them with the least volume."""
    hours, lot = np.array([each.delivery.hours for each in months]), months[0].terms.lot
    covers = np.reshape(list(menu.values()), (-1, len(months)))
    # Products cover runs of months, so independent ones reach every whole combination of all.
    basis = (lot or 1.0) * covers[independent_rows(covers)].T
    size, slack = basis.shape[1], np.eye(len(months))
    target = nearest_trades(covers, hours) @ change
    program = LinearProgram.empty().with_columns("lots", size, integer=lot is not None)
    program = program.with_columns("miss", 2 * len(months), 0.0, cost=np.tile(hours, 2))
    program = program.with_rows("near", np.hstack([basis, slack, -slack]), target, target)
    try:
        lots = (
            Solver()
            .solve(program.with_rows("room", basis, room[0] - 1e-9, room[1] + 1e-9))
            .values[:size]
        )
    except SolveError:
        raise _no_fit(profile) from None
    change = basis @ (np.round(lots) if lot else lots)
    if not menu:
        return change, {}
    volume = covers @ hours + 1.0  # of two ways with one volume, that with longer products wins
    program = LinearProgram.empty().with_columns(
        "order", 2 * len(menu), 0.0, cost=np.tile(volume, 2)
    )
    program = program.with_rows("trade", np.hstack([covers.T, -covers.T]), change, change)
    bought, sold = Solver().solve(program).values.reshape(2, -1)
    return change, dict(zip(menu, (bought - sold).tolist(), strict=True))


def independent_rows(matrix: Floats) -> list[int]:
    """The first rows that span all."""
    rows: list[int] = []
    for row in range(len(matrix)):
        if np.linalg.matrix_rank(matrix[[*rows, row]]) > len(rows):
            rows.append(row)
    return rows


def _no_fit(profile: Profile) -> InputError:
    return InputError(
        f"no whole lots of the {profile} products that are listed today bring every month within "
        "its limit and its corridor: widen those, list more products, or take smaller lots"
    )
