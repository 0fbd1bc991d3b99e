"""Monthly futures at the tree's fair prices, one part for each product."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from pyomo.core import Constraint, Expression, Var

from hedgetree.services.assets.checks import SMALLEST_TRADE
from hedgetree.services.assets.portfolio import Futures, Portfolio
from hedgetree.services.domain.arrays import Bools, Floats, Ints, Times
from hedgetree.services.domain.grid import Grid
from hedgetree.services.domain.products import Delivery, Positions, Product
from hedgetree.services.domain.solution import FuturesPath, NodeValues
from hedgetree.services.optimization.assembly import Assembly, assemble, values_at
from hedgetree.services.optimization.blocks import Block, Model
from hedgetree.services.optimization.compiled import Part
from hedgetree.services.optimization.lineage import Lineage, Stretches

_DECIMALS = 8


def volume_hedge(products: list[Delivery], purchase: Floats) -> dict[Product, float]:
    """Base n_off and peak n_peak − n_off, from the expected spot `purchase` at each step."""
    hedge = {}
    for peak in (d for d in products if d.tradable and d.product.profile == "peak"):
        off_peak = float(purchase[np.setdiff1d(peak.period, peak.steps)].mean())
        hedge[Product.monthly(peak.product.first, "base")] = off_peak
        hedge[peak.product] = float(peak.mean(purchase)) - off_peak
    return hedge


@dataclass(frozen=True, eq=False)
class _Marks:
    """One product at all its marks, with the fair price at each."""

    delivery: Delivery
    price: Floats
    held: float


class FuturesBook:
    """`hedge` is the volume hedge, where the portfolio asks for a corridor around it."""

    def __init__(
        self,
        lineage: Lineage,
        times: Times,
        portfolio: Portfolio,
        products: list[Delivery],
        held: Positions,
        hedge: Positions,
    ) -> None:
        self._lineage, self._marks = lineage, []
        model = Model(lineage)
        if terms := portfolio.futures:
            trading = Grid.of(times, portfolio.timezone).trading_steps(
                terms.trading_hour, terms.closing_days
            )
            spot = lineage.tree.component("spot")
            for delivery in products:
                steps, tradable = delivery.marks(trading)
                block = model.part(f"{delivery.product.first}_{delivery.product.profile}", steps)
                realised = spot[lineage.tree.paths[:, delivery.steps]].mean(axis=1)
                price = lineage.expectation(realised, block.tree_nodes)
                marks = _Marks(delivery, price, held.get(delivery.product, 0.0))
                mark = np.searchsorted(steps, lineage.tree.step[block.tree_nodes])
                allowed = _allowed(terms, delivery, hedge)
                _write(block, terms, marks, allowed, tradable[mark], mark < len(steps) - 1)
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
            paths[marks.delivery.product] = FuturesPath(part.nodes, position, trade, marks.price)
        return paths

    def values(self, paths: Mapping[Product, FuturesPath]) -> Floats:
        """The columns of all marks that `paths` state; NaN where they state none."""
        columns = [np.zeros(0)]
        for marks, part in zip(self._marks, self.assembly.parts, strict=True):
            path = paths.get(marks.delivery.product)
            position = values_at(path and NodeValues(path.nodes, path.position), part.nodes)
            trade = values_at(path and NodeValues(path.nodes, path.trade), part.nodes)
            signed = np.column_stack([position, -position, trade, -trade])
            columns.append(np.maximum(signed, 0.0).ravel())
        return np.concatenate(columns)

    def price_errors(self, paths: Mapping[Product, FuturesPath]) -> list[tuple[str, Ints, Floats]]:
        """How far the prices in `paths` lie from the fair ones; NaN for an unknown product."""
        fair = {
            marks.delivery.product: NodeValues(part.nodes, marks.price)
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


def _write(
    mark: Block,
    terms: Futures,
    marks: _Marks,
    allowed: tuple[float, float],
    tradable: Bools,
    is_open: Bools,
) -> None:
    """f = long − short and f − f′ = buy − sell; margins and fees keep one of each pair at 0."""
    low, high = allowed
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
    variation = before * (price - mark.previous(price))
    fees = terms.fee * (mark.buy + mark.sell)
    margin = terms.initial_margin * (mark.long + mark.short - was_long - was_short)
    mark.cash = Expression(expr=marks.delivery.hours * (variation - fees - margin))


def _allowed(terms: Futures, delivery: Delivery, hedge: Positions) -> tuple[float, float]:
    """The lowest and the highest position."""
    limit = terms.limit_mw
    if not delivery.tradable:
        return -limit - SMALLEST_TRADE, limit + SMALLEST_TRADE
    return terms.allowed(hedge).get(delivery.product, (-limit, limit))


def _denoised(megawatts: Floats) -> Floats:
    return np.where(np.abs(megawatts) < SMALLEST_TRADE, 0.0, np.round(megawatts, _DECIMALS))
