"""The futures market of a real path, at the quotes that the exchange really had."""

from bisect import bisect_left
from collections.abc import Mapping
from dataclasses import replace
from datetime import date, timedelta

import numpy as np

from hedgetree.services.assets.exchange import Listing
from hedgetree.services.domain import calendar
from hedgetree.services.domain.arrays import Floats, Times
from hedgetree.services.domain.grid import Grid
from hedgetree.services.domain.products import Product, Profile, Quotes, deliveries
from hedgetree.services.domain.quotes import QuoteDay, QuoteHistory, end_of
from hedgetree.services.scenarios.sampling import FittedModel, History
from hedgetree.services.simulation.market import Market

BEYOND = timedelta(366)
"""A quoted year that begins in the horizon ends at most this long after it."""


def at_quotes(market: Market, model: FittedModel, quotes: QuoteHistory, history: History) -> Market:
    """One real path's market, with each mark at the quotes of the last trading day that is over.

    Where those are stale or lack a month, it keeps its last distance from the model's price, and
    peak moves with base. Today's prices stand, and a month still ends at its real mean.
    """
    listings = market.exchange.listings
    if not (listings and quotes.dates):
        return market
    # A day is over at its last step, as it is for the model's prices.
    days = (market.exchange.grid.local + calendar.HOUR).astype("datetime64[D]")
    quoted = _by_mark(market, days, model, quotes, history)
    prices: dict[Product, Floats] = {}
    for product in sorted(listings, key=lambda product: product.profile == "peak"):
        own, base = market.prices[product], replace(product, profile="base")
        if product.profile == "peak":
            own = own + (prices[base] - market.prices[base])
        prices[product] = _marked(listings[product], own[:, 0], market, days, quoted)[:, None]
    return replace(market, prices={product: prices[product] for product in listings})


def _by_mark(
    market: Market, days: Times, model: FittedModel, quotes: QuoteHistory, history: History
) -> dict[int, Quotes]:
    """At each later mark that has fresh quotes, the price of each quoted month's days to come."""
    products, dates = market.exchange.listings, quotes.dates
    end, hourly = max(map(end_of, products)) + BEYOND, history.hourly(model.zone)
    profiles = {product.profile for product in products}
    shape = _shape(model, end, {product.component for product in products})
    found: dict[int, Quotes] = {}

    def real(component: str, times: Times) -> Floats:
        hours, values = hourly[component]
        return values[np.searchsorted(hours, times, "right") - 1]

    for step in market.exchange.marks[1:-1].tolist():
        today = days[step].item()
        if earlier := bisect_left(dates, today):
            prices = quotes.days[day := dates[earlier - 1]].items()
            near = {p: x for p, x in prices if p.profile in profiles and end_of(p) <= end}
            if not (known := QuoteDay(day, near)).is_stale(today):
                found[step] = known.monthly(model.zone, today, real, shape)
    return found


def _shape(model: FittedModel, end: date, components: set[str]) -> dict[Product, float]:
    """The months' prices as expected at the start, which split a quoted quarter or year."""
    grid = Grid.between(model.start, end, model.zone)
    expected = {name: model.expected_prices(end, name) for name in components}
    profiles: list[Profile] = ["base", "peak", "gas"] if "gas" in components else ["base", "peak"]
    return {
        month.product: float(month.mean(expected[month.product.component]))
        for month in deliveries(grid, profiles)
    }


def _marked(
    listing: Listing, own: Floats, market: Market, days: Times, quoted: Mapping[int, Quotes]
) -> Floats:
    """A month's price at each of its marks, from its `own` price without quotes."""
    product, steps = listing.delivery.product, listing.delivery.steps
    over = np.searchsorted(market.exchange.grid.local[steps], days[listing.marks])
    real = market.scenarios.component(product.component)[0, steps]
    delivered, left = np.append(0, real.cumsum())[over] / len(steps), 1 - over / len(steps)
    prices, distance = own.copy(), 0.0
    for mark, step in enumerate(listing.marks.tolist()):
        if left[mark] and (quote := quoted.get(step, {}).get(product)) is not None:
            distance = quote - (own[mark] - delivered[mark]) / left[mark]
        prices[mark] += left[mark] * distance
    return prices
