"""Today and delivery are different things."""

from datetime import date

import numpy as np
import pytest

from hedgetree.services.assets.exchange import Exchange
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.grid import Grid
from hedgetree.services.domain.mandate import Forward, Mandate
from hedgetree.services.domain.products import Product
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.policies.comparison import evaluate_fresh
from hedgetree.services.policies.rule.fitting import solve_rule
from hedgetree.services.policies.tree.problem import PortfolioProblem
from hedgetree.services.policies.volume import baseline
from hedgetree.services.scenarios.reduction import TreeSpec, build_tree
from hedgetree.services.simulation.operations import operate
from support.hedging_cases import ZONE, fuel_model, fuel_sample, gas_fired
from support.portfolio_cases import market_tree, paths_of, utility

AVAR, NEUTRAL = RiskSpec(), RiskSpec(measure="neutral")
NEW_YEAR = date(2024, 1, 1)
DECEMBER, FEBRUARY = Product.monthly("2023-12", "base"), Product.monthly("2025-02", "base")
TREE = market_tree(splits=(30, 200))
TRADER = {"chp": None, "boiler": None, "contracts": None, "sales": {"heat_price": 0}}


def test_only_the_business_of_the_delivery_counts_but_margin_calls_come_from_today():
    portfolio = utility(**TRADER).under(Mandate(("2025-02", "2025-02")))
    february = FEBRUARY.weights(Grid.of(TREE.times, ZONE))
    margin = TREE.component("load") * (95 - TREE.component("spot")) * february[TREE.step]
    neutral = PortfolioProblem(TREE, portfolio).solve(NEUTRAL)
    assert neutral.expected_wealth == pytest.approx(50_000 + TREE.probability @ margin)
    simulated = operate(portfolio, paths_of(TREE)).wealth({})
    assert simulated == pytest.approx(neutral.wealth[TREE.paths])
    hedged = PortfolioProblem(TREE, portfolio).solve(AVAR)
    assert np.ptp(hedged.wealth[TREE.paths[:, february.argmax() - 1]]) > 100_000


def test_a_delivery_beyond_the_horizon_is_refused_and_of_one_under_way_the_rest_counts():
    grid = Grid.of(TREE.times, ZONE)
    assert Mandate(("2024-10", "2025-02")).steps(grid) == slice(0, len(grid))
    for months in (("2025-01", "2025-12"), ("2024-01", "2024-12")):
        with pytest.raises(InputError, match=r"--delivery is 202\d, but the horizon has only"):
            Mandate(months).steps(grid)


def test_a_forward_is_paid_at_delivery_without_margin_and_lowers_the_hedge():
    plain = utility(**TRADER)
    bought = plain.under(Mandate(forwards={FEBRUARY: Forward(10, 10 * 70)}))
    hours = FEBRUARY.weights(Grid.of(TREE.times, ZONE))
    gains = (10 * (TREE.component("spot") - 70) * hours[TREE.step])[TREE.paths].cumsum(axis=1)
    before, after = (PortfolioProblem(TREE, each) for each in (plain, bought))
    wealth = after.solve(NEUTRAL).wealth - before.solve(NEUTRAL).wealth
    assert wealth[TREE.paths] == pytest.approx(gains, abs=1e-4)
    assert before.volume_hedge()[FEBRUARY] - after.volume_hedge()[FEBRUARY] == pytest.approx(10)


def test_a_rule_hedges_the_rest_of_this_month_with_the_next_only_on_request():
    sample, portfolio = fuel_sample(400, NEW_YEAR), gas_fired()
    volume = baseline(sample, portfolio).positions[DECEMBER]
    own, proxy = (
        solve_rule(sample, portfolio.under(Mandate(proxy=wanted)), AVAR) for wanted in (False, True)
    )
    assert 0.7 < own.rule.first_positions[DECEMBER] / volume < 1.15
    assert proxy.risk < own.risk
    [found] = evaluate_fresh([(own.rule, AVAR)], portfolio, fuel_model(), NEW_YEAR, 200, 1)
    assert found.uncovered.periods == ["2023-11-16 to 2023-11-30"]
    assert found.uncovered.covered_shortfall < 0.8 * found.strategies["plan"].shortfall


def test_a_tree_plan_that_leans_on_a_proxy_says_so():
    tree, _ = build_tree(fuel_sample(400, NEW_YEAR).scenarios, TreeSpec(leaves=4))
    [caution] = PortfolioProblem(tree, gas_fired()).solve(AVAR).cautions
    assert "proxy hedge" in caution
    assert "2023-11-16 to 2023-11-30" in caution
    december = gas_fired().under(Mandate(("2023-12", "2023-12")))
    assert PortfolioProblem(tree, december).solve(AVAR).cautions == ()
    assert PortfolioProblem(tree, gas_fired()).solve(NEUTRAL).cautions == ()


def test_a_corridor_holds_for_futures_and_forwards_together():
    portfolio = utility(**TRADER, futures={"hedge_ratio": [0.5, 0.6]})
    need = PortfolioProblem(TREE, portfolio).volume_hedge()[FEBRUARY]
    bought = portfolio.under(Mandate(forwards={FEBRUARY: Forward(30, 30 * 70)}))
    futures = PortfolioProblem(TREE, bought).solve(AVAR).futures[FEBRUARY].position[0]
    assert 0.5 - 1e-6 < (futures + 30) / need < 0.6 + 1e-6


def test_fuel_for_a_month_without_power_futures_stands_in_for_nothing():
    sample, quarter = fuel_sample(200, date(2024, 4, 1)), Product.monthly("2024-02", "base")
    portfolio = gas_fired(quarters=1)
    alone, with_gap = (
        solve_rule(sample, portfolio.under(Mandate((first, "2024-03"))), AVAR).rule.first_positions
        for first in ("2024-01", "2023-12")
    )
    assert with_gap[quarter] == pytest.approx(alone[quarter], rel=0.02)
    gas = Product.monthly("2023-12", "gas")
    assert with_gap[gas] == pytest.approx(baseline(sample, portfolio).positions[gas])


def test_what_the_book_holds_outside_the_delivery_is_named(caplog):
    forwards = {DECEMBER: Forward(5, 400)}
    portfolio = gas_fired().under(Mandate(("2024-01", "2024-03"), forwards=forwards))
    exchange = Exchange.of(portfolio, Grid.of(fuel_sample().scenarios.times, ZONE))
    exchange.check({Product.monthly("2024-09", "co2"): 3})
    assert "leaves out the positions held in 2023-12 base, 2024-09 co2" in caplog.text
    assert "import them with --hedge" in caplog.text
