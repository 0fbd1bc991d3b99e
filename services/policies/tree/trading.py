"""Monthly futures at the tree's fair prices, one part for each product."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import compress, groupby
from typing import Any

import numpy as np

from hedgetree.services.assets.exchange import SMALLEST_TRADE, Exchange, Listing
from hedgetree.services.domain.arrays import Floats, Ints
from hedgetree.services.domain.products import Positions, Product, Profile
from hedgetree.services.domain.solution import FuturesPath, NodeValues
from hedgetree.services.optimization.assembly import Assembly, assemble, values_at
from hedgetree.services.optimization.compiled import Part
from hedgetree.services.optimization.lineage import Lineage, Stretches
from hedgetree.services.optimization.modelling import (
    Block,
    Constraint,
    ConstraintList,
    Expression,
    Model,
    Var,
)
from hedgetree.services.policies.orders import independent_rows

_DECIMALS = 8
_DELIVERED = "_delivered"


@dataclass(frozen=True, eq=False)
class _Marks:
    """One product at all its marks, with the fair price at each."""

    listing: Listing
    price: Floats
    held: float


class FuturesBook:
    """`allowed` holds each tradable month's bounds at each of its open marks.

    The months' parts come first. Where not every month is listed, further parts without variables
    keep their trades to what the listed products can make. A month whose orders are forwards has
    two more parts: what has been bought and at what cost, and what that brings hour by hour.
    The second word of each part's name is its profile.
    """

    def __init__(
        self,
        lineage: Lineage,
        exchange: Exchange,
        held: Positions,
        allowed: Mapping[Product, Floats],
    ) -> None:
        self._lineage, self._exchange, self._marks = lineage, exchange, []
        model, tree, blocks = Model(lineage), lineage.tree, {}
        for product, listing in exchange.listings.items():
            if listing.open_marks or held.get(product):
                block = blocks[product] = model.part(
                    f"{product.label}_{product.profile}", listing.marks
                )
                realised = tree.component(product.component)[tree.paths[:, listing.delivery.steps]]
                price = lineage.expectation(realised.mean(axis=1), block.tree_nodes)
                marks, most = (
                    _Marks(listing, price, held.get(product, 0.0)),
                    max(*np.abs(listing.room), abs(held.get(product, 0.0))) + SMALLEST_TRADE,
                )
                mark = np.searchsorted(listing.marks, tree.step[block.tree_nodes])
                sides = allowed.get(product, np.array([[-most], [most]]))
                _write(
                    block, marks, [side[np.minimum(mark, len(side) - 1)] for side in sides], mark
                )
                self._marks.append(marks)
        self._sessions = {each: _sessions(exchange, each, allowed) for each in exchange.profiles}
        for profile, starts in self._sessions.items():
            _write_listing(model, exchange, profile, starts, blocks)
        self._forwards = [m for m in self._marks if m.listing.is_forward and m.listing.open_marks]
        for marks in self._forwards:
            _write_forwards(model, marks, blocks[marks.listing.delivery.product])
        self.assembly = assemble(model.compile().parts, lineage)

    def merged(self, stretches: Stretches) -> Assembly:
        """The products at their first mark in each stretch and at their last marks only.

        Within a stretch the price stands still and no risk is measured, so trading once, at the
        first mark, costs no more than any sequence of trades to the same position. With lots or a
        listing that holds only within a session of its profile, and not of the root.
        """
        parts, tree, exchange = [], self._lineage.tree, self._exchange
        by_profile: Mapping[Any, Ints] = (
            self._sessions if exchange.restricted or exchange.ruling else {}
        )
        for part in self.assembly.parts:
            if part.name.endswith(_DELIVERED):
                parts.append(part)
                continue
            steps = tree.step[part.nodes]
            kept = (steps == steps[-1]) & bool(part.variables)
            starts = by_profile.get(part.name.split("_")[1], np.zeros(0, np.int64))
            sessions = np.searchsorted(starts, steps, "right") * (steps > 0)
            kept[
                np.unique(
                    stretches.of_node[part.nodes] + stretches.count * sessions, return_index=True
                )[1]
            ] = True
            parts.append(part.at(kept))
        return assemble(parts, self._lineage)

    def starting(self, assembly: Assembly, positions: Positions) -> Assembly:
        """The assembly with today's trades fixed, so that they leave these positions."""
        lower, upper = assembly.program.lower.copy(), assembly.program.upper.copy()
        for side in (lower, upper):
            for marks, columns in zip(self._marks, assembly.by_part(side).values(), strict=False):
                if (position := positions.get(marks.listing.delivery.product)) is not None:
                    trade = position - marks.held
                    columns[0] = np.maximum([position, -position, trade, -trade], 0.0)
        return replace(assembly, program=replace(assembly.program, lower=lower, upper=upper))

    def lateness(self, assembly: Assembly) -> Floats:
        """A cost on the columns that prefers early trades, and few."""
        cost = np.zeros(assembly.program.width)
        by_part = assembly.by_part(cost)
        for part in assembly.parts:
            delay = self._lineage.probability[part.nodes] * (
                1 + self._lineage.tree.step[part.nodes]
            )
            by_part[part.name][:, 2:] = delay[:, None]
        return cost

    def paths(self, assembly: Assembly, values: Floats) -> dict[Product, FuturesPath]:
        """Every mark's position and trade, from the `values` of some marks' columns."""
        paths, by_part = {}, assembly.by_part(values)
        for marks, part, solved in zip(
            self._marks, self.assembly.parts, assembly.parts, strict=False
        ):
            long, short, _, _ = by_part[part.name].T
            latest = self._lineage.instances(solved.nodes, part.nodes, 0)
            position = _denoised(long - short)[latest]
            trade = _denoised(position - self._before(part, position, marks.held))
            trade[self._ends(part)] = 0.0
            paths[marks.listing.delivery.product] = FuturesPath(
                part.nodes, position, trade, marks.price
            )
        return paths

    def values(self, paths: Mapping[Product, FuturesPath]) -> Floats:
        """The columns of all marks that `paths` state; NaN where they state none."""
        columns, sums, tree = [np.zeros(0)], [], self._lineage.tree
        for marks, part in zip(self._marks, self.assembly.parts, strict=False):
            path = paths.get(marks.listing.delivery.product)
            position = values_at(path and NodeValues(path.nodes, path.position), part.nodes)
            trade = values_at(path and NodeValues(path.nodes, path.trade), part.nodes)
            signed = np.column_stack([position, -position, trade, -trade])
            columns.append(np.maximum(signed, 0.0).ravel())
            if marks in self._forwards:
                amounts = (
                    np.bincount(part.nodes, x, tree.size) for x in (trade, trade * marks.price)
                )
                sums.append(
                    np.column_stack(
                        [tree.accumulate(x.astype(np.float64))[part.nodes] for x in amounts]
                    ).ravel()
                )
        return np.concatenate(columns + sums)

    def price_errors(self, paths: Mapping[Product, FuturesPath]) -> list[tuple[str, Ints, Floats]]:
        """How far the prices in `paths` lie from the fair ones; NaN for an unknown product."""
        fair = {
            marks.listing.delivery.product: NodeValues(part.nodes, marks.price)
            for marks, part in zip(self._marks, self.assembly.parts, strict=False)
        }
        return [
            (f"the price of {key}", path.nodes, path.price - values_at(fair.get(key), path.nodes))
            for key, path in paths.items()
        ]

    def _before(self, part: Part, position: Floats, held: float) -> Floats:
        return np.append(position, held)[self._lineage.instances(part.nodes, part.nodes, 1)]

    def _ends(self, part: Part) -> slice:
        steps = self._lineage.tree.step[part.nodes]
        return slice(int(np.searchsorted(steps, steps[-1])), None)


def _write(mark: Block, marks: _Marks, allowed: list[Floats], number: Ints) -> None:
    """f = long − short and f − f′ = buy − sell; margins and fees keep one of each pair at 0."""
    (low, high), listing = allowed, marks.listing
    is_open, tradable = number < len(listing.marks) - 1, number < listing.open_marks
    lasting, most = mark.data(is_open), mark.data(np.where(tradable, np.inf, 0.0))
    for name, sides in {"long": (low, high), "short": (-high, -low)}.items():
        bounds = tuple(mark.data(np.maximum(side, 0.0) * is_open) for side in sides)
        mark.add_component(name, Var(bounds=bounds))
    mark.buy = Var(bounds=(0, most))
    mark.sell = Var(bounds=(0, most))
    was_long = mark.previous(mark.long, initial=max(marks.held, 0.0))
    was_short = mark.previous(mark.short, initial=max(-marks.held, 0.0))
    before, price = was_long - was_short, mark.data(marks.price)
    mark.position = Constraint(
        expr=mark.long - mark.short == lasting * before + mark.buy - mark.sell
    )
    change, size_change = (
        price - mark.previous(price),
        mark.long + mark.short - was_long - was_short,
    )
    cash = listing.cash(before, change, mark.buy + mark.sell, size_change)
    if listing.is_forward:
        cash += listing.as_future.cash(marks.held, change, 0, abs(marks.held) * (lasting - 1))
    mark.cash = Expression(expr=cash)


def _write_forwards(model: Model, marks: _Marks, mark: Block) -> None:
    delivery, trade = marks.listing.delivery, mark.buy - mark.sell
    name = f"{delivery.product.label}_{delivery.product.profile}"
    bought = model.part(f"{name}_bought", marks.listing.marks)
    bought.mw, bought.cost = Var(), Var()
    bought.adds_up = Constraint(expr=bought.mw == bought.previous(bought.mw, 0.0) + trade)
    spent = bought.data(marks.price) * trade
    bought.costs_add_up = Constraint(expr=bought.cost == bought.previous(bought.cost, 0.0) + spent)
    step = model.part(name + _DELIVERED, delivery.steps)
    hourly = step.data(delivery.product.component) * bought.mw - bought.cost
    step.cash = Expression(expr=delivery.hours / len(delivery.steps) * hourly)


def _sessions(exchange: Exchange, profile: Profile, allowed: Mapping[Product, Floats]) -> Ints:
    """The first step of each run of marks at which a profile has the same listed products, open
    months and bounds. Most of the exchange's sessions change only those of another."""
    months = exchange.profiles[profile]
    steps = months[-1].open_steps
    bounds = [allowed[each.delivery.product] for each in months]

    def choice(mark: int) -> tuple[object, ...]:
        listed = list(exchange.menu(profile, steps[mark]) or ())
        return listed, [own[:, mark : mark + 1].tolist() for own in bounds]

    firsts = np.unique(exchange.days.sessions(steps), return_index=True)[1].tolist()
    return steps[[next(same) for _, same in groupby(firsts, choice)]]


def _write_listing(
    model: Model,
    exchange: Exchange,
    profile: Profile,
    starts: Ints,
    blocks: Mapping[Product, Block],
) -> None:
    """Of the months that are open, some trade freely, and the listed products tie the others'
    trades to theirs."""
    months = exchange.profiles[profile]
    steps = months[-1].open_steps
    for own in np.split(steps, np.searchsorted(steps, starts[1:])):
        if (menu := exchange.menu(profile, own[0])) is None:
            return
        is_open = np.array([each.open_steps[-1] >= own[0] for each in months])
        covers = np.reshape(list(menu.values()), (-1, len(months))).T[is_open]
        trades = [
            blocks[p].buy - blocks[p].sell
            for p in compress((m.delivery.product for m in months), is_open)
        ]
        free = independent_rows(covers)
        shares = np.round(covers @ np.linalg.pinv(covers[free]))
        part = model.part(f"listing_{profile}_{own[0]}", own)
        part.tied = ConstraintList()
        for month in np.setdiff1d(np.arange(len(covers)), free):
            part.tied.add(
                trades[month]
                == sum(s * trades[k] for k, s in zip(free, shares[month].tolist(), strict=True))
            )


def _denoised(megawatts: Floats) -> Floats:
    return np.where(np.abs(megawatts) < SMALLEST_TRADE, 0.0, np.round(megawatts, _DECIMALS))
