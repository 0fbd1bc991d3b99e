"""What the scenarios say about a rule: wealth as a linear function of its few free numbers."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hedgetree.services.assets.exchange import Exchange
from hedgetree.services.assets.portfolio import Portfolio
from hedgetree.services.domain import progress
from hedgetree.services.domain.arrays import Floats, Ints
from hedgetree.services.domain.products import Positions, Product
from hedgetree.services.domain.scenario_set import ScenarioSet
from hedgetree.services.policies.outlook import baseline_on
from hedgetree.services.policies.rule.resets import FINAL, SLOPE, TERMS, Resets
from hedgetree.services.policies.rule.table import Rule, signal
from hedgetree.services.policies.volume import (
    FEWEST_PATHS_TO_ADJUST,
    Baseline,
    Needs,
    estimated,
    volume_hedge,
)
from hedgetree.services.scenarios.sampling.paths import Sample
from hedgetree.services.simulation.account import settle
from hedgetree.services.simulation.market import Market, markets
from hedgetree.services.simulation.operations import Operations, Volumes, operate

RIDGE_PATHS = 10
"""The volume hedge weighs as much as this many scenarios in the least-squares hedge."""


@dataclass(frozen=True, eq=False)
class Training:
    """A flow is the business without contracts (flow 0), or one MW of a contract.

    `settled` holds each flow's accumulated cash, (flows, paths, risk steps). So does `wealth`, but
    where no product covers the business it has the mean over the paths, unless proxy hedges are
    wanted. `monthly` is the cash in each month of the horizon, (flows, paths, months), and `needs`
    the volume hedge that each path would have needed, (flows, paths, tradable products).
    `hourly` is `settled` at every step, where cash is watched. `chances` are the paths'
    probabilities; a model's paths have none, being equally likely. If it `is_robust`, paths with
    extreme prices weigh less in the least-squares hedge (Mallows' bounded influence).
    """

    market: Market
    risk_steps: Ints
    settled: Floats
    wealth: Floats
    monthly: Floats
    needs: Floats
    baseline: Baseline
    hourly: Floats | None
    chances: Floats | None
    is_robust: bool = False

    @classmethod
    def of(
        cls,
        paths: Sample | ScenarioSet,
        portfolio: Portfolio,
        risk_steps: Ints,
        every_mark: bool = False,
    ) -> "Training":
        scenarios = paths.scenarios if isinstance(paths, Sample) else paths
        chances = None if isinstance(paths, Sample) else paths.probabilities
        chunks = markets(portfolio, paths, None if every_mark else risk_steps)
        exchange, parts, hourly, done = chunks.peek().exchange, list[_Dispatched](), None, 0
        if every_mark:
            hourly = np.empty((1 + len(portfolio.volume_ranges), scenarios.count, scenarios.steps))
        with progress.task("Dispatching", scenarios.count) as advance:
            for part, cash in chunks.results(partial(_dispatched, risk_steps, every_mark)):
                parts.append(part)
                count = part.sums[0].shape[1]
                if hourly is not None:
                    np.cumsum(cash, axis=2, out=hourly[:, done : done + count])
                done += count
                advance(count)
        sums = zip(*(part.sums for part in parts), strict=True)
        settled, uncovered, *by_month = (np.concatenate(each, 1) for each in sums)
        settled[0] += portfolio.initial_cash
        if hourly is not None:
            hourly[0] += portfolio.initial_cash
        wealth = settled if portfolio.mandate.proxy else settled - without_mean(uncovered, chances)
        priced = [Market(exchange, scenarios, part.prices, hourly=part.hourly) for part in parts]
        whole = Market.joined(priced, scenarios)
        baseline = estimated(exchange, (part.needs for part in parts), chances)
        if exchange.corridors:
            # The model's own need is the same for every sample, evaluation and exposure.
            usual = baseline_on(paths, portfolio) if chances is None else baseline
            whole = whole.needing(usual.need)
        monthly, needs = by_month
        return cls(whole, risk_steps, settled, wealth, monthly, needs, baseline, hourly, chances)

    @property
    def probabilities(self) -> Floats:
        return self.market.scenarios.probabilities

    def business(self, flows: Floats, volumes: Volumes) -> Floats:
        """The sum of some `flows`, with these contract volumes."""
        names = self.market.exchange.portfolio.volume_ranges
        return np.tensordot([1.0, *(volumes[name] for name in names)], flows, 1)

    def at_the_end(self) -> "Training":
        """With the last risk time only."""
        last = np.s_[:, :, -1:]
        return replace(
            self,
            risk_steps=self.risk_steps[-1:],
            settled=self.settled[last],
            wealth=self.wealth[last],
        )

    def resets(self, steps: Ints | None = None) -> dict[Product, Resets]:
        """Each product is reset today, at each month's last mark at which all still trades, where a
        corridor begins, and at the further `steps`, as long as it is open."""
        market, resets = self.market, {}
        spread, chosen = market.exchange.portfolio.spread, market.exchange.days.resets
        chosen = chosen if steps is None else np.union1d(chosen, steps)
        for product, one in market.exchange.tradable.items():
            own = np.intersect1d(chosen, one.open_steps)
            followed = signal(market, product, spread, np.searchsorted(one.marks, own))
            resets[product] = Resets(
                one, own, market.prices[product], followed, market.hourly.get(product)
            )
        return resets

    @property
    def by_volume(self) -> list[Product]:
        """Fuel for months whose power no product covers. It holds the volume hedge, so that it
        stands in for nothing, and like those months it counts only with its mean."""
        exchange = self.market.exchange
        return [] if exchange.portfolio.mandate.proxy else exchange.partial

    def gains(self, resets: Mapping[Product, Resets], steps: Ints) -> NDArray[np.float32]:
        """(paths, steps, products·3). Single precision is enough to choose a rule."""
        gains = np.empty((len(self.probabilities), len(steps), len(resets), TERMS), np.float32)
        for column, (product, own) in enumerate(resets.items()):
            gains[:, :, column] = 0 if product in self.by_volume else own.gains(steps)
        return gains.reshape(*gains.shape[:2], len(resets) * TERMS)

    def least_squares(self, final_gains: NDArray[np.float32]) -> Floats:
        """The numbers that leave each flow's monthly cash least variance, (flows, products·3),
        given what each has gained in the end, (paths, products·3).

        Every scenario informs this hedge, where a tail measure listens to a few.
        """
        tradable = self.market.exchange.tradable
        numbers = np.zeros((len(self.wealth), len(tradable) * TERMS))
        numbers[0, FINAL::TERMS] = [self.baseline.positions[product] for product in tradable]
        months, chances = np.array([product.first for product in tradable]), self.chances
        if self.is_robust and tradable:
            moves = without_mean(final_gains[:, FINAL::TERMS].astype(np.float64), chances) ** 2
            leverage = (moves / np.maximum(self.probabilities @ moves, 1.0)).mean(axis=1)
            chances = self.probabilities / np.maximum(leverage, 1.0)
            chances /= chances.sum()
        for month in np.unique(months):
            products = np.flatnonzero(months == month)
            columns = np.add.outer(products * TERMS, [FINAL, SLOPE]).ravel()
            gains = without_mean(final_gains[:, columns].astype(np.float64), chances)
            left = self._cash_of(month) + numbers[:, columns] @ gains.T
            weighted = gains.T if chances is None else gains.T * chances * len(gains)
            normal = weighted @ gains
            normal += np.diag(np.diag(normal) * RIDGE_PATHS / len(gains) + 1e-6)
            numbers[:, columns] -= np.linalg.solve(normal, weighted @ left.T).T
        return numbers

    def surprises(self, products: Iterable[Product]) -> Floats:
        """What a MW of each gains from today to its end, (paths, products)."""
        listings, prices = self.market.exchange.listings, self.market.prices
        gains = [listings[p].delivery.hours * (prices[p][-1] - prices[p][0]) for p in products]
        return np.reshape(gains, (-1, len(self.probabilities))).T

    def regressed(self, month: str) -> tuple[float, Positions]:
        """A month's expected cash, less the luck that its futures show (control variates), and the
        positions that leave it least variance. Contracts have their risk-neutral volumes."""
        products = [product for product in self.market.exchange.listings if product.first == month]
        cash = self.business(self.monthly[:, :, self._place(month)], self.baseline.volumes)
        gains, weights = self.surprises(products), np.sqrt(self.probabilities)
        slopes = -np.array([self.baseline.need[product] for product in products])
        if len(cash) >= FEWEST_PATHS_TO_ADJUST:
            centred = without_mean(gains, self.chances) * weights[:, None]
            slopes += np.linalg.lstsq(centred, (cash - gains @ slopes) * weights, rcond=1e-9)[0]
        expected = float(self.probabilities @ (cash - gains @ slopes))
        return expected, dict(zip(products, (-slopes).tolist(), strict=True))

    @cached_property
    def stand_ins(self) -> Positions:
        """Gas that has expired is taken to be hedged as well as can be, whatever is held: else the
        power of its month would stand in for it."""
        exchange = self.market.exchange
        expired = (p for p, one in exchange.listings.items() if one.has_expired)
        return {p: self.regressed(p.first)[1][p] for p in expired if not exchange.is_adrift(p)}

    def _place(self, month: str) -> int:
        return int((np.datetime64(month) - self.market.exchange.grid.months[0]).astype(np.int64))

    def _cash_of(self, month: str) -> Floats:
        cash: Floats = self.monthly[:, :, self._place(month)].copy()
        own = {product: mw for product, mw in self.stand_ins.items() if product.first == month}
        cash[0] += self.surprises(own) @ np.array(list(own.values()))
        return cash

    def rule(
        self, resets: Mapping[Product, Resets], rows: Sequence[Floats], volumes: Volumes
    ) -> Rule:
        """The rule with these `rows` for each product."""
        exchange = self.market.exchange
        products = tuple(product for product, own in resets.items() for _ in own.steps)
        steps = np.concatenate([np.zeros(0, np.int64), *(own.steps for own in resets.values())])
        numbers = np.vstack([np.zeros((0, 5)), *rows])
        return Rule(
            exchange.grid.times, products, steps, numbers, volumes, exchange.portfolio.spread
        )

    def held_cash(self, held: Positions, steps: Ints, *, hedgeable: bool) -> Floats:
        """What the held futures have brought by each step without new ones, (paths, steps): the
        cash of those that cannot be traded, and the margin of the others, paid back. If only
        `hedgeable` risk counts, the former counts with its mean, as its business does."""
        exchange = self.market.exchange
        running = {product: mw for product, mw in held.items() if product not in exchange.tradable}
        posted = sum(
            listing.cash(0, 0, 0, -abs(held.get(product, 0.0)))
            for product, listing in exchange.tradable.items()
        )

        def balance(holdings: Positions, before: Positions) -> Floats:
            arrays = {product: np.array(mw) for product, mw in holdings.items()}
            return settle(self.market, arrays, before).balance(steps)

        cash = balance({}, running)
        if hedgeable and not exchange.portfolio.mandate.proxy:
            expired = {product: running.get(product, 0.0) for product in self.stand_ins}
            cash -= without_mean(
                cash if exchange.uncovered.any() else balance({}, expired), self.chances
            )
            cash += without_mean(balance({}, self.stand_ins), self.chances)
        # The program takes a whole position for forwards, so futures among it are set right.
        if futures := {p: mw for p, mw in held.items() if p in self.market.hourly}:
            fees = sum(exchange.listings[p].cash(0, 0, abs(mw), 0) for p, mw in futures.items())
            cash += balance(futures, futures) - balance(futures, {}) + fees
        return np.asarray(cash + posted)

    def lows(self, volumes: Floats) -> Floats:
        """Each flow's accumulated cash at the step, from each mark to the next, at which the
        business with these contract `volumes` has least, (flows, paths, marks)."""
        assert self.hourly is not None
        edges = [*self.market.exchange.marks.tolist(), self.hourly.shape[2]]
        lows = np.empty((*self.hourly.shape[:2], len(edges) - 1))
        for mark, (start, end) in enumerate(pairwise(edges)):
            flows = self.hourly[:, :, start:end]
            lowest = np.tensordot([1.0, *volumes], flows, 1).argmin(axis=1)
            lows[:, :, mark] = flows[:, np.arange(len(lowest)), lowest]
        return lows


def without_mean(by_path: Floats, chances: Floats | None) -> Floats:
    """Paths run along the last axis but one."""
    return np.asarray(by_path - np.average(by_path, -2, chances, keepdims=True))


class _Dispatched(NamedTuple):
    """All that is kept of a chunk of paths."""

    prices: Mapping[Product, Floats]
    hourly: Mapping[Product, Floats]
    needs: Needs
    sums: tuple[Floats, ...]


def _dispatched(risk_steps: Ints, with_cash: bool, market: Market) -> tuple[_Dispatched, Floats]:
    """And the cash of every step, or else of none."""
    operations = operate(market.exchange.portfolio, market.scenarios, market.exchange)
    needs, sums = Needs.of(market, operations), _sums(operations, market.exchange, risk_steps)
    cash = operations.cash if with_cash else np.empty(0)
    return _Dispatched(market.prices, market.hourly, needs, sums), cash


def _sums(operations: Operations, exchange: Exchange, risk_steps: Ints) -> tuple[Floats, ...]:
    """The cash up to each risk step, that of it which no product covers, each month's, and the
    month's need."""
    cash, starts = operations.cash, np.append(0, risk_steps[:-1] + 1)
    settled = np.add.reduceat(cash, starts, axis=2).cumsum(axis=2)
    is_early = np.flatnonzero(exchange.uncovered)[:, None] <= risk_steps
    monthly = np.add.reduceat(cash, np.unique(exchange.grid.months, return_index=True)[1], axis=2)
    is_tradable = np.array([product in exchange.tradable for product in exchange.listings], bool)
    needs = volume_hedge(exchange, operations.needs)[:, :, is_tradable]
    return settled, cash[:, :, exchange.uncovered] @ is_early, monthly, needs
