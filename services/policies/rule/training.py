"""What the scenarios say about a rule: wealth as a linear function of its few free numbers.

A product's position at a reset is  final + lead·remaining + slope·move.  `remaining` falls from 1
at the root to 0 at the last reset before delivery, and `move` is the forward price less today's,
cut off where few scenarios lie beyond.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from hedgetree.services.assets.futures import Exchange, Listing
from hedgetree.services.assets.portfolio import Portfolio
from hedgetree.services.domain import progress
from hedgetree.services.domain.arrays import Floats, Ints
from hedgetree.services.domain.products import Product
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
    """One product's resets: their `steps`, and its `prices` at every mark, (marks, paths)."""

    listing: Listing
    steps: Ints
    prices: Floats

    @property
    def hours(self) -> float:
        return self.listing.delivery.hours

    @property
    def reference_price(self) -> float:
        return float(self.prices[0, 0])

    @property
    def remaining(self) -> Floats:
        return np.linspace(0, 1, len(self.steps))[::-1]

    @cached_property
    def moves(self) -> Floats:
        """(resets, paths)."""
        moves = self.prices[np.searchsorted(self.listing.marks, self.steps)] - self.reference_price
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

    `wealth` holds each flow's accumulated cash, (flows, paths, risk steps), and `monthly` its cash
    within each tradable product's month, (flows, paths, products).
    """

    market: Market
    risk_steps: Ints
    wealth: Floats
    monthly: Floats
    baseline: Baseline

    @classmethod
    def of(cls, sample: Sample, portfolio: Portfolio, risk_steps: Ints) -> "Training":
        estimate, wealth, monthly, prices = BaselineEstimate(portfolio), [], [], []
        with progress.task("Dispatching", sample.scenarios.count) as advance:
            for market in markets(portfolio, sample):
                exchange, operations = market.exchange, operate(portfolio, market.scenarios)
                estimate.add(market, operations)
                flows = operations.cash
                starts = np.append(0, risk_steps[:-1] + 1)
                wealth.append(np.add.reduceat(flows, starts, axis=2).cumsum(axis=2))
                monthly.append([_monthly(flow, exchange) for flow in flows])
                prices.append(market.prices)
                advance(market.scenarios.count)
        joined = {key: np.hstack([some[key] for some in prices]) for key in exchange.listings}
        accumulated = np.concatenate(wealth, axis=1)
        accumulated[0] += portfolio.initial_cash
        whole = Market(exchange, sample.scenarios, joined)
        return cls(
            whole, risk_steps, accumulated, np.concatenate(monthly, axis=1), estimate.result(None)
        )

    @cached_property
    def resets(self) -> dict[Product, Resets]:
        """A rule is reset today, and then at the last mark before each month begins."""
        tradable = self.market.exchange.tradable
        steps = np.unique([0, *(listing.open_steps[-1] for listing in tradable.values())])
        return {
            product: Resets(one, steps[steps <= one.open_steps[-1]], self.market.prices[product])
            for product, one in tradable.items()
        }

    @cached_property
    def gains(self) -> NDArray[np.float32]:
        """(paths, risk steps, products·3). Single precision is enough to choose a rule."""
        gains = np.empty((*self.wealth.shape[1:], len(self.resets), TERMS), np.float32)
        for column, resets in enumerate(self.resets.values()):
            gains[:, :, column] = resets.gains(self.risk_steps)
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


def _monthly(flow: Floats, exchange: Exchange) -> Floats:
    months = (listing.delivery.period for listing in exchange.tradable.values())
    sums = [flow[:, steps[0] : steps[-1] + 1].sum(axis=1) for steps in months]
    return np.reshape(sums, (-1, len(flow))).T
