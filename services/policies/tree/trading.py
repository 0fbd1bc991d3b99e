"""Monthly futures at the tree's fair prices, one part for each product."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from pyomo.core import Constraint, Expression, Var

from hedgetree.services.assets.futures import SMALLEST_TRADE, Exchange, Listing
from hedgetree.services.domain.arrays import Floats, Ints
from hedgetree.services.domain.products import Positions, Product
from hedgetree.services.domain.solution import FuturesPath, NodeValues
from hedgetree.services.optimization.assembly import Assembly, assemble, values_at
from hedgetree.services.optimization.blocks import Block, Model
from hedgetree.services.optimization.compiled import Part
from hedgetree.services.optimization.lineage import Lineage, Stretches

_DECIMALS = 8


@dataclass(frozen=True, eq=False)
class _Marks:
    """One product at all its marks, with the fair price at each."""

    listing: Listing
    price: Floats
    held: float


class FuturesBook:
    """`hedge` is the volume hedge, where the portfolio asks for a corridor around it."""

    def __init__(
        self, lineage: Lineage, exchange: Exchange, held: Positions, hedge: Positions
    ) -> None:
        self._lineage, self._marks = lineage, []
        model, tree, allowed = Model(lineage), lineage.tree, exchange.allowed(hedge)
        for product, listing in exchange.listings.items():
            if listing.open_marks or held.get(product):
                block = model.part(f"{product.label}_{product.profile}", listing.marks)
                realised = tree.component(product.component)[tree.paths[:, listing.delivery.steps]]
                price = lineage.expectation(realised.mean(axis=1), block.tree_nodes)
                marks, most = (
                    _Marks(listing, price, held.get(product, 0.0)),
                    listing.terms.limit_mw + SMALLEST_TRADE,
                )
                mark = np.searchsorted(listing.marks, tree.step[block.tree_nodes])
                _write(block, marks, allowed.get(product, (-most, most)), mark)
                self._marks.append(marks)
        self.assembly = assemble(model.compile().parts, lineage)

    def merged(self, stretches: Stretches) -> Assembly:
        """The products at their first mark in each stretch and at their last marks only.

        Within a stretch the price stands still and no risk is measured, so trading once, at the
        first mark, costs no more than any sequence of trades to the same position.
        """
        parts = []
        for part in self.assembly.parts:
            steps = self._lineage.tree.step[part.nodes]
            kept = steps == steps[-1]
            kept[np.unique(stretches.of_node[part.nodes], return_index=True)[1]] = True
            parts.append(part.at(kept))
        return assemble(parts, self._lineage)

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
            self._marks, self.assembly.parts, assembly.parts, strict=True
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
        columns = [np.zeros(0)]
        for marks, part in zip(self._marks, self.assembly.parts, strict=True):
            path = paths.get(marks.listing.delivery.product)
            position = values_at(path and NodeValues(path.nodes, path.position), part.nodes)
            trade = values_at(path and NodeValues(path.nodes, path.trade), part.nodes)
            signed = np.column_stack([position, -position, trade, -trade])
            columns.append(np.maximum(signed, 0.0).ravel())
        return np.concatenate(columns)

    def price_errors(self, paths: Mapping[Product, FuturesPath]) -> list[tuple[str, Ints, Floats]]:
        """How far the prices in `paths` lie from the fair ones; NaN for an unknown product."""
        fair = {
            marks.listing.delivery.product: NodeValues(part.nodes, marks.price)
            for marks, part in zip(self._marks, self.assembly.parts, strict=True)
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


def _write(mark: Block, marks: _Marks, allowed: tuple[float, float], number: Ints) -> None:
    """f = long − short and f − f′ = buy − sell; margins and fees keep one of each pair at 0."""
    (low, high), listing = allowed, marks.listing
    is_open, tradable = number < len(listing.marks) - 1, number < listing.open_marks
    lasting, most = mark.data(is_open), mark.data(np.where(tradable, np.inf, 0.0))
    mark.long = Var(bounds=(max(low, 0.0) * lasting, max(high, 0.0) * lasting))
    mark.short = Var(bounds=(max(-high, 0.0) * lasting, max(-low, 0.0) * lasting))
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
    mark.cash = Expression(expr=listing.cash(before, change, mark.buy + mark.sell, size_change))


def _denoised(megawatts: Floats) -> Floats:
    return np.where(np.abs(megawatts) < SMALLEST_TRADE, 0.0, np.round(megawatts, _DECIMALS))
