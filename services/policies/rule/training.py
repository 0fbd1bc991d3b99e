"""What the scenarios say about a rule: wealth as a linear function of its few free numbers.

A product's position at a reset is  final + lead·remaining + slope·move.  `remaining` falls from 1
at the root to 0 at the last reset before delivery, and `move` is the product's signal less today's,
cut off where few scenarios lie beyond.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from hedgetree.services.assets.exchange import Exchange, Listing
from hedgetree.services.assets.portfolio import Portfolio
from hedgetree.services.domain import progress
from hedgetree.services.domain.arrays import Floats, Ints
from hedgetree.services.domain.products import Product
from hedgetree.services.policies.rule.table import signal
from hedgetree.services.policies.volume import Baseline, BaselineEstimate
from hedgetree.services.scenarios.sampling.paths import Sample
from hedgetree.services.simulation.market import Market, markets
from hedgetree.services.simulation.operations import operate

TERMS = 3
FINAL, LEAD, SLOPE = range(TERMS)
MOVE_QUANTILES = (0.02, 0.98)
RIDGE_PATHS = 10
"""The volume hedge weighs as much as this many scenarios in the least-squares hedge."""


@dataclass(frozen=True, eq=False)
class Resets:
    """One product's resets: their `steps`, and its `prices` and `signal` at every mark, (marks,
    paths)."""

    listing: Listing
    steps: Ints
    prices: Floats
    signal: Floats

    @property
    def hours(self) -> float:
        return self.listing.delivery.hours

    @property
    def reference_price(self) -> float:
        return float(self.signal[0, 0])

    @property
    def remaining(self) -> Floats:
        return np.linspace(0, 1, len(self.steps))[::-1]

    @cached_property
    def moves(self) -> Floats:
        """(resets, paths)."""
        moves = self.signal[np.searchsorted(self.listing.marks, self.steps)] - self.reference_price
        low, high = np.quantile(moves, MOVE_QUANTILES, axis=1, keepdims=True)
        return np.clip(moves, np.minimum(low, 0), np.maximum(high, 0))

    def terms(self, move: Floats) -> Floats:
        """What multiplies (final, lead, slope) at each reset, for one move each, (resets, 3)."""
        return np.column_stack([np.ones(len(move)), self.remaining, move])

    def gains(self, steps: Ints) -> Floats:
        """What a unit of each term has gained by each of `steps`, (paths, steps, 3)."""
        marks = self.listing.marks
        reset = np.searchsorted(self.steps, marks[:-1], "right") - 1
        changes = self.hours * np.diff(self.prices, axis=0)
        rows = np.searchsorted(marks, steps, "right") - 1
        counted = (np.arange(len(changes)) < rows[:, None]).astype(np.float64)
        terms = (1.0, self.remaining[reset, None], self.moves[reset])
        return np.stack([(counted @ (term * changes)).T for term in terms], axis=-1)


@dataclass(frozen=True, eq=False)
class Training:
    """A flow is the business without contracts (flow 0), or one MW of a contract.

    `settled` holds each flow's accumulated cash, (flows, paths, risk steps). So does `wealth`, but
    where no product covers the business it has the mean over the paths, unless proxy hedges are
    wanted. `monthly` is the cash in each tradable product's month, (flows, paths, products).
    """

    market: Market
    risk_steps: Ints
    settled: Floats
    wealth: Floats
    monthly: Floats
    baseline: Baseline

    @classmethod
    def of(cls, sample: Sample, portfolio: Portfolio, risk_steps: Ints) -> "Training":
        estimate, sums, prices = BaselineEstimate(portfolio), [], []
        with progress.task("Dispatching", sample.scenarios.count) as advance:
            for market in markets(portfolio, sample, risk_steps):
                exchange = market.exchange
                operations = operate(portfolio, market.scenarios, exchange)
                estimate.add(market, operations)
                sums.append(_sums(operations.cash, exchange, risk_steps))
                prices.append(market.prices)
                advance(market.scenarios.count)
        joined = {key: np.hstack([some[key] for some in prices]) for key in exchange.listings}
        settled, uncovered, monthly = (np.concatenate(x, axis=1) for x in zip(*sums, strict=True))
        settled[0] += portfolio.initial_cash
        wealth = settled if portfolio.mandate.proxy else settled - without_mean(uncovered)
        whole = Market(exchange, sample.scenarios, joined)
        return cls(whole, risk_steps, settled, wealth, monthly, estimate.result(None))

    @cached_property
    def resets(self) -> dict[Product, Resets]:
        """A rule is reset today, and then at the last mark before each month begins."""
        market, resets = self.market, {}
        spread = market.exchange.portfolio.spread
        for product, one in market.exchange.tradable.items():
            steps = np.intersect1d(market.exchange.days.resets, one.open_steps)
            resets[product] = Resets(
                one, steps, market.prices[product], signal(market, product, spread)
            )
        return resets

    @property
    def by_volume(self) -> list[Product]:
        """Fuel for months whose power no product covers. It holds the volume hedge, so that it
        stands in for nothing, and like those months it counts only with its mean."""
        exchange = self.market.exchange
        return [] if exchange.portfolio.mandate.proxy else exchange.partial

    @cached_property
    def gains(self) -> NDArray[np.float32]:
        """(paths, risk steps, products·3). Single precision is enough to choose a rule."""
        gains = np.empty((*self.wealth.shape[1:], len(self.resets), TERMS), np.float32)
        for column, (product, resets) in enumerate(self.resets.items()):
            gains[:, :, column] = 0 if product in self.by_volume else resets.gains(self.risk_steps)
        return gains.reshape(*self.wealth.shape[1:], len(self.resets) * TERMS)

    @cached_property
    def least_squares(self) -> Floats:
        """The numbers that leave each flow's monthly cash least variance, (flows, products·3).

        Every scenario informs this hedge, where a tail measure listens to a few.
        """
        numbers = np.zeros((len(self.wealth), len(self.resets) * TERMS))
        numbers[0, FINAL::TERMS] = [self.baseline.positions[product] for product in self.resets]
        months = np.array([product.first for product in self.resets])
        for month in np.unique(months):
            products = np.flatnonzero(months == month)
            columns = np.add.outer(products * TERMS, [FINAL, SLOPE]).ravel()
            gains = self.gains[:, -1, columns].astype(np.float64)
            gains -= gains.mean(axis=0)
            left = self.monthly[:, :, products[0]] + numbers[:, columns] @ gains.T
            normal = gains.T @ gains
            normal += np.diag(np.diag(normal) * RIDGE_PATHS / len(gains) + 1e-6)
            numbers[:, columns] -= np.linalg.solve(normal, gains.T @ left.T).T
        return numbers


def without_mean(by_path: Floats) -> Floats:
    """Paths run along the last axis but one."""
    return np.asarray(by_path - by_path.mean(axis=-2, keepdims=True))


def _sums(cash: Floats, exchange: Exchange, risk_steps: Ints) -> tuple[Floats, Floats, Floats]:
    """The cash up to each risk step, that of it which no product covers, and each month's."""
    starts = np.append(0, risk_steps[:-1] + 1)
    settled = np.add.reduceat(cash, starts, axis=2).cumsum(axis=2)
    is_early = np.flatnonzero(exchange.uncovered)[:, None] <= risk_steps
    months, firsts = np.unique(exchange.grid.months, return_index=True)
    own = np.searchsorted(months, np.array([p.first for p in exchange.tradable], months.dtype))
    monthly = np.add.reduceat(cash, firsts, axis=2)[:, :, own]
    return settled, cash[:, :, exchange.uncovered] @ is_early, monthly
