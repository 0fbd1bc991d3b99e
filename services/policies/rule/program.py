"""The terms of a hedging rule: three numbers for each product.

Its initial margins enter as its fees do, at their expected size.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hedgetree.services.assets.corridors import Corridor
from hedgetree.services.domain.arrays import Floats
from hedgetree.services.domain.products import Positions, Product
from hedgetree.services.optimization.program import LinearProgram, placed
from hedgetree.services.policies.handbook import by_mark
from hedgetree.services.policies.rule.linear import (
    DECIMALS,
    UNIT,
    LinearWealth,
    PolicyProgram,
    above,
)
from hedgetree.services.policies.rule.resets import FINAL, LEAD, SLOPE, TERMS, Resets
from hedgetree.services.policies.rule.table import Rule
from hedgetree.services.policies.rule.training import (
    Training,
    without_mean,
)

SMALL_MOVE = 0.05


class Bounded(NamedTuple):
    """A product's bounds at each reset. The `bend` is what they add there to a position that
    stays as near as it may to one amount, beside what they add at the last."""

    low: Floats
    high: Floats
    bend: Floats


class RuleProgram(PolicyProgram[Rule]):
    """Charges are paid by each risk time.

    `overall` changes the whole start at once: by a share less, a share more, or a share built up
    later. A number departs only where it differs from that. A rule that `is_steady` builds up
    nothing later, unless a corridor bends it.
    """

    def __init__(
        self,
        training: Training,
        by_product: Mapping[Product, Resets],
        held: Positions,
        is_hedging: bool,
        is_steady: bool = False,
    ) -> None:
        self.held, self.is_hedging, self._by_product = held, is_hedging, by_product
        self._resets = list(self._by_product.values())
        self.training = training
        self._allowed = by_mark(
            training.market.exchange, training.market.exchange.allowed(training.baseline.positions)
        )
        self._bounds = list(map(self.bounded, self._resets))
        # With a single reset, only the position itself has a meaning.
        free = [[True, *[len(resets.steps) > 1] * 2] for resets in self._resets]
        reach = np.where(np.reshape(free, (-1, TERMS)), np.inf, 0.0)
        if is_steady := is_steady and not any(each.bend.any() for each in self._bounds):
            reach[:, LEAD] = 0.0
        centre = np.zeros_like(reach)
        for k, product in enumerate(self._by_product):
            if is_hedging and product in training.by_volume:
                need = training.baseline.positions[product]
                reach[k], centre[k, FINAL] = 0.0, np.clip(need, *self._allowed[product][:, -1])
        gains, times = training.gains(self._by_product, training.risk_steps), training.risk_steps
        bounds = (centre - reach).ravel(), (centre + reach).ravel()
        self.least_squares = training.least_squares(gains[:, -1])
        mean_gains = training.probabilities @ gains[:, -1]
        super().__init__(training, *bounds, len(times), self.least_squares[1:] @ mean_gains)
        program = self._with_charges(self._without_stand_ins(self._with_limits(self.program)))
        self.overall = slice(program.width, program.width + 3)
        most = [is_hedging, is_hedging, is_hedging and not is_steady]
        self.program = program.with_columns("overall", 3, 0.0, most)
        self._add_departures(*self._start(is_hedging), self._small_moves())
        constant = training.wealth[0] + training.held_cash(held, times, hedgeable=True)
        for (product, own), (_, _, bend) in zip(by_product.items(), self._bounds, strict=True):
            if bend.any() and product not in training.by_volume:
                constant += without_mean(own.gained(bend[:, None], times), training.chances)
        self.wealth = LinearWealth(
            constant / UNIT, gains, training.wealth[1:], np.arange(len(times))
        )

    def bounded(self, resets: Resets) -> Bounded:
        listing, wanted = resets.listing, self.training.baseline.positions
        product = listing.delivery.product
        low, high = self._allowed[product][:, np.searchsorted(listing.marks, resets.steps)]
        nearest = np.clip((wanted if self.is_hedging else self.held).get(product, 0.0), low, high)
        return Bounded(low, high, nearest - nearest[-1])

    def departure_costs(self, prices: Floats, tie_break: float) -> Floats:
        cost = super().departure_costs(prices, tie_break)
        cost[self.overall] = tie_break
        return cost

    def policy(self, values: Floats) -> Rule:
        numbers = np.round(values[self.numbers], DECIMALS).reshape(-1, TERMS) + 0.0
        rows = [
            resets.rows(own, *bounds)
            for resets, own, bounds in zip(self._resets, numbers, self._bounds, strict=True)
        ]
        return self.training.rule(self._by_product, rows, self.chosen_volumes(values))

    def _with_limits(self, program: LinearProgram) -> LinearProgram:
        """A position is affine in the move, so it is enough to bound it at both ends."""
        for k, resets in enumerate(self._resets):
            product, (low, high, bend) = resets.listing.delivery.product, self._bounds[k]
            ends = [resets.terms(end(resets.moves, axis=1)) for end in (np.min, np.max)]
            rows = placed(np.vstack(ends), k * TERMS, program.width)
            sides = np.tile([low - bend, high - bend], 2)
            program = program.with_rows(f"the position in {product}", rows, *sides)
        return program

    def _without_stand_ins(self, program: LinearProgram) -> LinearProgram:
        """What a corridor keeps open is meant to stay open. So at today's prices, a month without
        one holds no more than its own need or least-squares hedge, unless proxies are wanted."""
        exchange, needs = self.training.market.exchange, self.training.baseline.positions
        is_held_back = any(_holds_back(each) for own in exchange.ruling.values() for each in own)
        if not (self.is_hedging and is_held_back) or exchange.portfolio.mandate.proxy:
            return program
        volumes = np.reshape([(1.0, 1.0), *exchange.portfolio.volume_ranges.values()], (-1, 2))
        fitted = np.sort(self.least_squares[:, FINAL::TERMS, None] * volumes[:, None]).sum(axis=0)
        for k, (product, resets) in enumerate(self._by_product.items()):
            marks, own = np.searchsorted(resets.listing.marks, resets.steps), self._bounds[k]
            ruling = exchange.ruling.get(product)
            is_free = np.array([not (ruling and ruling[mark]) for mark in marks])
            hedges = [0.0, needs[product], *fitted[k]]
            sides = (np.clip(end(hedges), own.low, own.high) - own.bend for end in (min, max))
            rows = placed(resets.terms(np.zeros(len(marks)))[is_free], k * TERMS, program.width)
            program = program.with_rows("own hedge", rows, *(side[is_free] for side in sides))
        return program

    def _with_charges(self, program: LinearProgram) -> LinearProgram:
        times, first = self.training.risk_steps[:, None], program.width
        shares = [np.zeros((len(times), 0))]
        for k, resets in enumerate(self._resets):
            program = self._with_trades_and_sizes(program, k * TERMS, resets)
            cash, has_begun = resets.listing.cash, resets.steps <= times
            is_current = has_begun & (times < np.append(resets.steps[1:], resets.listing.marks[-1]))
            shares.append(np.hstack([cash(0, 0, has_begun, 0), cash(0, 0, 0, is_current)]) / -UNIT)
        owed = placed(np.hstack(shares), first, program.width)
        paid = placed(np.eye(len(times)), self.charges.start, program.width)
        return program.with_rows("charges", paid - owed, 0.0, 0.0)

    def _with_trades_and_sizes(
        self, program: LinearProgram, first: int, resets: Resets
    ) -> LinearProgram:
        """At each reset, a trade is the larger of the planned change and the mean response to
        prices, and the size is that of the position at today's price."""
        count, trades = len(resets.steps), program.width
        program = program.with_columns("trade", count, 0.0).with_columns("size", count, 0.0)
        position, response = resets.terms(np.zeros(count)), np.zeros((count, TERMS))
        response[:, SLOPE] = np.abs(np.diff(resets.moves, axis=0, prepend=0)).mean(axis=1)
        held = np.eye(count)[0] * self.held.get(resets.listing.delivery.product, 0.0)
        bend = self._bounds[first // TERMS].bend
        for column, terms, centre in (
            (trades, np.diff(position, axis=0, prepend=0), held - np.diff(bend, prepend=0)),
            (trades, response, 0.0),
            (trades + count, position, -bend),
        ):
            program = above(program, column, placed(terms, first, program.width), centre)
        return program

    def _start(self, is_hedging: bool) -> tuple[sparse.csr_array, Floats]:
        """The start is the least-squares hedge, or the edge of a corridor that holds a month back;
        or what is held, where risk does not count."""
        size = self.numbers.stop
        start, ruling = self.least_squares.copy(), self.training.market.exchange.ruling
        for k, product in enumerate(self._by_product):
            # From a start beyond a corridor, a share less of all would save departures for free.
            if product in ruling and _holds_back(ruling[product][-1]):
                need, (low, high, _) = self.training.baseline.positions[product], self._bounds[k]
                start[:, k * TERMS : (k + 1) * TERMS] = 0.0
                start[0, k * TERMS + FINAL] = np.clip(need, low[-1], high[-1])
        if not is_hedging:
            start = np.zeros_like(start)
            start[0, FINAL::TERMS] = [self.held.get(key, 0.0) for key in self._by_product]
        whole = np.array([1.0, *self.training.baseline.volumes.values()]) @ start
        later = np.zeros(size)
        later[LEAD::TERMS] = [len(resets.steps) > 1 for resets in self._resets] * whole[
            FINAL::TERMS
        ]
        width = self.program.width
        rows = placed(np.hstack([np.eye(size), -start[1:].T]), 0, width)
        rows += placed(np.column_stack([whole, -whole, later]), self.overall.start, width)
        return rows, start[0]

    def _small_moves(self) -> Floats:
        """For each number, the change that shifts its position by a small share of the largest."""
        largest = max(map(abs, self.training.baseline.positions.values()), default=0.0)
        reach = [[1.0, 1.0, max(resets.moves[-1].std(), 1.0)] for resets in self._resets]
        return np.asarray(SMALL_MOVE * largest / np.ravel(reach))

    def start(self) -> LinearProgram:
        """The program for the allowed rule that is nearest to the start, at neutral volumes."""
        lower, upper = self.program.lower.copy(), self.program.upper.copy()
        lower[self.volumes] = upper[self.volumes] = list(self.training.baseline.volumes.values())
        upper[self.overall] = 0.0
        cost = np.full(self.program.width, 1e-6) * (self.program.lower == 0)
        cost[self.departures] = np.tile(1 + self.wealth.gains[:, -1].std(axis=0) / UNIT, 2)
        return replace(self.program, lower=lower, upper=upper, cost=cost)


def _holds_back(corridor: Corridor | None) -> bool:
    return corridor is not None and corridor.ratio[1] < 1
