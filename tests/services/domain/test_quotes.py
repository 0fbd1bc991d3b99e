from datetime import date

import numpy as np
import pytest
from scipy.optimize import minimize

from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.grid import Grid
from hedgetree.services.domain.products import Product
from hedgetree.services.domain.quotes import (
    QuoteDay,
    QuoteHistory,
    _shaped,
    contradictions,
    delivery_hours,
    independent,
)
from hedgetree.services.domain.real_prices import real_prices
from hedgetree.services.domain.series import Series
from hedgetree.services.files.quotes.labels import parse_product

ZONE = "Europe/Berlin"


def monthly_prices(quotes, zone, shape=None):
    return _shaped(independent(quotes, zone), zone, shape, None)


def quoted(profile="base", **prices):
    return {parse_product(label, profile): price for label, price in prices.items()}


def month(label, profile="base"):
    return parse_product(label, profile)


def mean(prices, product):
    hours = [delivery_hours(m, ZONE) for m in product.months]
    return np.average([prices[m] for m in product.months], weights=hours)


def spot(start, end, price):
    times = Grid.between(start, end, ZONE).times
    return real_prices(
        {"spot": Series(times, np.full(len(times), 3600), np.full(len(times), price))}
    )


def test_delivery_hours():
    assert [delivery_hours(month("2020-03", p), ZONE) for p in ("base", "peak")] == [743, 264]
    assert delivery_hours(month("2020-03"), ZONE, date(2020, 3, 30)) == 48


def test_what_shorter_products_leave_open_is_flat():
    prices = monthly_prices(quoted(Q127=100, Q327=70, Cal27=85), ZONE)
    assert [prices[month(m)] for m in ("Feb27", "May27", "Nov27")] == pytest.approx(
        [100, 85.167312, 85.167312]
    )
    prices = monthly_prices(quoted(Jan27=101, Feb27=99, Q127=96, Jun27=50), ZONE)
    assert list(prices.values()) == pytest.approx([101, 99, 88.279946, 50])


def test_the_shape_changes_least_by_an_independent_solver():
    quotes = quoted(Win27=110, Cal28=90, Jul28=60)
    months = month("Oct27..Dec28").months
    shape = np.random.default_rng(0).uniform(30, 60, len(months))
    weights = shape * [delivery_hours(m, ZONE) for m in months]
    best = minimize(
        lambda x: np.average((x[1:] - x[0]) ** 2, weights=weights),
        np.full(len(months) + 1, 2.0),
        constraints={
            "type": "eq",
            "fun": lambda x: [
                mean(dict(zip(months, shape * x[1:], strict=True)), p) - q
                for p, q in quotes.items()
            ],
        },
        tol=1e-12,
    )
    found = monthly_prices(quotes, ZONE, dict(zip(months, shape, strict=True)))
    assert list(found.values()) == pytest.approx(shape * best.x[1:], abs=1e-3)


def test_a_peak_quarter_follows_its_base_months():
    quotes = quoted(Jan27=200, Feb27=100, Mar27=100) | quoted("peak", Q127=150)
    shape = dict.fromkeys([*month("Q127").months, *month("Q127", "peak").months], 80)
    prices = monthly_prices(quotes, ZONE, shape)
    assert prices[month("Jan27", "peak")] == pytest.approx(2 * prices[month("Feb27", "peak")])


def test_contradictions():
    months = quoted(Jan27=100, Feb27=100, Mar27=100)
    assert not contradictions(months | quoted(Q127=100.01), ZONE)
    assert monthly_prices(months | quoted(Q127=100.9), ZONE) == months
    with pytest.raises(InputError, match=r"2027-Q1 base is quoted at 102.00, but .* 100.00"):
        monthly_prices(months | quoted(Q127=102), ZONE)
    (found,) = contradictions(quoted(Q127=80, Sum27=80, Win27=80, Q128=80, Cal27=90), ZONE)
    assert (found.product.label, found.implied) == ("2027", pytest.approx(80))


def test_the_choice_of_day(caplog):
    history = QuoteHistory({date(2026, 11, d): quoted(Cal27=d) for d in (12, 13, 16)})
    assert history.before(date(2026, 11, 16)).date == date(2026, 11, 13)
    assert history.up_to(date(2026, 11, 16)).date == date(2026, 11, 16)
    assert not caplog.text
    assert history.before(date(2026, 12, 16)).prices == quoted(Cal27=16)
    assert "stale" in caplog.text
    with pytest.raises(InputError, match="begin on 2026-11-12"):
        history.before(date(2026, 11, 12))
    assert QuoteHistory({None: quoted(Cal27=1)}).before(date(2000, 1, 1)).date is None
    QuoteHistory({None: quoted(Oct26=1, Cal27=1)}).before(date(2026, 11, 16))
    assert "may be stale: the delivery of 2026-10 base is over" in caplog.text


def test_a_dated_quote_includes_the_days_delivered(caplog):
    today, real = date(2022, 12, 23), spot(date(2022, 12, 1), date(2023, 1, 1), 347.0)
    quotes = quoted(Dec22=266, Nov22=170) | quoted("peak", Dec22=300) | quoted("co2", Dec22=90)
    found = QuoteDay(date(2022, 12, 22), quotes).monthly(ZONE, today, real)
    assert list(found.values()) == pytest.approx([68, (22 * 300 - 16 * 347) / 6, 90])
    assert list(QuoteDay(None, quotes).monthly(ZONE, today, real).values()) == [266, 300, 90]
    stale = QuoteDay(date(2022, 11, 30), quoted(Dec22=266)).monthly(ZONE, today, real)
    assert stale == quoted(Dec22=266)
    assert not caplog.text


def test_delivered_hours_without_a_real_price_are_named(caplog):
    real = spot(date(2022, 12, 1), date(2022, 12, 21), 300.0)
    found = QuoteDay(date(2022, 12, 22), quoted(Dec22=266)).monthly(ZONE, date(2022, 12, 23), real)
    assert found[month("Dec22")] == pytest.approx((31 * 266 - 20 * 300) / 11)
    assert "48 delivered hours" in caplog.text


def test_a_day_without_a_fuel_price_takes_the_last_one_for_two_months_at_most(caplog):
    times = Grid.between(date(2026, 11, 12), date(2027, 1, 16), ZONE).times
    real = real_prices({"gas": Series(times[[24]], np.array([86400]), np.array([30.0]))})
    np.testing.assert_equal(real("gas", times[: 24 * 9])[::24], [np.nan, *[30] * 8])
    assert not caplog.text
    np.testing.assert_equal(real("gas", times)[::24], [np.nan, *[30] * 63, np.nan])
    assert "no price for over a week after 2026-11-13" in caplog.text


def test_gas_has_no_quote_that_averages_delivered_days():
    times = Grid.between(date(2026, 11, 1), date(2026, 11, 26), ZONE).times[::24]
    real = real_prices({"gas": Series(times, np.full(25, 86400), np.arange(16.0, 41))})
    frozen, today = quoted("gas", Q426=20, Nov26=33, Dec26=45), date(2026, 11, 26)
    assert QuoteDay(today, frozen).monthly(ZONE, today, real) == quoted("gas", Nov26=40, Dec26=45)
    balanced = QuoteDay(today, frozen, quoted("gas", Nov26=50))
    assert balanced.monthly(ZONE, today, real) == quoted("gas", Nov26=50, Dec26=45)
    undated = quoted("gas", Nov26=33, Dec26=45)
    assert QuoteDay(None, undated).monthly(ZONE, today, real) == undated


def test_a_gas_month_stands_at_its_last_settlement_until_it_begins():
    days = {2: {"Nov26": 1}, 28: {"Nov26": 33, "Dec26": 40}, 30: {"Dec26": 41}, 12: {"Dec26": 9}}
    history = QuoteHistory({date(2026, 10, d): quoted("gas", **own) for d, own in days.items()})
    assert history.before(date(2026, 10, 31)).prices == quoted("gas", Nov26=33, Dec26=41)
    assert history.up_to(date(2026, 10, 12)).prices == quoted("gas", Dec26=9)


def test_a_plan_takes_an_expired_contract_at_its_last_settlement():
    this, following = (Product.labelled(year, "co2") for year in ("2026", "2027"))
    history = QuoteHistory(
        {date(2026, 12, 14): {this: 88, following: 90}, date(2026, 12, 21): {following: 95}}
    )
    assert history.before(date(2026, 12, 22)).prices == {this: 88, following: 95}
    assert this not in history.before(date(2027, 1, 4)).prices
