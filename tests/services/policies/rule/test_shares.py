"""What a rule that watches cash and a tree on its members have in common."""

from functools import cache

import numpy as np
import pytest
from scipy.optimize import linprog

from hedgetree.services.domain import calendar
from hedgetree.services.domain.errors import FloorError, InputError
from hedgetree.services.domain.products import Product
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.optimization.solver import Solver
from hedgetree.services.policies.comparison import evaluate_fresh
from hedgetree.services.policies.rule import fitting, search
from hedgetree.services.policies.rule.fitting import replay_rule, solve_rule
from hedgetree.services.policies.rule.linear import UNIT
from hedgetree.services.policies.rule.shares import ShareProgram
from hedgetree.services.policies.rule.training import Training
from hedgetree.services.policies.rule.watching import WatchingCash, gained
from hedgetree.services.policies.volume import baseline
from hedgetree.services.simulation.account import settle
from hedgetree.services.simulation.ledger import Ledger
from hedgetree.services.simulation.market import markets
from support.hedging_cases import (
    CONTRACT,
    END,
    ZONE,
    clustered,
    drawn,
    fuel_sample,
    gas_fired,
    model,
    portfolio,
    with_other_future,
)

AVAR, FLOOR = RiskSpec(), RiskSpec(min_cash=-2.3e6)
HELD = {Product.monthly("2024-03", "base"): 25.0, Product.monthly("2024-04", "peak"): -5.0}
both = pytest.mark.parametrize("kind", ["weekly", "members"])


def design(kind, paths):
    return WatchingCash if kind == "weekly" else clustered(paths)[0]


@cache
def solved(kind, risk=FLOOR):
    return solve_rule(drawn(), portfolio(), risk, design(kind, drawn()))


@cache
def program_without_fees(kind, every="month"):
    paths, assets = drawn(80), portfolio(futures={"fee": 0, "hedge_ratio": [0.2, 1.1]})
    steps = calendar.risk_steps(paths.scenarios.steps, paths.scenarios.times, ZONE, "month")
    steps = steps if every else steps[-1:]
    designed = design(kind, paths)(Training.of(paths, assets, steps, every_mark=True))
    rule = designed.rule(HELD, is_hedging=True)
    values = search.RuleSearch(rule, AVAR, Solver()).best()
    return assets, ShareProgram(designed, rule, values, has_floor=True)


@both
def test_without_fees_the_programs_wealth_and_cash_are_those_of_the_ledger(kind):
    assets, program = program_without_fees(kind)
    values = search.RuleSearch(program, AVAR, Solver()).best(hurdles=(0, 0), floor=-2e6)
    assert np.ptp(values[program.numbers]) > 0.1
    ledger = Ledger(assets, next(markets(assets, drawn(80))), HELD)
    record = ledger.record(program.policy(values), program.training.risk_steps)
    assert UNIT * program.wealth.at(values) == pytest.approx(record.wealth, abs=5)
    assert UNIT * program.cash.at(values).min(axis=1) == pytest.approx(record.lowest_cash, abs=5)


def test_the_search_under_a_floor_reaches_the_optimum_of_the_program_written_out(monkeypatch):
    monkeypatch.setattr(search, "TIE_BREAK", 0)
    _, program = program_without_fees("weekly", every=None)
    risk, floor = RiskSpec(tail=0.1, weight=1.0), -1.5e6
    size, (paths, marks) = program.numbers.stop, program.cash.constant.shape
    # Columns: the shares, then a threshold and a loss by path for final wealth, and for cash.
    own, tail = np.column_stack([np.ones(paths), np.eye(paths)]), [1] + [1 / 8] * paths
    every, shares = np.repeat(own, marks, axis=0), program._shares.bounded
    blocks = [
        [-program.wealth.gains[:, -1] / UNIT, -own, 0 * own],
        [-program.cash.gains.reshape(-1, size) / UNIT, 0 * every, -every],
        [np.zeros((1, size + paths + 1)), np.array([tail])],
        *([sign * shares, np.zeros((len(shares), 2 * paths + 2))] for sign in (1, -1)),
    ]
    sides = [program.wealth.constant[:, -1], program.cash.constant.ravel(), [-floor / UNIT]]
    whole = linprog(
        [0] * size + tail + [0] * (paths + 1),
        np.vstack([np.hstack(row) for row in blocks]),
        np.concatenate([*sides, np.ones(len(shares)), np.zeros(len(shares))]),
        bounds=[(0, 1)] * size + ([(None, None)] + [(0, None)] * paths) * 2,
    )
    assert whole.ineqlin.marginals[paths * (1 + marks)] < -0.01

    values = search.RuleSearch(program, risk, Solver()).best(hurdles=(0, 0), floor=floor)
    assert -np.sort(program.wealth.at(values)[:, -1])[:8].mean() == pytest.approx(
        whole.fun, abs=0.01
    )


def test_a_floor_holds_on_fresh_paths_and_watching_cash_keeps_it_for_less():
    plans = [(solved(kind).rule, FLOOR) for kind in ("weekly", "members")]
    found = evaluate_fresh(plans, portfolio(), model(), END, 1000, seed=1)
    weekly, members = (each.strategies["plan"] for each in found)
    assert found[0].strategies["volume"].lowest_cash < FLOOR.min_cash - 1e6
    for kind, fresh in (("weekly", weekly), ("members", members)):
        lowest = solved(kind).lowest
        error = np.minimum(lowest - np.quantile(lowest, 0.05), 0).std() / 0.05 / len(lowest) ** 0.5
        assert 1.6 * error < solved(kind).lowest_cash - FLOOR.min_cash < 2.6 * error
        assert not solved(kind).cautions
        assert fresh.intervals["lowest_cash"][1] > FLOOR.min_cash
    assert weekly.shortfall < 0.8 * members.shortfall
    assert members.shortfall < 0.6 * found[0].strategies["unhedged"].shortfall


@both
def test_changing_a_later_day_of_a_fresh_path_never_changes_an_earlier_position(kind):
    fresh, plan, reactions = drawn(40, seed=9), solved(kind).rule, 0
    ours = next(markets(portfolio(), fresh))
    one = plan.holdings(ours)
    for step in range(1, 1400, 113):
        other = plan.holdings(next(markets(portfolio(), with_other_future(fresh, step))))
        for product, listing in ours.exchange.tradable.items():
            early = listing.open_steps < step
            assert np.array_equal(one[product][early], other[product][early])
        reactions += any(not np.array_equal(one[product], other[product]) for product in one)
    assert reactions > 3


def test_a_weekly_rule_holds_less_the_more_its_hedge_has_lost():
    rule, market = solved("weekly").rule, next(markets(portfolio(), drawn(40, seed=9)))
    assert np.diff(rule.steps).max() <= 7 * 24
    whole = rule.hedge.targets(market)
    gains, shares = gained(market, whole, rule.steps), rule.shares(market, whole)
    assert gained(market, whole, market.exchange.marks[-1:])[0] == pytest.approx(
        settle(market, whole, {}).gains
    )
    by_gain = np.take_along_axis(shares, gains.argsort(axis=1), axis=1)
    assert np.diff(by_gain).min() > -1e-7
    assert np.ptp(by_gain, axis=1).max() > 0.3


@both
def test_the_best_floor_can_be_asked_for_in_lots_within_a_corridor_from_a_book(kind):
    paths, held = fuel_sample(100, END), {Product.monthly("2024-01", "base"): 10.0}
    assets = gas_fired({"months": 2, "quarters": 2, "lot_mw": 1}, hedge_ratio=[0.5, 1.2])
    designer = design(kind, paths)
    with pytest.raises(FloorError, match="the best floor on these scenarios is") as refused:
        solve_rule(paths, assets, RiskSpec(min_cash=1e9), designer, held=held)
    risk = RiskSpec(min_cash=refused.value.best)
    found = solve_rule(paths, assets, risk, designer, held=held)
    assert 0 <= found.lowest_cash - risk.min_cash < 1e4
    assert "no room for chance" in found.cautions[-1]
    assert found.orders
    assert all(order.trade % 1 == 0 for order in found.orders)
    stored = type(found.rule).from_arrays(found.rule.to_arrays())
    checked = replay_rule(paths, assets, risk, stored, held, design=designer)
    assert checked.feasible
    assert (checked.result.objective, checked.result.orders) == (found.objective, found.orders)


@both
def test_a_sellers_corridor_holds_at_any_price(kind):
    plant = {"power_max": 200, "power_cost": 60, "ramp": None}
    paths, assets = drawn(80), portfolio(plant, {"hedge_ratio": [0.6, 1.1], "limit_mw": 200})
    rule = solve_rule(paths, assets, RiskSpec(measure="rho6"), design(kind, paths)).rule
    hedge, wild = baseline(paths, assets).positions, with_other_future(paths, 1)
    ratios = np.vstack(
        [mw / hedge[p] for p, mw in rule.holdings(next(markets(assets, wild))).items()]
    )
    assert ratios.min() == pytest.approx(0.6)
    assert ratios.max() <= 1.1 + 1e-7


@both
def test_without_futures_only_the_contracts_are_chosen(kind):
    assets = portfolio(contracts=[CONTRACT | {"price": 100}], without=["futures"])
    found = solve_rule(drawn(80), assets, RiskSpec(min_cash=-1e8), design(kind, drawn(80)))
    assert (found.orders, found.rule.volumes) == ((), {"flex": 15})


def test_a_risk_limit_and_a_floor_hold_together():
    limit = solved("weekly").risk + 2e5
    risk = RiskSpec(limit=limit, min_cash=FLOOR.min_cash)
    found = solve_rule(drawn(), portfolio(), risk, WatchingCash)
    assert found.risk <= limit
    assert found.lowest_cash >= FLOOR.min_cash


def test_too_many_scenarios_to_follow_are_refused_before_any_work(monkeypatch):
    monkeypatch.setattr(fitting, "MOST_MARKS", 1000)
    with pytest.raises(InputError, match=r"80 scenarios at 68 marks are too many.*at most 14"):
        fitting.check_rule_inputs(drawn(80), portfolio(), FLOOR, every_mark=True)
