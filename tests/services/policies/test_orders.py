"""Whole lots of listed products: today's orders, and the later trades of trees and rules."""

from datetime import date
from functools import cache
from itertools import product as combinations

import numpy as np
import pytest

from hedgetree.services.assets.exchange import Exchange
from hedgetree.services.domain import calendar
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.grid import Grid
from hedgetree.services.domain.mandate import Mandate
from hedgetree.services.domain.products import Product
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.policies.comparison import evaluate_fresh
from hedgetree.services.policies.orders import orders, place
from hedgetree.services.policies.rule.fitting import replay_rule, solve_rule
from hedgetree.services.policies.tree.problem import PortfolioProblem
from hedgetree.services.policies.volume import as_traded, corridor, today
from hedgetree.services.scenarios.reduction import TreeSpec, build_tree
from hedgetree.services.simulation.market import markets
from support.hedging_cases import NEXT_JULY, NOVEMBER, ZONE, fuel_model, fuel_sample, gas_fired

AVAR = RiskSpec()
LOTS = {"months": 2, "quarters": 2, "lot_mw": 1}
HALF_YEAR = Mandate(("2024-01", "2024-06"))
APRIL_LISTED = dict.fromkeys(("base", "peak"), np.datetime64("2024-02-01"))
APRIL_LISTED["gas"] = np.datetime64("2024-01-31")


def exchange(portfolio, end=date(2026, 1, 1)):
    return Exchange.of(portfolio, Grid.of(calendar.horizon(NOVEMBER, end, ZONE), ZONE))


def by_month(found):
    """What orders in MW add up to."""
    total = {}
    for order in (each for each in found if each.product.profile != "co2"):
        for month in order.product.months:
            total[month] = total.get(month, 0) + order.trade
    return total


def test_the_listing_has_the_next_products_that_lie_in_the_horizon():
    listed = exchange(gas_fired({"months": 3, "quarters": 2, "seasons": 2, "years": 3}))
    assert [p.label for p in listed.menu("gas", 0)] == [
        *("2023-12", "2024-01", "2024-02", "2024-Q1", "2024-Q2"),
        *("2024-SUM", "2024-WIN", "2024", "2025"),
    ]
    in_april = int(np.searchsorted(listed.grid.months, np.datetime64("2024-04")))
    assert [p.label for p in listed.menu("base", in_april)] == [
        *("2024-05", "2024-06", "2024-07", "2024-Q3", "2024-Q4"),
        *("2024-WIN", "2025-SUM", "2025"),
    ]


@pytest.mark.parametrize("seed", range(4))
def test_orders_are_whole_lots_that_add_up_to_the_positions_within_the_limits(seed):
    market = exchange(gas_fired({"months": 3, "quarters": 4, "years": 2, "lot_mw": 5}, limit_mw=42))
    random = np.random.default_rng(seed)
    wanted, held = (
        {p: random.uniform(low, high) * each.limit for p, each in market.tradable.items()}
        for low, high in ((-0.2, 1.3), (-0.3, 0.3))
    )
    placed = place(market, wanted, held)
    prices = {p: random.uniform(50, 100) for p in market.tradable}
    found = orders(market, placed, held, prices)
    traded = by_month(found)
    for month, each in market.tradable.items():
        assert abs(placed.positions[month]) <= each.limit + 1e-6
        if month.profile != "co2":
            assert placed.positions[month] == pytest.approx(held[month] + traded.get(month, 0))
    for order in found:
        months = [m for m in order.product.months if m in prices]
        hours = np.array([m.weights(market.grid).sum() for m in months])
        assert order.price == pytest.approx(np.average([prices[m] for m in months], weights=hours))
        if order.product.profile == "co2":
            assert order.trade % 1000 == 0
            assert hours @ [placed.positions[m] - held[m] for m in months] == pytest.approx(
                order.trade
            )
        else:
            assert order.trade % 5 == 0
            assert order.product in market.menu(order.product.profile, 0)


def test_no_other_whole_lots_come_nearer():
    market = exchange(gas_fired({"months": 2, "quarters": 1, "lot_mw": 2}), date(2024, 4, 1))
    months = [each.delivery for each in market.profiles["base"]]
    wanted, hours = np.array([3.2, 7.7, 1.1, 1.1]), np.array([each.hours for each in months])
    placed = place(market, {m.product: mw for m, mw in zip(months, wanted, strict=True)}, {})
    every = np.array(list(combinations(range(-10, 11, 2), repeat=3)))
    reached = every @ np.array(list(market.menu("base", 0).values()))
    best = reached[(np.abs(reached - wanted) @ hours).argmin()]
    assert [placed.positions[each.product] for each in months] == best.tolist()


def test_a_corridor_that_no_lot_fits_is_refused():
    market = exchange(gas_fired({"lot_mw": 10}), date(2024, 1, 1))
    narrow = dict.fromkeys(market.tradable, (3.0, 4.0))
    with pytest.raises(InputError, match=r"no whole lots of the base products.*smaller lots"):
        place(market, dict.fromkeys(market.tradable, 3.5), {}, narrow)


@cache
def small_tree():
    return build_tree(fuel_sample().scenarios, TreeSpec(leaves=3))[0]


@pytest.mark.parametrize("corridor", [{}, {"hedge_ratio": [0.8, 1.2]}])
def test_a_tree_plan_trades_only_what_is_listed_and_replays(corridor):
    problem = PortfolioProblem(small_tree(), gas_fired(LOTS, **corridor).under(HALF_YEAR))
    solution = problem.solve(AVAR)
    assert all(order.trade == round(order.trade) for order in solution.orders)
    assert by_month(solution.orders) == pytest.approx(
        {t.product: t.trade for t in solution.trades if t.trade and t.product.profile != "co2"}
    )
    for profile in ("base", "peak", "gas"):
        april, may, june = (solution.futures[Product.monthly(f"2024-0{m}", profile)] for m in "456")
        times = problem.exchange.grid.local[small_tree().step[april.nodes]]
        early = np.count_nonzero(times < APRIL_LISTED[profile])
        assert april.trade[:early] == pytest.approx(may.trade[:early], abs=1e-5)
        assert april.trade[:early] == pytest.approx(june.trade[:early], abs=1e-5)
    replayed = problem.replay(AVAR, solution)
    assert replayed.feasible, replayed.worst
    assert replayed.objective == pytest.approx(solution.objective)


def test_the_shortcuts_find_the_whole_programs_optimum_under_a_listing():
    tree = build_tree(fuel_sample(20, date(2024, 4, 1)).scenarios, TreeSpec(leaves=3))[0]
    march = Mandate(("2024-01", "2024-03"))
    listed, free = (
        PortfolioProblem(tree, with_boiler_alone(gas_fired(listing)).under(march))
        for listing in ({"months": 1, "quarters": 1}, None)
    )
    objective = listed.solve(AVAR).objective
    assert objective == pytest.approx(listed.solve(AVAR, shortcuts=False).objective, rel=1e-7)
    assert objective > free.solve(AVAR).objective + 1


def with_boiler_alone(portfolio):
    """A boiler alone keeps the whole program small."""
    return type(portfolio).checked(
        portfolio.model_dump(exclude={"chp"}, exclude_defaults=True)
        | {"boiler": {"heat_max": 200, "cost": 1, "gas_per_heat": 1.15}}
    )


@cache
def rule_in(*listing):
    portfolio = gas_fired(dict(listing)).under(HALF_YEAR)
    return portfolio, solve_rule(fuel_sample(), portfolio, AVAR)


def test_a_rule_is_evaluated_and_replayed_as_it_is_ordered():
    portfolio, solution = rule_in(*LOTS.items())
    market = next(markets(portfolio, fuel_sample(4, seed=2)))
    holdings = solution.rule.holdings(market)
    for month, mw in by_month(solution.orders).items():
        assert mw == round(mw)
        assert holdings[month][0] == pytest.approx(mw)
    april, june = (holdings[Product.monthly(month, "gas")] for month in ("2024-04", "2024-06"))
    steps = market.exchange.tradable[Product.monthly("2024-04", "gas")].open_steps
    early = market.exchange.grid.local[steps] < APRIL_LISTED["gas"]
    assert april[early] == pytest.approx(june[: len(april)][early])
    assert np.ptp(april[-1] - june[len(april) - 1]) > 0
    checked = replay_rule(fuel_sample(), portfolio, AVAR, solution.rule)
    violation, objective = checked.violation, checked.result.objective
    assert violation < 1e-6
    assert objective == pytest.approx(solution.objective)

    fractions = {p: mw + 0.4 for p, mw in solution.rule.first_positions.items()}
    assert (
        replay_rule(fuel_sample(), portfolio, AVAR, solution.rule.starting(fractions)).violation
        > 0.3
    )


def test_the_volume_hedge_is_ordered_in_lots_too_and_buys_gas_and_co2():
    portfolio, solution = rule_in(*LOTS.items())
    [found] = evaluate_fresh([(solution.rule, AVAR)], portfolio, fuel_model(), NEXT_JULY, 100, 1)
    assert {order.product.profile for order in found.volume_orders} == {
        "base",
        "peak",
        "gas",
        "co2",
    }
    assert all(order.trade == round(order.trade) for order in found.volume_orders)
    gas = {p: mw for p, mw in found.need.items() if p.profile == "gas"}
    burnt, heat = (
        -sum(row[key] for row in found.assets if row[key] < 0) for key in ("gas", "heat")
    )
    hours = {p: p.weights(Grid.of(fuel_sample().scenarios.times, ZONE)).sum() for p in gas}
    assert sum(mw * hours[p] for p, mw in gas.items()) == pytest.approx(
        burnt - 0.3 * heat, rel=0.05
    )
    shortfall = {name: outcome.shortfall for name, outcome in found.strategies.items()}
    assert max(shortfall["plan"], shortfall["volume"]) < 0.2 * shortfall["unhedged"]


@pytest.mark.parametrize("ratios", [[1, 1], [0.9, 1]])
def test_the_volume_hedges_own_lots_fit_a_corridor_that_ends_there(ratios):
    market = exchange(gas_fired(LOTS, hedge_ratio=ratios), date(2024, 7, 1))
    random = np.random.default_rng(1)
    hedge = {p: random.uniform(0.2, 0.6) * each.limit for p, each in market.tradable.items()}
    own = place(market, hedge, {})
    allowed = today(corridor(market, hedge, {}))
    assert place(market, own.positions, {}, allowed).trades == own.trades


def test_the_volume_hedge_mends_its_rounding_when_a_rule_could():
    market = next(markets(gas_fired({"lot_mw": 50}), fuel_sample(4, seed=2)))
    january = Product.monthly("2024-01", "base")
    held = as_traded(market.exchange, {january: 70.0}, {}, {})[0].holdings(market)[january]
    days = market.exchange.grid.local[market.exchange.tradable[january].open_steps]
    assert held.ravel().tolist() == np.where(days < np.datetime64("2023-11-30"), 50, 70).tolist()


def test_what_no_listed_product_reaches_is_named(caplog):
    years = gas_fired({"years": 2}).under(Mandate(("2024-04", "2024-05")))
    exchange(years).check({})
    assert "2024-04, 2024-05 cannot be hedged in base, peak, gas" in caplog.text
    with pytest.raises(InputError, match="no product that is listed today has that month"):
        exchange(gas_fired({"months": 1})).check({Product.monthly("2024-05", "base"): 130})
