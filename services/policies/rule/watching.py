"""A rule that watches cash: each week it holds a share of the full hedge, which depends on the date
and on what that hedge would have gained so far (G).

G depends on no decision, so wealth stays linear in the shares.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from hedgetree.services.assets.exchange import Exchange
from hedgetree.services.domain import calendar
from hedgetree.services.domain.arrays import Floats, Ints
from hedgetree.services.domain.products import Positions, Product
from hedgetree.services.policies.rule.program import RuleProgram
from hedgetree.services.policies.rule.shares import Design, Shares, Stake, dates, hats
from hedgetree.services.policies.rule.table import Rule
from hedgetree.services.policies.rule.training import Training
from hedgetree.services.simulation.following import Holdings
from hedgetree.services.simulation.market import Market
from hedgetree.services.simulation.operations import Volumes
from hedgetree.services.simulation.policy import FittedPolicy

DATES = 4
LEVELS = (0.01, 0.05, 0.15, 0.3, 0.5, 0.8)
"""The quantiles of G, over all resets, between which the share is linear."""


class ShareTable(NamedTuple):
    """`shares` is (dates, levels): the share at the steps `dates`, where G is at `levels` EUR. It
    is linear in between, and flat beyond."""

    dates: Ints
    levels: Floats
    shares: Floats

    def at(self, steps: Ints, gains: Floats) -> Floats:
        """For G at each of `steps`, (steps, paths)."""
        by_level = hats(self.dates, steps) @ self.shares
        return np.array(
            [np.interp(g, self.levels, own) for g, own in zip(gains, by_level, strict=True)]
        )


class CashRule(FittedPolicy):
    """From each reset of the full `hedge` on, hold least + share·(hedge − least) of every open
    month. `least` has an entry for each of the hedge's rows.

    Today's positions stand apart, since they are whole lots.
    """

    def __init__(
        self, hedge: Rule, least: Floats, table: ShareTable, first_positions: Positions
    ) -> None:
        self.hedge, self.least, self.table = hedge, least, table
        self.times, self.volumes, self.first_positions = hedge.times, hedge.volumes, first_positions
        self.steps: Ints = np.union1d(0, hedge.steps)

    def starting(self, positions: Positions) -> Self:
        return type(self)(self.hedge, self.least, self.table, positions)

    def targets(self, market: Market) -> Holdings:
        whole = self.hedge.targets(market)
        return self._shared(market.exchange, whole, self.shares(market, whole))

    def shares(self, market: Market, whole: Holdings) -> Floats:
        """At each reset, given the full hedge's targets, (resets, paths)."""
        return self.table.at(self.steps, gained(market, whole, self.steps))

    def reach(self, exchange: Exchange) -> dict[Product, tuple[Floats, Floats]]:
        ends = {p: np.column_stack(2 * own) for p, own in self.hedge.reach(exchange).items()}
        shares = np.repeat([self.table.shares.min(), self.table.shares.max()], 2)
        targets = self._shared(exchange, ends, np.tile(shares, (len(self.steps), 1)))
        return {product: (mw.min(axis=1), mw.max(axis=1)) for product, mw in targets.items()}

    def _shared(self, exchange: Exchange, whole: Holdings, shares: Floats) -> Holdings:
        holdings = {}
        for product, listing in exchange.tradable.items():
            resets = self.hedge.latest(product, listing.open_steps)
            least = self.least[self.hedge.rows_of[product]][resets, None]
            holdings[product] = least + shares[resets] * (whole[product] - least)
            holdings[product][resets == 0] = self.first_positions[product]
        return holdings

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        first = np.array([self.first_positions[product] for product in self.hedge.rows_of])
        return self.hedge.to_arrays() | self.table._asdict() | {"least": self.least, "first": first}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[Any]]) -> "CashRule":
        hedge, shares = Rule.from_arrays(arrays), arrays["shares"].reshape(len(arrays["dates"]), -1)
        first = dict(zip(hedge.rows_of, arrays["first"].tolist(), strict=True))
        return cls(
            hedge, arrays["least"], ShareTable(arrays["dates"], arrays["levels"], shares), first
        )


def gained(market: Market, holdings: Holdings, steps: Ints) -> Floats:
    """The variation margin that some holdings have brought by each step, (steps, paths)."""
    total = np.zeros((len(steps), market.scenarios.count))
    for product, positions in holdings.items():
        listing, prices = market.exchange.listings[product], market.prices[product]
        kept = positions[np.minimum(np.arange(len(prices) - 1), len(positions) - 1)]
        gains = np.zeros(prices.shape)
        gains[1:] = kept * np.diff(prices, axis=0)
        gains += market.moves.get(product, np.zeros(1))[:, None] * positions[0]
        marks = np.searchsorted(listing.marks, steps, "right") - 1
        total += listing.delivery.hours * gains.cumsum(axis=0)[marks]
    return total


class WatchingCash(Design[CashRule]):
    """It is reset at the first mark of each week too."""

    name = "shares"

    def __init__(self, training: Training) -> None:
        exchange = training.market.exchange
        grid, marks = exchange.grid, exchange.trading_marks
        weeks = calendar.period_starts(len(grid), grid.times, grid.zone, "week")
        firsts = np.searchsorted(marks, weeks)
        super().__init__(training, marks[firsts[firsts < len(marks)]])

    def rule(self, held: Positions, is_hedging: bool, is_steady: bool = False) -> RuleProgram:
        training = self.training.at_the_end()
        return RuleProgram(training, training.resets(), held, is_hedging, is_steady)

    def shares(self, stakes: Mapping[Product, Stake], volumes: Volumes) -> Shares[CashRule]:
        return _Table(self, stakes)


class _Table(Shares[CashRule]):
    """The numbers are the shares, date by date. None falls as G rises."""

    def __init__(self, design: WatchingCash, stakes: Mapping[Product, Stake]) -> None:
        self._design, market = design, design.training.market
        self._rows = [own.rows(*stakes[product]) for product, own in design.resets.items()]
        self._least = np.concatenate([np.zeros(0), *(stake.least for stake in stakes.values())])
        hedge = design.training.rule(design.resets, self._rows, {})
        self.whole = {p: hedge.at(hedge.rows_of[p], own.signal) for p, own in design.resets.items()}
        self._gains = gained(market, hedge.targets(market), design.steps)
        self._dates = dates(design.steps, DATES)
        self._levels = np.unique(np.quantile(self._gains, LEVELS).round(-2)) + 0.0
        size = len(self._dates) * len(self._levels)
        self.start, self.tested = np.ones(size), np.zeros(size, dtype=bool)
        rises = np.diff(np.eye(size).reshape(-1, len(self._levels), size), axis=1)
        self.bounded = np.vstack([np.eye(size), rises.reshape(-1, size)])

    def weights(self, reset: int) -> Floats:
        by_date = hats(self._dates, self._design.steps[reset : reset + 1])
        return np.asarray(np.kron(by_date, hats(self._levels, self._gains[reset])), np.float64)

    def policy(self, numbers: Floats, volumes: Volumes) -> CashRule:
        design, shares = self._design, np.clip(numbers, 0.0, 1.0).reshape(len(self._dates), -1)
        hedge = design.training.rule(design.resets, self._rows, volumes)
        table = ShareTable(self._dates, self._levels, shares)
        today, least = table.at(design.steps[:1], np.zeros((1, 1))).item(), self._least
        first = {
            product: float(least[row] + today * (hedge.numbers[row, 0] - least[row]))
            for product, (row, *_) in hedge.rows_of.items()
        }
        return CashRule(hedge, least, table, first)
