"""From a book, only what pays is ordered."""

from dataclasses import replace
from datetime import date
from functools import cache

import numpy as np
import pytest

from hedgetree.services.assets.exchange import Exchange
from hedgetree.services.domain.grid import Grid
from hedgetree.services.domain.mandate import Mandate
from hedgetree.services.domain.products import Product
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.policies.fewest import Stakes, fewest
from hedgetree.services.policies.orders import place
from hedgetree.services.policies.rule.fitting import solve_rule
from hedgetree.services.scenarios.sampling import sample
from support.hedging_cases import NOVEMBER, ZONE, fuel_model, fuel_sample, gas_fired

APRIL, AVAR = date(2024, 4, 1), RiskSpec(tail=0.1)
LOTS = {"months": 2, "quarters": 1, "lot_mw": 1}
BOOK = Mandate(("2024-01", "2024-03"), from_book=True)


def planned(seed, held, mandate=BOOK, risk=AVAR, **terms):
    portfolio = gas_fired(LOTS, **terms).under(mandate)
    return solve_rule(fuel_sample(300, APRIL, seed), portfolio, risk, held=held)


@cache
def booked():
    return planned(1, {}).rule.first_positions


def volume(positions):
    return sum(mw for product, mw in positions.items() if product.profile in ("base", "gas"))


def test_another_seed_orders_nothing_where_the_first_edition_did():
    again = planned(2, booked())
    assert (again.orders, again.gain) == ((), 0)
    assert planned(2, booked(), replace(BOOK, edition=1)).orders


def test_a_gap_is_closed_at_once_unless_the_fee_eats_its_gain():
    short = {product: 0.8 * mw for product, mw in booked().items()}
    closed = planned(2, short)
    lacking = volume(booked()) - volume(short)
    assert 0.7 < (volume(closed.rule.first_positions) - volume(short)) / lacking < 1.3
    assert closed.gain > 0
    dear = {"fee": 60, "gas": {"fee": 60, "limit_mw": 200} | LOTS, "co2": {"fee": 90}}
    assert planned(2, short, **dear).orders == ()


def test_what_a_limit_demands_is_ordered_although_it_gains_nothing():
    found = planned(2, booked(), limit_mw=30)
    assert found.gain < 0
    assert max(t.position for t in found.trades if t.product.profile == "base") == 30


def test_one_year_takes_the_place_of_four_quarters_unless_the_risk_differs():
    portfolio = gas_fired({"quarters": 4, "years": 1, "lot_mw": 1})
    grid = Grid.between(NOVEMBER, date(2025, 1, 1), ZONE)
    exchange = Exchange.of(portfolio.under(Mandate(("2024-01", "2024-12"))), grid)
    by_quarter = np.repeat([41, 40, 39, 41], 3)
    wanted = dict(zip(Product.labelled("2024", "base").months, by_quarter, strict=True))
    allowed = {product: each.room for product, each in exchange.tradable.items()}
    assert len(place(exchange, wanted, {}).trades) == 4

    def ordered(variance):
        stakes = Stakes(1e8 * np.eye(len(allowed)), variance, 0.01, 2.0)
        return fewest(exchange, wanted, {}, allowed, stakes).trades

    assert ordered(1e12) == {Product.labelled("2024", "base"): 40}
    assert len(ordered(1e9)) == 4


def test_after_their_last_trading_day_products_are_not_ordered_and_nothing_stands_in(caplog):
    paths = sample(fuel_model(date(2023, 12, 29)), APRIL, 100, 1)
    listed = gas_fired({"months": 3, "quarters": 1, "lot_mw": 1})
    now, released = (
        solve_rule(paths, listed.under(Mandate(BOOK.delivery, edition=n)), AVAR) for n in (2, 1)
    )
    assert "2024-Q1 base" in {str(order.product) for order in released.orders}
    ordered = {str(order.product) for order in now.orders}
    assert {"2024-01 base", "2024-02 gas"} <= ordered
    assert not ordered & {"2024-Q1 base", "2024-Q1 gas", "2024-01 gas"}
    assert "2024-01 gas can no longer be traded" in caplog.text
    january = Product.monthly("2024-01", "base")
    positions = [each.rule.first_positions[january] for each in (now, released)]
    assert positions[0] == pytest.approx(positions[1], rel=0.25)
