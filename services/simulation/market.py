"""The futures market along each path: when products are marked, and at what prices."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from hedgetree.services.assets.portfolio import Futures, Portfolio
from hedgetree.services.domain import calendar
from hedgetree.services.domain.arrays import Floats, Ints, Times
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.grid import Grid
from hedgetree.services.domain.products import Delivery, Product, deliveries
from hedgetree.services.domain.scenario_set import ScenarioSet
from hedgetree.services.domain.scenario_tree import ScenarioTree
from hedgetree.services.scenarios.sampling.forward import ForwardCurve, add_delivered
from hedgetree.services.scenarios.sampling.paths import Sample, chunks
from hedgetree.services.simulation.operations import times_of


@dataclass(frozen=True, eq=False)
class Listing:
    """A product's `marks`, as steps. Its position may change at the first `open_marks` of them."""

    delivery: Delivery
    marks: Ints
    open_marks: int

    @property
    def open_steps(self) -> Ints:
        return self.marks[: self.open_marks]


@dataclass(frozen=True, eq=False)
class Exchange:
    """The products of one horizon, and the terms on which the portfolio trades them."""

    terms: Futures
    listings: Mapping[Product, Listing]

    @classmethod
    def of(cls, portfolio: Portfolio, times: Times) -> "Exchange":
        terms, zone = portfolio.futures, portfolio.timezone
        if terms is None:
            return cls(Futures(limit_mw=0.0), {})
        trading = Grid.of(times, zone).trading_steps(terms.trading_hour, terms.closing_days)
        listings = {}
        for delivery in deliveries(Grid.of(times, zone)):
            marks, is_open = delivery.marks(trading)
            listings[delivery.product] = Listing(delivery, marks, int(is_open.sum()))
        return cls(terms, listings)

    @cached_property
    def marks(self) -> Ints:
        """The root, and every step at which some product is marked."""
        return np.unique(np.concatenate([[0], *(one.marks for one in self.listings.values())]))

    @property
    def tradable(self) -> dict[Product, Listing]:
        return {product: one for product, one in self.listings.items() if one.open_marks}


@dataclass(frozen=True, eq=False)
class Market:
    """Some paths, and each product's price at its own marks, (marks, paths).

    `leaves` remembers how the paths run through a tree, for all plans on that tree.
    """

    exchange: Exchange
    scenarios: ScenarioSet
    prices: Mapping[Product, Floats]
    leaves: dict[ScenarioTree, Ints] = field(default_factory=dict)


def model_markets(portfolio: Portfolio, samples: Iterable[Sample]) -> Iterator[Market]:
    """Samples of one model and horizon, with that model's forward prices."""
    curve = exchange = None
    for sample in samples:
        if curve is None or exchange is None:
            check_zone(portfolio, sample)
            curve = ForwardCurve(sample.model, sample.end)
            exchange = Exchange.of(portfolio, times_of(sample.scenarios))
        yield _market(exchange, sample.scenarios, curve.at(sample, exchange.marks))


def markets(portfolio: Portfolio, paths: Sample | ScenarioSet) -> Iterator[Market]:
    """All the paths, in chunks.

    Without a model nothing is known of later forward prices. An hour then counts at the set's mean
    until it is delivered, so that today's prices are fair and each product ends at its real mean.
    """
    if isinstance(paths, Sample):
        parts = chunks(paths.scenarios.count, paths.scenarios.steps)
        yield from model_markets(portfolio, map(paths.part, parts))
        return
    exchange = Exchange.of(portfolio, times_of(paths))
    products = [listing.delivery for listing in exchange.listings.values()]
    mean = paths.probabilities @ paths.component("spot")
    today = np.array([delivery.mean(mean) for delivery in products])
    for part in chunks(paths.count, paths.steps):
        chances, labels = paths.probabilities[part], paths.labels[part]
        some = replace(paths, values=paths.values[part], probabilities=chances, labels=labels)
        prices = np.zeros((len(products), len(exchange.marks), some.count)) + today[:, None, None]
        add_delivered(prices, some.component("spot") - mean, products, exchange.marks + 1)
        yield _market(exchange, some, prices)


def _market(exchange: Exchange, scenarios: ScenarioSet, prices: Floats) -> Market:
    own = {
        product: prices[row, np.searchsorted(exchange.marks, listing.marks)]
        for row, (product, listing) in enumerate(exchange.listings.items())
    }
    return Market(exchange, scenarios, own)


def check_zone(portfolio: Portfolio, sample: Sample) -> None:
    times, zones = times_of(sample.scenarios), (portfolio.timezone, sample.model.zone)
    ours, theirs = (calendar.to_local(times, zone) for zone in zones)
    if portfolio.futures and np.any(ours != theirs):
        raise InputError(
            f"the portfolio trades in {zones[0]}, but the scenarios' forward prices follow the "
            f"calendar of {zones[1]}: sample again in {zones[0]}, or change the timezone"
        )
