from dataclasses import replace
from datetime import UTC, date, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from benchmarks.plain_pyomo import plain_objective
from hedgetree.services.domain.errors import FloorError, InputError
from hedgetree.services.domain.grid import Grid
from hedgetree.services.domain.products import Product, deliveries
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.policies.tree.problem import PortfolioProblem, solve_portfolio
from support.portfolio_cases import market_tree, utility

BASE, PEAK = Product.monthly("2025-02", "base"), Product.monthly("2025-02", "peak")
JANUARY = Product.monthly("2025-01", "base")
NEUTRAL = RiskSpec(measure="neutral")
TREE = market_tree(splits=(60, 300))


@pytest.mark.parametrize("seed", range(4))
def test_fair_prices_are_martingales_that_end_at_the_mean_spot_price(seed):
    tree = market_tree(seed)
    futures = solve_portfolio(tree, utility(), NEUTRAL).futures
    chances = tree.probability[tree.leaves]
    for delivery in deliveries(Grid.of(tree.times, tree.timezone))[2:]:
        path = futures[delivery.product]
        marks = tree.paths[:, np.unique(tree.step[path.nodes])]
        prices = path.price[np.searchsorted(path.nodes, marks)]
        drift = np.bincount(marks[:, :-1].ravel(), (chances[:, None] * np.diff(prices)).ravel())
        assert np.abs(drift).max() < 1e-10
        assert prices[:, -1] == pytest.approx(delivery.mean(tree.component("spot")[tree.paths]))


@pytest.mark.parametrize("shortcuts", [True, False])
@pytest.mark.parametrize("terms", [{}, {"fee": 0}, {"fee": 0, "initial_margin": 0}])
def test_a_neutral_plan_trades_nothing(terms, shortcuts):
    problem = PortfolioProblem(TREE, utility(futures=terms), {BASE: 7.0})
    solution = problem.solve(NEUTRAL, shortcuts=shortcuts)
    assert [(t.product, t.position) for t in solution.trades] == [(BASE, 7), (PEAK, 0)]
    assert not any(path.trade.any() for path in solution.futures.values())


@pytest.mark.parametrize("shortcuts", [True, False])
@pytest.mark.parametrize("terms", [{}, {"fee": 0, "initial_margin": 0}])
def test_a_hedge_that_could_wait_is_traded_today(terms, shortcuts):
    tree = market_tree(splits=(300,))
    solution = PortfolioProblem(tree, utility(futures=terms)).solve(RiskSpec(), shortcuts=shortcuts)
    assert max(abs(trade.trade) for trade in solution.trades) > 1
    assert not any(path.trade[1:].any() for path in solution.futures.values())


@pytest.mark.parametrize("measure", ["avar", "rho2"])
def test_held_positions_also_in_a_month_in_delivery(measure):
    held, risk = {JANUARY: -12.0, BASE: 25.0, PEAK: -3.5}, RiskSpec(measure=measure)
    solution = solve_portfolio(TREE, utility(), risk, held=held)
    assert solution.objective == pytest.approx(plain_objective(TREE, utility(), risk, held))
    assert not solution.futures[JANUARY].trade.any()
    for trade in solution.trades:
        assert trade.position - trade.trade == pytest.approx(held[trade.product])


def test_a_held_position_returns_its_margin_for_the_remaining_hours():
    without, holding = (
        solve_portfolio(TREE, utility(), NEUTRAL, held=held).expected_wealth
        for held in ({}, {JANUARY: 10.0})
    )
    assert holding - without == pytest.approx(10 * 4 * 5 * 24)


def test_holding_yesterdays_advice_leaves_nothing_to_trade():
    portfolio = utility(futures={"initial_margin": 0})
    held = {t.product: t.position for t in solve_portfolio(TREE, portfolio, RiskSpec()).trades}
    again = solve_portfolio(TREE, portfolio, RiskSpec(), held=held)
    assert any(held.values())
    assert [trade.trade for trade in again.trades] == [0, 0]


def test_a_position_above_the_limit_is_traded_down_today():
    held = {BASE: -75.0}
    solution = solve_portfolio(TREE, utility(), NEUTRAL, held=held)
    assert solution.trades[0][:3] == (BASE, 15, -60)
    assert solution.objective == pytest.approx(plain_objective(TREE, utility(), NEUTRAL, held))


@pytest.mark.parametrize("size", [1e-10, 1e4])
def test_the_unit_of_utility_does_not_change_the_plan(size):
    problem = PortfolioProblem(TREE, utility())
    middle = problem.solve(NEUTRAL).expected_wealth

    def solved(factor, limit=None):
        corners = ((0, 0), (middle, factor * middle), (2 * middle, 1.01 * factor * middle))
        return problem.solve(RiskSpec(measure="utility", weight=1, utility=corners, limit=limit))

    in_money = solved(1)
    assert solved(size).risk / size == pytest.approx(in_money.risk)
    limit = 0.999 * in_money.risk
    assert solved(size, size * limit).objective == pytest.approx(solved(1, limit).objective)


def test_a_position_outside_the_horizon_gets_a_notice(caplog):
    PortfolioProblem(TREE, utility(), {Product.monthly("2025-06", "peak"): 5.0})
    assert "2025-06 peak" in caplog.text


@pytest.mark.parametrize("load", [1.0, 0.1], ids=["buyer", "seller"])
def test_a_corridor_keeps_positions_around_the_volume_hedge(load):
    tree = replace(TREE, values=TREE.values * [load, 1, 1])
    portfolio = utility(futures={"hedge_ratio": (0.9, 1.1)})
    problem = PortfolioProblem(tree, portfolio)
    solution = problem.solve(RiskSpec())
    assert solution.objective == pytest.approx(plain_objective(tree, portfolio, RiskSpec()))
    assert (problem.volume_hedge()[BASE] > 0) == (load == 1)
    for product, volume in problem.volume_hedge().items():
        ratios = solution.futures[product].position[: -len(tree.leaves)] / volume
        assert 0.9 - 1e-6 <= ratios.min() <= ratios.max() <= 1.1 + 1e-6


def test_a_horizon_without_a_whole_month_has_no_futures():
    tree = market_tree(end=date(2025, 2, 5))
    portfolio = utility(futures={"hedge_ratio": (0.9, 1.1)})
    assert solve_portfolio(tree, portfolio, RiskSpec()).trades == []


@pytest.mark.parametrize(
    ("futures", "held", "message"),
    [
        (None, {BASE: 1.0}, r"no \[futures\]"),
        ({}, {JANUARY: -61.0}, "-61 MW of 2025-01 base are held"),
        ({"limit_mw": 2, "hedge_ratio": (0.9, 1.1)}, {}, "outside futures.limit_mw = 2"),
    ],
)
def test_impossible_positions_are_refused(futures, held, message):
    with pytest.raises(InputError, match=message):
        PortfolioProblem(TREE, utility(futures=futures), held)


def futures_cash_by_the_clock(tree, terms, product, path, held):
    """One product's cash at each node, from its positions and the wall clock alone."""
    zone = ZoneInfo("Europe/Berlin")
    clock = [time.replace(tzinfo=UTC).astimezone(zone) for time in tree.times.tolist()]
    month = [t for t, now in enumerate(clock) if f"{now:%Y-%m}" == product.first]
    peak = [t for t in month if clock[t].weekday() < 5 and 8 <= clock[t].hour < 20]
    hours = peak if product.profile == "peak" else month
    trading = [
        t
        for t, now in enumerate(clock[: month[-1]])
        if now.weekday() < 5
        and now.hour == terms.trading_hour
        and now.date() not in terms.closing_days
    ]
    marks = sorted({0, *trading, month[-1]})
    assert np.unique(tree.step[path.nodes]).tolist() == marks
    assert not path.trade[tree.step[path.nodes] >= max(month[0], 1)].any()
    means = tree.component("spot")[tree.paths[:, hours]].mean(axis=1)
    positions, cash = dict(zip(path.nodes, path.position, strict=True)), np.zeros(tree.size)
    for nodes in tree.paths[:, marks]:
        before, last_price = held, None
        for step, node in zip(marks, nodes, strict=True):
            chances = tree.probability[tree.leaves] * (tree.paths[:, step] == node)
            price, now = np.average(means, weights=chances), positions[node]
            fee = terms.fee * abs(now - before) * (step < month[-1])
            margin = terms.initial_margin * (abs(now) - abs(before))
            cash[node] = len(hours) * (before * (price - (last_price or price)) - fee - margin)
            before, last_price = now, price
    return cash


@pytest.mark.parametrize(
    ("start", "end"),
    [(date(2024, 2, 24), date(2024, 4, 2)), (date(2024, 9, 26), date(2024, 11, 1))],
)
def test_marks_follow_the_wall_clock_across_its_changes(start, end):
    tree = market_tree(1, start, end, splits=(20, 70, 500))
    closed = (start + timedelta(4), start + timedelta(34))
    portfolio = utility(
        chp=None,
        contracts=[],
        boiler={"heat_max": 100},
        futures={"closing_days": closed, "trading_hour": 9},
    )
    held = {
        Product.monthly(f"{start:%Y-%m}", "peak"): -7.0,
        Product.monthly(f"{closed[1]:%Y-%m}", "base"): 9.0,
    }
    hedged = solve_portfolio(tree, portfolio, RiskSpec(measure="rho4"), held=held)
    bare = solve_portfolio(tree, portfolio.model_copy(update={"futures": None}), NEUTRAL)
    expected = sum(
        futures_cash_by_the_clock(tree, portfolio.futures, product, path, held.get(product, 0))
        for product, path in hedged.futures.items()
    )
    assert len(hedged.futures) == 3
    assert hedged.cash - bare.cash == pytest.approx(expected, abs=1e-4)


def lowest_at_marks(problem, solution, tail):
    """The least of y + E(lowest + y)⁻/α lies at one of the paths, and is minus the lowest cash."""
    tree = problem.lineage.tree
    lowest = solution.wealth[tree.paths[:, problem.exchange.marks]].min(axis=1)
    chances = tree.probability[tree.leaves]
    return max(edge - chances @ np.maximum(edge - lowest, 0) / tail for edge in lowest)


@pytest.mark.parametrize("terms", [{}, {"lot_mw": 5}], ids=["any amount", "lots"])
def test_a_floor_holds_at_every_mark_and_the_best_one_can_be_asked_for(terms):
    problem, risk = PortfolioProblem(market_tree(), utility(futures=terms)), RiskSpec(tail=0.3)

    def under(floor, **options):
        return problem.solve(risk.model_copy(update={"min_cash": floor}), **options)

    free = under(None)
    with pytest.raises(FloorError, match="the best floor on this tree is") as refused:
        under(1e9)
    best = refused.value.best
    assert best > free.lowest_cash + 1000
    assert lowest_at_marks(problem, under(best), 0.3) >= best - 0.01
    found = under(floor := (free.lowest_cash + best) / 2)
    assert found.lowest_cash == pytest.approx(lowest_at_marks(problem, found, 0.3))
    assert found.lowest_cash == pytest.approx(floor)
    if not terms:
        assert found.objective > free.objective + 1
        assert found.objective == pytest.approx(under(floor, shortcuts=False).objective)
