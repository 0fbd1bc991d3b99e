"""The futures market along each path: when products are marked, and at what prices."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from hedgetree.services.assets.futures import Exchange
from hedgetree.services.assets.portfolio import Portfolio
from hedgetree.services.domain import calendar
from hedgetree.services.domain.arrays import Floats, Ints
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.products import Product
from hedgetree.services.domain.scenario_set import ScenarioSet
from hedgetree.services.domain.scenario_tree import ScenarioTree
from hedgetree.services.scenarios.sampling.forward import ForwardCurve, add_delivered
from hedgetree.services.scenarios.sampling.paths import Sample, chunks
from hedgetree.services.simulation.operations import grid_of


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
            exchange = Exchange.of(portfolio.futures, grid_of(portfolio, sample.scenarios))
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
    exchange = Exchange.of(portfolio.futures, grid_of(portfolio, paths))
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
    zones, grid = (portfolio.timezone, sample.model.zone), grid_of(portfolio, sample.scenarios)
    if portfolio.futures and np.any(grid.local != calendar.to_local(grid.times, zones[1])):
        raise InputError(
            f"the portfolio trades in {zones[0]}, but the scenarios' forward prices follow the "
            f"calendar of {zones[1]}: sample again in {zones[0]}, or change the timezone"
        )
