"""The futures market of a real path, at the quotes that the exchange really had."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date, timedelta

import numpy as np

from hedgetree.services.assets.exchange import Listing
from hedgetree.services.domain.arrays import Floats, Times
from hedgetree.services.domain.grid import Grid
from hedgetree.services.domain.products import Product, Quotes, deliveries
from hedgetree.services.domain.quotes import QuoteDay, QuoteHistory, end_of
from hedgetree.services.scenarios.sampling import FittedModel, History
from hedgetree.services.simulation.market import Market

BEYOND = timedelta(366)
"""A quoted year that begins in the horizon ends at most this long after it."""


def at_quotes(market: Market, model: FittedModel, quotes: QuoteHistory, history: History) -> Market:
    """One real path's market, with each mark at the quotes of the last trading day before it.

    Where those are stale or lack a month, it keeps its last distance from the model's price.
    Today's prices stand, as the model meets their quotes, and a month still ends at its real mean.
    """
    grid, listings = market.exchange.grid, market.exchange.listings
    if not listings or not (dates := np.array(quotes.dates, "datetime64[D]")).size:
        return market
    end, hourly = max(map(end_of, listings)), history.hourly(model.zone)
    profiles = {product.profile for product in listings}
    shape = _shape(model, end + BEYOND, {p.component for p in listings})

    def real(component: str, times: Times) -> Floats:
        hours, values = hourly[component]
        return values[np.searchsorted(hours, times)]

    by_step: dict[int, Quotes] = {}
    for step in market.exchange.marks[1:].tolist():
        today = grid.local[step].astype("datetime64[D]")
        if not (earlier := np.searchsorted(dates, today)):
            continue
        day = dates[earlier - 1].item()
        near = {
            product: price
            for product, price in quotes.days[day].items()
            if product.profile in profiles and end_of(product) <= end + BEYOND
        }
        if not (known := QuoteDay(day, near)).is_stale(today.item()):
            by_step[step] = known.monthly(model.zone, today.item(), real, shape)
    prices = {
        product: _marked(listing, market, by_step)[:, None] for product, listing in listings.items()
    }
    return replace(market, prices=prices)


def _shape(model: FittedModel, end: date, components: set[str]) -> dict[Product, float]:
    """The months' prices as expected at the start, which split a quoted quarter or year."""
    grid = Grid.between(model.start, end, model.zone)
    expected = {name: model.expected_prices(end, name) for name in components}
    profiles = ("base", "peak", *(["gas"] if "gas" in components else []))
    return {
        month.product: float(month.mean(expected[month.product.component]))
        for month in deliveries(grid, profiles)
    }


def _marked(listing: Listing, market: Market, by_step: Mapping[int, Quotes]) -> Floats:
    """A month's price at each of its marks. `by_step` prices its hours from the mark's day on."""
    product, steps = listing.delivery.product, listing.delivery.steps
    days = market.exchange.grid.local.astype("datetime64[D]")
    over = np.searchsorted(days[steps], days[listing.marks])
    delivered = np.append(0, np.cumsum(market.scenarios.component(product.component)[0, steps]))
    prices, distance = market.prices[product][:, 0].copy(), 0.0
    for mark, step in enumerate(listing.marks[:-1].tolist()):
        if not (left := 1 - over[mark] / len(steps)):
            break
        if (quote := by_step.get(step, {}).get(product)) is not None:
            distance = quote - (prices[mark] - delivered[over[mark]] / len(steps)) / left
        prices[mark] += left * distance
    return prices
