"""The futures market along each path: when products are marked, and at what prices."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from hedgetree.services.assets.exchange import Exchange
from hedgetree.services.assets.portfolio import Portfolio
from hedgetree.services.domain import calendar
from hedgetree.services.domain.arrays import Floats, Ints
from hedgetree.services.domain.chunks import Chunks
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.products import POWER, Delivery, Positions, Product, Quotes
from hedgetree.services.domain.scenario_set import ScenarioSet
from hedgetree.services.domain.scenario_tree import ScenarioTree
from hedgetree.services.scenarios.sampling.forward import ForwardCurve, add_delivered
from hedgetree.services.scenarios.sampling.paths import Sample, chunks
from hedgetree.services.simulation.operations import check_operable, grid_of


@dataclass(frozen=True, eq=False)
class Market:
    """Some paths, and each product's price at its own marks, (marks, paths).

    `leaves` remembers how the paths run through a tree, for all plans on that tree. Where today's
    trades are not at the paths' fair prices, `moves` has the difference by the marks that pay it.
    Where orders are forwards, `hourly` has the price of each delivery step, (paths, steps).
    """

    exchange: Exchange
    scenarios: ScenarioSet
    prices: Mapping[Product, Floats]
    leaves: dict[ScenarioTree, Ints] = field(default_factory=dict)
    moves: Mapping[Product, Floats] = field(default_factory=dict)
    hourly: Mapping[Product, Floats] = field(default_factory=dict)

    @classmethod
    def joined(cls, parts: Sequence["Market"], scenarios: ScenarioSet) -> "Market":
        """The market of all the `scenarios`, from its chunks."""
        exchange = parts[0].exchange
        prices = {key: np.hstack([part.prices[key] for part in parts]) for key in exchange.listings}
        hourly = {key: np.vstack([part.hourly[key] for part in parts]) for key in parts[0].hourly}
        return cls(exchange, scenarios, prices, hourly=hourly)

    @property
    def today(self) -> Quotes:
        return {
            product: float(prices[0, 0] - np.sum(self.moves.get(product, 0.0)))
            for product, prices in self.prices.items()
        }

    def needing(self, need: Positions) -> "Market":
        return replace(self, exchange=self.exchange.needing(need))

    def first(self, count: int) -> "Market":
        """That of the first paths."""
        prices = {product: each[:, :count] for product, each in self.prices.items()}
        hourly = {product: each[:count] for product, each in self.hourly.items()}
        return Market(self.exchange, _part(self.scenarios, slice(count)), prices, hourly=hourly)

    def entered_at(self, today: Quotes, at_once: bool = False) -> "Market":
        """The market for one who traded at other prices today. The difference is paid at once,
        or else in step with delivery."""
        moves = {}
        for product, listing in self.exchange.listings.items():
            steps, fair = listing.delivery.steps, self.prices[product][0, 0]
            paid = np.maximum(np.searchsorted(steps, listing.marks, "right") / len(steps), at_once)
            moves[product] = (fair - today.get(product, fair)) * np.diff(paid, prepend=0.0)
        return replace(self, moves=moves)


def model_markets(
    portfolio: Portfolio, samples: Chunks[Sample], steps: Ints | None = None
) -> Chunks[Market]:
    """Samples of one model and horizon, with that model's forward prices.

    With `steps`, there are only the marks that a rule needs for its wealth at those.
    """
    first = samples.peek()
    check_zone(portfolio, first)
    check_operable(portfolio, first.scenarios)
    exchange = Exchange.of(portfolio, grid_of(portfolio, first.scenarios))
    exchange = exchange if steps is None else exchange.thinned(steps)
    curve = ForwardCurve(first.model, first.end, tuple(portfolio.trading_terms) or POWER)
    return samples.then(partial(_priced, exchange, curve))


def _priced(exchange: Exchange, curve: ForwardCurve, sample: Sample) -> Market:
    return _market(exchange, sample.scenarios, curve.deliveries, curve.at(sample, exchange.marks))


def markets(
    portfolio: Portfolio, paths: Sample | ScenarioSet, steps: Ints | None = None
) -> Chunks[Market]:
    """All the paths, in chunks.

    Without a model nothing is known of later forward prices. An hour then counts at the set's mean
    until it is delivered, so that today's prices are fair and each product ends at its real mean.
    """
    if isinstance(paths, Sample):
        return model_markets(portfolio, paths.parts(), steps)
    exchange = Exchange.of(portfolio, grid_of(portfolio, paths))
    products = [listing.delivery for listing in exchange.listings.values()]
    means = {
        n: paths.probabilities @ paths.component(n)
        for n in {p.component for p in exchange.listings}
    }
    today = np.array([each.mean(means[each.product.component]) for each in products])
    seen = np.where(exchange.marks > 0, exchange.marks + 1, 0)

    def priced(part: slice) -> Market:
        some = _part(paths, part)
        prices = np.zeros((len(products), len(exchange.marks), some.count)) + today[:, None, None]
        surprises = {name: some.component(name) - mean for name, mean in means.items()}
        for price, each in zip(prices, products, strict=True):
            add_delivered(price[None], surprises[each.product.component], [each], seen)
        return _market(exchange, some, products, prices)

    return Chunks(priced, chunks(paths.count, paths.steps))


def _part(paths: ScenarioSet, part: slice) -> ScenarioSet:
    chances, labels = paths.probabilities[part], paths.labels[part]
    return replace(paths, values=paths.values[part], probabilities=chances, labels=labels)


def _market(
    exchange: Exchange, scenarios: ScenarioSet, products: list[Delivery], prices: Floats
) -> Market:
    rows = {each.product: row for row, each in enumerate(products)}
    own = {
        product: prices[rows[product], np.searchsorted(exchange.marks, listing.marks)]
        for product, listing in exchange.listings.items()
    }
    hourly = {
        product: scenarios.component(product.component)[:, listing.delivery.steps]
        for product, listing in exchange.tradable.items()
        if listing.is_forward
    }
    return Market(exchange, scenarios, own, hourly=hourly)


def check_zone(portfolio: Portfolio, sample: Sample) -> None:
    zones, grid = (portfolio.timezone, sample.model.zone), grid_of(portfolio, sample.scenarios)
    if portfolio.futures and np.any(grid.local != calendar.to_local(grid.times, zones[1])):
        raise InputError(
            f"the portfolio trades in {zones[0]}, but the scenarios' forward prices follow the "
            f"calendar of {zones[1]}: sample again in {zones[0]}, or change the timezone"
        )
