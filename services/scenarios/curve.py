"""From stored quotes to a model whose expected prices meet them."""

from dataclasses import dataclass, replace
from datetime import date
from itertools import permutations

import numpy as np

from hedgetree.services.domain import progress
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.grid import Grid
from hedgetree.services.domain.products import POWER, Product, Quotes, deliveries
from hedgetree.services.domain.quotes import (
    QuoteDay,
    QuoteHistory,
    contradictions,
    delivery_hours,
    end_of,
    named,
)
from hedgetree.services.domain.real_prices import real_prices
from hedgetree.services.scenarios.sampling import FittedModel, History
from hedgetree.services.scenarios.sampling.quotes import QuoteShift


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
        _name_begun(day, day.prices, model, end)
        return Curve(model.with_quotes(day.prices, end), day)
    last = str(np.datetime64(end, "D") - 1)[:7]
    useful = day.only(_useful({**day.prices, **day.balances}, model, last).__contains__)
    met = {p: x for p, x in useful.traded.items() if p.first <= last and _is_live(p, model)}
    if not any(p.first <= last and _is_live(p, model) for p in (*useful.prices, *useful.balances)):
        raise InputError(
            f"no quote is for the horizon, {model.start} to {end}; there are {named(day.prices)}: "
            "import quotes for those months, or sample without quotes"
        )
    monthly = _monthly(useful, replace(model, shifts={}), history)
    monthly = {month: price for month, price in monthly.items() if month.first <= last}
    _name_gaps(monthly, model, end)
    _name_begun(day, monthly, model, end)
    for overruled in contradictions(useful.traded, model.zone):
        progress.notice(f"{overruled}; the shorter products win")
        met.pop(overruled.product, None)
    return Curve(model.with_quotes(monthly, end), QuoteDay(day.date, met))


def _is_live(product: Product, model: FittedModel) -> bool:
    return delivery_hours(product, model.zone, model.start) > 0


def _is_planned(month: Product, model: FittedModel, end: date) -> bool:
    return _is_live(month, model) and end_of(month) <= end


def _useful(quotes: Quotes, model: FittedModel, last: str) -> Quotes:
    """The quotes that bear on the months up to `last`: theirs, and those that overlap these."""
    for name in sorted({product.component for product in quotes} - {*model.components}):
        progress.notice(f"the scenarios have no {name}, so its quotes are left out: add --{name}")
    useful = {}
    for product, price in sorted(quotes.items()):
        if product.first <= last and product.component in model.components:
            useful[product], last = price, max(last, product.last)
    return useful


def _monthly(day: QuoteDay, model: FittedModel, history: History) -> Quotes:
    """Shaped by the model, also beyond the horizon. Power's shape follows the quoted fuels."""
    end = max(map(end_of, (*day.prices, *day.balances)))
    grid, real = Grid.between(model.start, end, model.zone), real_prices(history.series)
    monthly: dict[Product, float] = {}
    for name in ("gas", "co2", "spot"):
        if not (own := {p for p in (*day.prices, *day.balances) if p.component == name}):
            continue
        expected = model.expected_prices(end, name)
        months = deliveries(grid, {product.profile for product in own})
        shape = {month.product: float(month.mean(expected)) for month in months}
        found = day.only(own.__contains__).monthly(model.zone, model.start, real, shape)
        if found and name != "spot":
            numbers = np.array([month.first for month in found], "datetime64[M]").astype(np.int64)
            ratios = [price / shape[month] for month, price in found.items()]
            factor = np.interp(grid.months.astype(np.int64), numbers, ratios)
            model = replace(model, shifts={**model.shifts, name: QuoteShift(factor)})
        monthly |= found
    return monthly


def _name_begun(day: QuoteDay, monthly: Quotes, model: FittedModel, end: date) -> None:
    now = model.start.isoformat()[:7]
    monthly = {month: x for month, x in monthly.items() if _is_planned(month, model, end)}
    begun = {m: x for m, x in monthly.items() if m.first == now and m.profile != "co2"}
    if not begun or model.start.day == 1:
        return
    covered = {month for product in (*day.prices, *day.balances) for month in product.months}
    if day.date is None and (undated := {m: x for m, x in begun.items() if m in covered}):
        progress.notice(
            f"delivery has begun for {named(undated)}: an undated quote is taken as the price of "
            "the remaining hours; for an exchange's price, import it with --date"
        )
        begun = {month: x for month, x in begun.items() if month not in undated}
    if begun:
        listed = ", ".join(f"{price:.2f} for {month}" for month, price in begun.items())
        is_real = any(month.profile == "gas" and month not in day.balances for month in begun)
        gas = (
            "; gas has no balance-of-month quote, and takes its last real price" if is_real else ""
        )
        progress.notice(f"delivery has begun: the quotes put the remaining hours at {listed}{gas}")


def _name_gaps(monthly: Quotes, model: FittedModel, end: date) -> None:
    """Name the months that have only one of base and peak."""
    for have, lack in permutations(POWER):
        others = [replace(month, profile=lack) for month in monthly if month.profile == have]
        if months := [m.first for m in others if m not in monthly and _is_planned(m, model, end)]:
            listed = (
                ", ".join(months) if len(months) < 5 else f"{len(months)} months from {months[0]}"
            )
            progress.notice(f"no {lack} quote for {listed}: the model's {lack} moves with {have}")
