"""A backtest of the routine: each origin plans from the book and the cash that the last one left.

A strategy's wealth at an origin is its cash, the margin that it has posted, its forwards at that
day's prices, and the cash that the planned business is still expected to bring.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Self

import numpy as np

from hedgetree.services.assets.exchange import Exchange
from hedgetree.services.assets.portfolio import Portfolio
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.grid import Grid
from hedgetree.services.domain.mandate import Forward, Mandate
from hedgetree.services.domain.products import Positions, Product, Quotes
from hedgetree.services.domain.quotes import QuoteDay, QuoteHistory
from hedgetree.services.domain.summaries import STRATEGIES
from hedgetree.services.policies.backtest import Backtest, Origin, Settled, Span
from hedgetree.services.policies.comparison import baseline_policies
from hedgetree.services.policies.orders import Placed, orders
from hedgetree.services.policies.outlook import Fresh, baseline_on, first_market
from hedgetree.services.policies.rule.fitting import trained
from hedgetree.services.policies.rule.training import Training
from hedgetree.services.policies.volume import Baseline
from hedgetree.services.scenarios.sampling import Sample, sample
from hedgetree.services.scenarios.sampling.checking import coverage
from hedgetree.services.scenarios.sampling.paths import observed
from hedgetree.services.simulation.account import settle
from hedgetree.services.simulation.market import Market, markets
from hedgetree.services.simulation.operations import Volumes, operate
from hedgetree.services.simulation.quoted import at_quotes

Facts = Mapping[str, Any]


@dataclass(frozen=True)
class Book:
    """What a strategy has at an origin. Its futures are marked to that day's prices."""

    cash: float
    futures: Positions
    forwards: Mapping[Product, Forward]

    def facts(self) -> Facts:
        return {
            "cash": self.cash,
            "futures": [[p.first, p.profile, mw] for p, mw in self.futures.items()],
            "forwards": [[p.first, p.profile, *each] for p, each in self.forwards.items()],
        }

    @classmethod
    def from_facts(cls, facts: Facts) -> Self:
        futures = {Product.monthly(m, p): mw for m, p, mw in facts["futures"]}
        forwards = {Product.monthly(m, p): Forward(*each) for m, p, *each in facts["forwards"]}
        return cls(facts["cash"], futures, forwards)

    def of(self, portfolio: Portfolio, delivery: tuple[str, str] | None = None) -> Portfolio:
        """The portfolio as a run from this book plans it."""
        mandate = Mandate(delivery, forwards=self.forwards, from_book=True)
        return portfolio.model_copy(update={"initial_cash": self.cash}).under(mandate)

    def worth(self, exchange: Exchange, prices: Quotes) -> float:
        listings = exchange.listings
        posted = sum(listings[p].cash(0, 0, 0, -abs(mw)) for p, mw in self.futures.items())
        return float(self.cash + posted + sum(self.gains(exchange, prices).values()))

    def gains(self, exchange: Exchange, prices: Quotes) -> dict[Product, float]:
        """What its forwards are expected to bring."""
        return {
            p: exchange.listings[p].delivery.hours * (each.mw * prices[p] - each.cost)
            for p, each in self.forwards.items()
        }


@dataclass(frozen=True, eq=False)
class _Day:
    """What is known at an origin, whatever the books hold."""

    span: Span
    paths: Sample
    quotes: QuoteDay
    exchange: Exchange
    prices: Quotes


@dataclass(frozen=True, eq=False)
class _Desk:
    """An origin with its `books`, dispatched for the plan's. `volumes` of contracts are signed."""

    day: _Day
    portfolio: Portfolio
    volumes: Volumes
    books: Mapping[str, Book]
    training: Training

    def wealth(self, name: str, months: int) -> float:
        """With the business of the first so many months."""
        day, planned = self.day, np.unique(self.day.exchange.grid.months)[:months].astype(str)
        # The training's business has the plan's forwards in it.
        forwards = self.books["plan"].gains(day.exchange, day.prices)
        business = sum(self.training.regressed(month)[0] for month in planned.tolist())
        business -= sum(gain for product, gain in forwards.items() if product.first in planned)
        return business + self.books[name].worth(day.exchange, day.prices)

    def baseline(self, name: str) -> Baseline:
        """For the book of this name."""
        training, portfolio = self.training, self.books[name].of(self.portfolio)
        theirs, ours = training.market.exchange.portfolio.mandate.fixed, portfolio.mandate.fixed
        usual = training.market.exchange.need or training.baseline.need
        need = {product: mw + theirs(product) - ours(product) for product, mw in usual.items()}
        exchange = Exchange.of(portfolio, self.day.exchange.grid).needing(need)
        return Baseline(need, training.baseline.volumes, exchange)


def check_carried(test: Backtest, spans: Sequence[Span]) -> None:
    portfolio = test.portfolio
    if portfolio.futures is None:
        raise InputError("--carry hands on a book of futures: add [futures] to the portfolio")
    for span, following in pairwise(spans):
        if test.settled(span).end != following.origin:
            raise InputError(
                f"--carry needs years without a gap, but after {span.origin.year} comes "
                f"{following.origin.year}: give a range, such as 2019-2024"
            )
    grid = Grid.between(spans[0].origin, test.following(spans[-1]).end, portfolio.timezone)
    for section in (*portfolio.assets, *filter(None, [portfolio.gas])):
        section.check_periods(grid)


def carried(test: Backtest, spans: Sequence[Span], before: Facts | None) -> Iterator[Origin]:
    """Consecutive origins, after the one whose facts are `before`."""
    books: dict[str, Book] = dict.fromkeys(STRATEGIES, Book(test.portfolio.initial_cash, {}, {}))
    signed: Volumes = {}
    if before:
        books = {name: Book.from_facts(before["books"][name]) for name in books}
        signed = before["signed"]
    days = (_day(test, span) for span in (*spans, test.following(spans[-1])))
    desk = _opened(test, next(days), books, signed)
    for day in days:
        origin, desk = _traded(test, desk, day)
        yield origin


def _day(test: Backtest, span: Span) -> _Day:
    model, met = test.model(span)
    paths = sample(model, span.end, test.settings.count, test.settings.seed)
    market = first_market(Fresh(model, span.end, 2, 0), test.portfolio)
    return _Day(span, paths, met, market.exchange, market.today)


def _opened(test: Backtest, day: _Day, books: Mapping[str, Book], signed: Volumes) -> _Desk:
    """A contract is signed once, for all strategies, at the first origin that plans some of its
    term: for the most if it pays on average then, and else for the least."""
    grid, portfolio = day.exchange.grid, test.portfolio
    due = [
        str(asset.own_name)
        for asset in portfolio.assets
        if asset.volume_range and asset.own_name not in signed
        if (active := asset.active(grid)) is None or active.any()
    ]
    if due:
        chosen = baseline_on(day.paths, portfolio).volumes
        signed = {**signed, **{name: chosen[name] for name in due}}
    portfolio = portfolio.signing(signed)
    has_design = test.watch_cash or test.settings.method == "members"
    training = trained(day.paths, books["plan"].of(portfolio), test.risk, has_design)
    return _Desk(day, portfolio, signed, books, training)


def _traded(test: Backtest, desk: _Desk, following: _Day) -> tuple[Origin, _Desk]:
    """Place each strategy's orders, and hold them until the `following` origin."""
    day, books, settled = desk.day, desk.books, test.settled(desk.day.span)
    own = books["plan"].of(desk.portfolio)
    _, placed, reachable = test.plan(day.paths, own, books["plan"].futures, desk.training)
    ordered = {
        "plan": placed,
        "volume": baseline_policies(desk.baseline("volume"), books["volume"].futures)[1],
        "unhedged": Placed({}, {}),
    }
    real = _real_market(test, desk, settled)
    held = {name: _Held(desk, books[name], ordered[name], real, settled) for name in books}
    closing = {name: each.closed(following.prices) for name, each in held.items()}
    after, months = _opened(test, following, closing, desk.volumes), day.span.months
    strategies = {
        name: Settled(
            desk.wealth(name, months),
            *(None, None, None),
            after.wealth(name, months - settled.months),
            None,
            each.lowest_cash,
            each.largest_margin_call,
        )
        for name, each in held.items()
    }
    facts = {
        "traded": {name: each.traded for name, each in held.items()},
        "books": {name: book.facts() for name, book in closing.items()},
        "signed": desk.volumes,
    }
    steps = held["plan"].steps
    origin = Origin(
        day.span,
        strategies,
        float(day.paths.model.expected_prices(settled.end).mean()),
        float(real.scenarios.component("spot")[0, :steps].mean()),
        coverage(day.paths.scenarios, test.history),
        held["plan"].unmet_heat,
        orders(desk.training.market.exchange, placed, books["plan"].futures, day.prices),
        day.quotes,
        reachable,
        facts,
    )
    return origin, after


def _real_market(test: Backtest, desk: _Desk, settled: Span) -> Market:
    """What happened until the next origin. The expected values after it count for nothing."""
    model, end = desk.day.paths.model, desk.day.span.end
    values = np.array([model.expected_prices(end, name) for name in model.components])
    hours = Grid.between(*settled, model.zone).times
    values[:, : len(hours)] = test.history.on(hours, model.zone)
    market = next(markets(desk.portfolio, observed(model, end, values)))
    if not (test.quotes and desk.day.quotes.prices):
        return market
    days = test.quotes.days
    known = QuoteHistory({day: days[day] for day in test.quotes.dates if day < settled.end})
    return at_quotes(market, model, known, test.history)


class _Held:
    """One book, from its orders to the next origin, on the `real` path."""

    def __init__(self, desk: _Desk, book: Book, placed: Placed, real: Market, span: Span) -> None:
        grid, listings = real.exchange.grid, real.exchange.listings
        self.steps = steps = len(Grid.between(*span, grid.zone))
        self._book, self._real, self._after = book, real, {**book.futures, **placed.positions}
        holdings = {product: np.array(mw) for product, mw in placed.positions.items()}
        account = settle(real, holdings, book.futures)
        delivery = str(grid.months[0]), str(grid.months[steps - 1])
        business = operate(book.of(desk.portfolio, delivery), real.scenarios)
        wealth = business.wealth(desk.training.baseline.volumes)[0, :steps]
        self._cash = wealth + account.balance(np.arange(steps))[0]
        self.lowest_cash, self.unmet_heat = float(self._cash.min()), business.unmet_heat.item()
        self.largest_margin_call = max(-float(account.cash[account.marks < steps].min()), 0.0) + 0.0
        sizes = {p: abs(mw - book.futures.get(p, 0.0)) for p, mw in placed.positions.items()}
        volumes = (
            abs(mw) * p.weights(grid).sum() for p, mw in placed.trades.items() if p.profile != "co2"
        )
        self.traded = {
            "turnover": float(sum(volumes)),
            "fees": float(sum(-listings[p].cash(0, 0, mw, 0) for p, mw in sizes.items())),
        }

    def closed(self, prices: Quotes) -> Book:
        """At the next origin's prices, without the months that are over."""
        cash, futures = float(self._cash[-1]), {}
        forwards = {p: each for p, each in self._book.forwards.items() if p in prices}
        for product, mw in self._after.items():
            listing, own = self._real.exchange.listings[product], self._real.prices[product][:, 0]
            if not mw or product not in prices:
                continue
            if listing.is_forward:
                had = forwards.get(product, Forward(0.0, 0.0))
                forwards[product] = Forward(had.mw + mw, had.cost + mw * float(own[0]))
            else:
                marked = own[np.searchsorted(listing.marks, self.steps) - 1]
                cash += float(listing.cash(mw, prices[product] - marked, 0, 0))
                futures[product] = mw
        return replace(self._book, cash=cash, futures=futures, forwards=forwards)
