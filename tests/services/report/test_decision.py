from dataclasses import replace

import numpy as np
import pytest

from hedgetree.services.domain.products import Order, Product, Trade
from hedgetree.services.report import Report, render
from hedgetree.services.report.bundles import Clock
from hedgetree.services.report.content import Evaluation, Outcome, Ranking, Result, Run
from support.report_cases import Page

BASE, PEAK = Product.monthly("2025-02", "base"), Product.monthly("2025-02", "peak")


def outcome(shortfall, lowest_cash=0.0):
    interval = (0.9 * shortfall, 1.1 * shortfall)
    return Outcome(5e6, shortfall, interval, lowest_cash, 0.0, np.linspace(4e6, 6e6, 400))


def run_with(shortfall=4e5, number=1, lowest_cash=0.0, **changes):
    outcomes = {"plan": outcome(shortfall, lowest_cash)}
    outcomes |= {"volume": outcome(5e5), "unhedged": outcome(3e6)}
    ratio = shortfall / 5e5
    ratios = ratio, (ratio - 0.05, ratio + 0.05)
    chances = np.full(400, 1 / 400)
    evaluation = Evaluation(
        1, "s@1", chances, 1, True, True, outcomes, *ratios, 0.0, shortfall > 5e5 + 1
    )
    trades = Trade(BASE, 25.0, 25.0, 80.0), Trade(PEAK, -7.5, -7.5, 95.5)
    sheet = [
        Order(product, trade, price, 0.0, position).row()
        | {"volume": volume, "price_source": "model"}
        for (product, trade, position, price), volume in zip(trades, (30.0, 0.0), strict=True)
    ]
    return Run(
        *(number, "tree", "optimal", "t@1", "p@1", Clock(3, None, "UTC"), "avar", "words", 0.05),
        *(0.9, "someone", "2025-01-01T00:00:00Z", {}),
        has_futures=True,
        result=Result(5.1e6, -5.1e6, 0.0, trades, {}, sheet),
        evaluation=replace(evaluation, **changes),
    )


def first_screen(*runs):
    rankings = (Ranking(runs),) if runs[0].evaluation else ()
    return Page(render(Report(runs, "2025-01-01T00:00:00Z", 1, "ab", rankings))).first_screen


def test_the_best_run_is_recommended_with_its_reason_trades_and_risk():
    text = first_screen(run_with(), run_with(9e5, number=2))
    assert "Recommended: run 1 (tree, AVaR)" in text
    assert "400 fresh scenarios, 500 k EUR ahead of run 2" in text
    assert "100 k EUR ahead of the volume hedge." in text
    assert "Feb 2025 buy 25.0 80.00 0.0 25.0 buy 30.0 Peak" in text
    assert "Feb 2025 sell 7.5 95.50 0.0 -7.5 –" in text.replace("−", "-")
    assert "What to expect 5.00 M EUR" in text
    assert "How bad it can get 4.60 M EUR" in text


@pytest.mark.parametrize(
    ("changes", "words", "is_recommended"),
    [
        ({"shortfall": 7e5}, "The volume hedge does better than the best plan", False),
        ({"shortfall": 4e6}, "no hedge at all keeps 1.00 M EUR more", False),
        ({"is_fresh": False}, "The scenarios are not fresh", False),
        ({"shortfall": 5e5 + 1e-6}, "level with the volume hedge", True),
        ({"shortfall": 4.9e5}, "may be sampling noise", True),
        ({"is_whole_plan": False}, "Only today's trades were evaluated", True),
        ({"lowest_cash": -2e6}, "needs credit: on the way, cash falls to −2.00 M EUR", True),
        ({"unmet_heat": 12.0}, "cannot deliver 12.0 MWh", True),
    ],
)
def test_doubts_are_said_on_the_first_screen(changes, words, is_recommended):
    text = first_screen(run_with(**changes))
    assert words in text
    assert ("Recommended" in text) == ("hedge approve" in text) == is_recommended


def test_the_price_of_doing_without_credit_is_named():
    text = first_screen(run_with(lowest_cash=-2e6), run_with(9e5, number=2))
    assert "Run 2 needs none, but has a shortfall of 900 k EUR." in text


def test_a_trees_own_risk_is_never_given_as_the_real_one():
    text = first_screen(replace(run_with(), evaluation=None))
    assert "is not evaluated: its real risk is unknown" in text
    assert "How bad it can get Not measured" in text


@pytest.mark.parametrize(
    ("sources", "words"),
    [
        (("model", "model"), "Prices are model prices"),
        (("curve", "curve"), "shaped from quotes by the model, not quotes"),
        (("quote", "model"), "buy 25.0 80.00* 0.0"),
        (("quote", "quote"), "Prices are the imported market quotes"),
    ],
)
def test_the_page_says_whose_prices_they_are(sources, words):
    run = run_with()
    sheet = [row | {"price_source": s} for row, s in zip(run.result.orders, sources, strict=True)]
    assert words in first_screen(replace(run, result=replace(run.result, orders=sheet)))


def test_a_sheet_without_own_orders_claims_no_source_of_prices():
    run = run_with()
    idle = {"trade": 0.0, "after": None, "price_source": None, "volume": 2.0}
    result = replace(run.result, orders=[run.result.orders[0] | idle])
    text = first_screen(replace(run, result=result))
    assert "(80.00) 0.0 – buy 2 " in text
    assert "model prices" not in text
