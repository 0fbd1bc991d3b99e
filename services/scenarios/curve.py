"""From stored quotes to a model whose expected prices meet them."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import date

import numpy as np

from hedgetree.services.domain import progress
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.grid import Grid
from hedgetree.services.domain.products import Product, Quotes, deliveries
from hedgetree.services.domain.quotes import (
    QuoteDay,
    QuoteHistory,
    delivery_hours,
    named,
    real_prices,
)
from hedgetree.services.scenarios.sampling import FittedModel, History


@dataclass(frozen=True, eq=False)
class Curve:
    """The shifted `model`, and the quotes of the one day that it meets."""

    model: FittedModel
    quotes: QuoteDay


def meet_quotes(model: FittedModel, quotes: QuoteHistory, history: History, end: date) -> Curve:
    """Shift the model to the last trading day before its start, keeping its shape within products.

    Months that no quote covers move with their neighbours, and peak with base.
    """
    day = quotes.before(model.start)
    if quotes.is_plain:
        return Curve(model.with_quotes(day.prices, end), day)
    series = {"spot": history.spot}
    day = QuoteDay(day.date, _useful(day.prices, series.keys(), model, end))
    monthly = day.monthly(model.zone, model.start, real_prices(series), _shape(model, day.prices))
    last = str(np.datetime64(end, "D") - 1)[:7]
    monthly = {month: price for month, price in monthly.items() if month.first <= last}
    _name_gaps(monthly)
    return Curve(model.with_quotes(monthly, end), day)


def _useful(quotes: Quotes, components: Collection[str], model: FittedModel, end: date) -> Quotes:
    """The quotes that bear on the horizon: those in it, and those that overlap these."""
    for component in sorted({product.component for product in quotes} - {*components}):
        name = "power" if component == "spot" else component
        progress.notice(
            f"the {name} quotes are left out, since the scenarios have no such price: "
            f"--{component} adds it"
        )
    useful: dict[Product, float] = {}
    reach: dict[str, str] = {}
    last = str(np.datetime64(end, "D") - 1)[:7]
    for product, price in sorted(quotes.items()):
        is_needed = product.first <= reach.setdefault(product.component, last)
        if is_needed and product.component in components:
            useful[product] = price
            reach[product.component] = max(reach[product.component], product.last)
    if not any(p.first <= last and delivery_hours(p, model.zone, model.start) for p in useful):
        raise InputError(
            f"no quote is for the horizon, {model.start} to {end}; there are {named(quotes)}: "
            "import quotes for those months, or sample without quotes"
        )
    return useful


def _shape(model: FittedModel, quotes: Quotes) -> Quotes:
    """The model's own price of each month, also beyond the horizon."""
    end = (np.datetime64(max(product.last for product in quotes)) + 1).item()
    grid = Grid.between(model.start, end, model.zone)
    expected = {"spot": model.expected_prices(end)}
    return {
        month.product: float(month.mean(expected[month.product.component]))
        for month in deliveries(grid, {product.profile for product in quotes})
    }


def _name_gaps(monthly: Quotes) -> None:
    """Name the months that have only one of base and peak."""
    for have, lack in (("base", "peak"), ("peak", "base")):
        others = {month.first for month in monthly if month.profile == lack}
        if months := [m.first for m in monthly if m.profile == have and m.first not in others]:
            listed = (
                ", ".join(months) if len(months) < 5 else f"{len(months)} months from {months[0]}"
            )
            progress.notice(f"no {lack} quote for {listed}: the model's {lack} moves with {have}")
