import pickle
from dataclasses import replace
from datetime import date, timedelta
from functools import cache

import numpy as np
import pytest

from hedgetree.services.domain import calendar
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.products import Product
from hedgetree.services.domain.quotes import QuoteHistory
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.policies import volume as baselines
from hedgetree.services.policies.backtest import Backtest, BacktestSettings, Span
from hedgetree.services.scenarios.sampling import synthetic_history
from support.hedging_cases import ZONE, changed, history, only, portfolio

FREE = {"fee": 0, "initial_margin": 0, "limit_mw": 200}
RETAILER = portfolio(
    futures=FREE, without=["chp"], boiler={"heat_max": 200, "cost": 45}, initial_cash=0
)
SPAN = Span(date(2023, 3, 1), date(2023, 5, 1))
MARCH, APRIL = (Product.monthly(month, "base") for month in ("2023-03", "2023-04"))
HOURS = calendar.horizon(*SPAN, ZONE)


@pytest.fixture(autouse=True)
def few_baseline_paths(monkeypatch):
    monkeypatch.setattr(baselines, "MODEL_PATHS", 40)


def backtest(past=None, assets=RETAILER, quotes=None, **settings):
    settings = BacktestSettings(**{"count": 30, "leaves": 2} | settings)
    return Backtest(past or history(), assets, RiskSpec(), settings, quotes)


def dearer(series, since, amount):
    is_late = series.times >= calendar.local_midnight(since, ZONE)
    return replace(series, values=series.values + amount * is_late)


@pytest.mark.parametrize("method", ["rule", "tree"])
def test_a_plan_settles_on_what_really_happened(method):
    found = pickle.loads(pickle.dumps(backtest(method=method).at(SPAN)))
    spot, load, heat = history().on(HOURS, ZONE)
    wealth = np.cumsum((150 - spot) * load + (24 - 45) * heat)
    unhedged = found.strategies["unhedged"]
    assert (unhedged.realised_wealth, unhedged.lowest_cash) == pytest.approx(
        (wealth[-1], wealth.min())
    )
    assert unhedged.largest_margin_call == 0 < found.strategies["plan"].largest_margin_call
    assert unhedged.low < unhedged.expected_wealth < unhedged.high
    assert found.realised_price == pytest.approx(spot.mean())
    assert {row.months for row in found.coverage} == {2}


def test_nothing_from_the_origin_on_changes_what_was_planned_or_stated():
    past = synthetic_history(date(2022, 1, 1), SPAN.end, 3, fuels=True, shares=True)
    fired = portfolio(
        chp={"power_cost": 3, "gas_per_power": 1.9, "gas_per_heat": 0.3},
        boiler={"heat_max": 200, "cost": 1, "gas_per_heat": 1.1},
        gas={"emissions": 0.18},
        futures={"gas": {"limit_mw": 300}, "co2": {}},
        renewables=[{"name": "park", "component": "wind", "mw": 20, "price": 60}],
    )
    other = changed(
        past, lambda one: dearer(one, SPAN.origin, 30), ["spot", "load", "heat", "gas", "co2"]
    )
    one, two = (backtest(each, fired).at(SPAN) for each in (past, other))
    assert {order.product.profile for order in one.orders} >= {"base", "gas", "co2"}
    assert (one.orders, one.expected_price) == (two.orders, two.expected_price)
    for name, a in one.strategies.items():
        b = two.strategies[name]
        assert (a.expected_wealth, a.low, a.high) == (b.expected_wealth, b.low, b.high)
    assert two.strategies["unhedged"].rank == 0
    assert {row.component for row in two.coverage} == set(past.series)


@cache
def quoted(mid_march=None, on_the_origin=None, method="rule"):
    days = {SPAN.origin - timedelta(1): {MARCH: 120.0, APRIL: 130.0}}
    days |= {date(2023, 3, 14): {APRIL: mid_march}} if mid_march else {}
    days |= {SPAN.origin: {MARCH: on_the_origin}} if on_the_origin else {}
    return backtest(quotes=QuoteHistory(days), hold=True, method=method).at(SPAN)


@pytest.mark.parametrize("method", ["rule", "tree"])
def test_held_first_trades_earn_the_real_price_less_the_quote(method):
    found, spot = quoted(method=method), history().on(HOURS, ZONE)[0]
    local = calendar.to_local(HOURS, ZONE)
    days = local.astype("datetime64[D]")
    hour = (local - days) // calendar.HOUR
    profiles = {"base": True, "peak": np.is_busday(days) & (hour >= 8) & (hour < 20)}
    gains = 0
    for product, trade, price, *_ in found.orders:
        hours = profiles[product.profile] & (
            local.astype("datetime64[M]") == np.datetime64(product.first)
        )
        gains += trade * (spot[hours] - price).sum()
    plan, unhedged = (found.strategies[name].realised_wealth for name in ("plan", "unhedged"))
    assert plan - unhedged == pytest.approx(gains)
    assert gains


def test_a_plan_knows_only_the_quotes_from_before_its_origin():
    prices = {order.product: order.price for order in quoted().orders}
    assert (prices[MARCH], prices[APRIL]) == pytest.approx((120, 130))
    assert quoted(on_the_origin=500.0).orders == quoted().orders


def test_a_later_quote_calls_for_margin_and_leaves_the_end_alone():
    calm, crash = (each.strategies["plan"] for each in (quoted(), quoted(1.0)))
    assert crash.realised_wealth == pytest.approx(calm.realised_wealth)
    assert crash.largest_margin_call > calm.largest_margin_call


def test_origins_whose_months_are_not_over_are_left_out(caplog):
    spans = backtest(every="month").spans([2023, 2024])
    assert (len(spans), spans[-1]) == (19, (date(2024, 7, 1), date(2025, 1, 1)))
    assert "from 2024-08-01 on are left out" in caplog.text
    assert [span.months for span in backtest(every="quarter").spans([2024])] == [3] * 4


def with_gap():
    gap = np.datetime64("2024-06-01", "s")
    return changed(history(), lambda one: only(one, one.times != gap), ["load"])


@pytest.mark.parametrize(
    ("year", "changes", "message"),
    [
        (2025, dict, "2025 cannot be settled"),
        (2022, dict, "no history"),
        (24, dict, "four digits"),
        (2024, lambda: {"past": with_gap()}, "load history has gaps"),
        (2024, lambda: {"assets": portfolio({"gas_per_power": 2}, gas={"emissions": 0})}, "--gas"),
        (2023, lambda: {"quotes": QuoteHistory({None: {MARCH: 1}})}, "have no date"),
        (2024, lambda: {"quotes": QuoteHistory({SPAN.origin: {APRIL: 1}})}, "no origin from"),
    ],
)
def test_bad_input_shows_before_any_plan_is_made(year, changes, message):
    test = backtest(every="month", **changes())
    with pytest.raises(InputError, match=message):
        test.check(test.spans([year]))
