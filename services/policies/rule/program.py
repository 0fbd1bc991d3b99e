"""The linear program behind a rule, less its risk functional. Money is in `UNIT`s.

Fees and initial margins enter at their expected size, which is the same on every path. That keeps
the program small; the rule that it gives is then settled exactly.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from hedgetree.services.assets.portfolio import Portfolio
from hedgetree.services.domain.arrays import Floats
from hedgetree.services.domain.products import Positions
from hedgetree.services.optimization.program import LinearProgram, placed
from hedgetree.services.policies.rule.table import Rule
from hedgetree.services.policies.rule.training import (
    FINAL,
    LEAD,
    SLOPE,
    TERMS,
    Resets,
    Training,
    without_mean,
)
from hedgetree.services.simulation.account import settle

UNIT = 1000.0
SMALL_MOVE = 0.05
DECIMALS = 8


class RuleProgram:
    """The first columns are the rule's `numbers`, the contracts' `volumes` and the `charges` paid
    by each risk time.

    `overall` changes the whole start at once: by a share less, a share more, or a share built up
    later. `departures` measure how far each number lies from that, and then by how much this is
    more than a small move.
    """

    def __init__(
        self, training: Training, portfolio: Portfolio, held: Positions, is_hedging: bool
    ) -> None:
        self.training, self._ranges, self._held = training, portfolio.volume_ranges, held
        self._resets = list(training.resets.values())
        self._allowed = training.market.exchange.allowed(training.baseline.positions)
        contracts, size = self._ranges, TERMS * len(self._resets)
        self.numbers = slice(0, size)
        self.volumes = slice(size, size + len(contracts))
        self.charges = slice(self.volumes.stop, self.volumes.stop + len(training.risk_steps))
        # With a single reset, only the position itself has a meaning.
        free = [[True, *[len(resets.steps) > 1] * 2] for resets in self._resets]
        reach = np.where(np.reshape(free, (-1, TERMS)), np.inf, 0.0)
        centre = np.zeros_like(reach)
        for k, product in enumerate(training.resets):
            if is_hedging and product in training.by_volume:
                need = training.baseline.positions[product]
                reach[k], centre[k, FINAL] = 0.0, np.clip(need, *self._allowed[product])
        lower, upper = (centre - reach).ravel(), (centre + reach).ravel()
        program = LinearProgram.empty().with_columns("rule", size, lower, upper)
        bounds = np.reshape(list(contracts.values()), (-1, 2)).T
        program = program.with_columns("volume", len(contracts), *bounds)
        program = program.with_columns("charges", len(training.risk_steps))
        program = self._with_charges(self._with_limits(program))
        self.overall = slice(program.width, program.width + 3)
        self.departures = slice(self.overall.stop, self.overall.stop + 2 * size)
        self.program = self._with_departures(program, is_hedging)
        self.constant = self._constant_wealth() / UNIT

    def wealth(self, values: Floats) -> Floats:
        """(paths, risk steps), for the given columns."""
        training = self.training
        contracts = np.tensordot(values[self.volumes], training.wealth[1:], 1)
        gains = training.gains @ values[self.numbers].astype(np.float32)
        return np.asarray(self.constant + (gains + contracts) / UNIT - values[self.charges])

    def wealth_rows(self, weights: sparse.csr_array) -> sparse.csr_array:
        """The columns' share in some weighted sums of wealth; node i·J + j is path i at t_j."""
        training, nodes = self.training, np.unique(weights.indices)
        path, time = np.divmod(nodes, len(training.risk_steps))
        weights = weights[:, nodes]
        paid = sparse.eye_array(len(training.risk_steps), format="csr")[time]
        dense = [weights @ training.gains[path, time], weights @ training.wealth[1:, path, time].T]
        return sparse.hstack([sparse.csr_array(np.hstack(dense) / UNIT), -weights @ paid], "csr")

    def expected_loss(self) -> Floats:
        """−E z_T as a cost. Futures gain nothing on average, whatever the sample's luck."""
        training, cost = self.training, np.zeros(self.program.width)
        luck = training.least_squares[1:] @ training.gains[:, -1].mean(axis=0, dtype=np.float64)
        cost[self.volumes] = -(training.wealth[1:, :, -1].mean(axis=1) + luck) / UNIT
        cost[self.charges.stop - 1] = 1.0
        return cost

    def rule(self, values: Floats) -> Rule:
        values = np.round(values, DECIMALS) + 0.0
        products, steps, rows = [], [np.zeros(0, np.int64)], [np.zeros((0, 5))]
        for resets, numbers in zip(
            self._resets, values[self.numbers].reshape(-1, TERMS), strict=True
        ):
            product, moves = resets.listing.delivery.product, resets.moves
            middle, *ends = (
                np.clip(resets.terms(move) @ numbers, *self._allowed[product])
                for move in (np.zeros(len(moves)), moves.min(axis=1), moves.max(axis=1))
            )
            slope = np.where(moves.any(axis=1), numbers[SLOPE], 0.0)
            price = np.full(len(moves), resets.reference_price)
            lowest, highest = np.min([middle, *ends], axis=0), np.max([middle, *ends], axis=0)
            rows.append(np.column_stack([middle, slope, price, lowest, highest]))
            steps.append(resets.steps)
            products += [product] * len(moves)
        volumes = {
            name: float(np.clip(volume, *bounds))
            for (name, bounds), volume in zip(
                self._ranges.items(), values[self.volumes], strict=True
            )
        }
        exchange = self.training.market.exchange
        times, spread = exchange.grid.times, exchange.portfolio.spread
        return Rule(times, tuple(products), np.concatenate(steps), np.vstack(rows), volumes, spread)

    def _constant_wealth(self) -> Floats:
        """Without contracts or new futures, and with the margin of what can be sold paid back."""
        market, tradable = self.training.market, self.training.resets
        running = {product: mw for product, mw in self._held.items() if product not in tradable}
        posted = sum(
            one.listing.cash(0, 0, 0, -abs(self._held.get(key, 0.0)))
            for key, one in tradable.items()
        )
        balance = settle(market, {}, running).balance(self.training.risk_steps)
        if market.exchange.uncovered.any() and not market.exchange.portfolio.mandate.proxy:
            balance -= without_mean(balance)
        return np.asarray(self.training.wealth[0] + balance + posted)

    def _with_limits(self, program: LinearProgram) -> LinearProgram:
        """A position is affine in the move, so it is enough to bound it at both ends."""
        for k, resets in enumerate(self._resets):
            product = resets.listing.delivery.product
            ends = [resets.terms(end(resets.moves, axis=1)) for end in (np.min, np.max)]
            rows = placed(np.vstack(ends), k * TERMS, program.width)
            program = program.with_rows(f"the position in {product}", rows, *self._allowed[product])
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
        held = np.eye(count)[0] * self._held.get(resets.listing.delivery.product, 0.0)
        for column, terms, centre in (
            (trades, np.diff(position, axis=0, prepend=0), held),
            (trades, response, 0.0),
            (trades + count, position, 0.0),
        ):
            program = _above(program, column, placed(terms, first, program.width), centre)
        return program

    def _with_departures(self, program: LinearProgram, is_hedging: bool) -> LinearProgram:
        """The start is the least-squares hedge; or what is held, where risk does not count."""
        size = self.numbers.stop
        start = self.training.least_squares
        if not is_hedging:
            start = np.zeros_like(start)
            start[0, FINAL::TERMS] = [self._held.get(key, 0.0) for key in self.training.resets]
        whole = np.array([1.0, *self.training.baseline.volumes.values()]) @ start
        later = np.zeros(size)
        later[LEAD::TERMS] = [len(resets.steps) > 1 for resets in self._resets] * whole[
            FINAL::TERMS
        ]
        program = program.with_columns("overall", 3, 0.0, float(is_hedging))
        program = program.with_columns("departure", size, 0.0)
        rows = placed(np.hstack([np.eye(size), -start[1:].T]), 0, program.width)
        rows += placed(np.column_stack([whole, -whole, later]), self.overall.start, program.width)
        program = _above(program, self.departures.start, rows, start[0])
        program = program.with_columns("large departure", size, 0.0)
        beyond = placed(
            np.hstack([np.eye(size), -np.eye(size)]), self.departures.start, program.width
        )
        return program.with_rows("large departure", beyond, upper=self._small_moves())

    def _small_moves(self) -> Floats:
        """For each number, the change that shifts its position by a small share of the largest."""
        largest = max(map(abs, self.training.baseline.positions.values()), default=0.0)
        reach = [[1.0, 1.0, max(resets.moves[-1].std(), 1.0)] for resets in self._resets]
        return np.asarray(SMALL_MOVE * largest / np.ravel(reach))

    def nearest_to_start(self) -> LinearProgram:
        """The program for the allowed rule that is nearest to the start, at neutral volumes."""
        lower, upper = self.program.lower.copy(), self.program.upper.copy()
        lower[self.volumes] = upper[self.volumes] = list(self.training.baseline.volumes.values())
        upper[self.overall] = 0.0
        cost = np.full(self.program.width, 1e-6) * (self.program.lower == 0)
        cost[self.departures] = np.tile(1 + self.training.gains[:, -1].std(axis=0) / UNIT, 2)
        return replace(self.program, lower=lower, upper=upper, cost=cost)


def _above(
    program: LinearProgram, first: int, rows: sparse.csr_array, centre: Floats | float
) -> LinearProgram:
    """Keep the columns from `first` on at or above |rows·x − centre|."""
    own = placed(sparse.eye_array(rows.shape[0], format="csr"), first, program.width)
    both = sparse.vstack([own - rows, own + rows], "csr")
    side = np.broadcast_to(centre, rows.shape[0])
    return program.with_rows("magnitude", both, np.concatenate([-side, side]))
