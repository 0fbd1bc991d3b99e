"""Corridors and forwards in the policies that are fitted on many paths, and in the volume hedge."""

from datetime import date
from functools import cache

import numpy as np
import pytest

from hedgetree.services.assets.exchange import Exchange
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.grid import Grid
from hedgetree.services.domain.mandate import Forward, Mandate
from hedgetree.services.domain.products import Product
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.optimization.solver import Solver
from hedgetree.services.policies.comparison import baseline_policies
from hedgetree.services.policies.outlook import baseline_on
from hedgetree.services.policies.rule.fitting import replay_rule, solve_rule, trained
from hedgetree.services.policies.rule.linear import UNIT
from hedgetree.services.policies.rule.program import RuleProgram
from hedgetree.services.policies.rule.search import RuleSearch
from hedgetree.services.policies.rule.shares import ShareProgram
from hedgetree.services.policies.rule.watching import WatchingCash
from hedgetree.services.policies.volume import Baseline, corridor, volume_desk
from hedgetree.services.simulation.account import settle
from hedgetree.services.simulation.market import markets
from support.hedging_cases import NOVEMBER, ZONE, fuel_sample, gas_fired
from support.stores import few_paths

APRIL, AVAR = date(2024, 4, 1), RiskSpec(tail=0.1)
QUARTER = Mandate(("2024-01", "2024-03"))
LOTS = {"months": 1, "quarters": 1, "lot_mw": 1}
TIGHTENS = np.datetime64("2023-12-11")
TRANCHES = [
    {"delivery": "2024", "ratio": [0.3, 0.5], "commodity": "power"},
    {"delivery": "2024", "from": TIGHTENS.item(), "ratio": [0.6, 0.9], "commodity": "power"},
]
MARCH = Product.monthly("2024-03", "base")


@pytest.fixture(autouse=True)
def rough_need():
    with few_paths():
        yield


def assert_inside(market, holdings, need, fixed, room):
    for product in (each for each in holdings if each.component == "spot"):
        steps, whole = market.exchange.listings[product].open_steps, need[product] + fixed(product)
        is_late = market.exchange.grid.local[steps, None] >= TIGHTENS
        low, high = np.sort(np.where(is_late, [0.6, 0.9], [0.3, 0.5]) * whole).T[:, :, None]
        held = holdings[product] + fixed(product)
        assert np.all((held > low - room) & (held < high + room)), product


@pytest.mark.parametrize(
    ("listing", "design", "forwards"),
    [(None, None, {MARCH: Forward(12.0, 900.0)}), (LOTS, None, {}), (None, WatchingCash, {})],
)
def test_policies_keep_their_corridors_on_fresh_paths(listing, design, forwards):
    portfolio = gas_fired(listing, corridors=TRANCHES).under(
        Mandate(QUARTER.delivery, False, forwards)
    )
    paths = fuel_sample(60, APRIL)
    rule = solve_rule(paths, portfolio, AVAR, design).rule
    estimate = baseline_on(paths, portfolio)
    market = next(markets(portfolio, fuel_sample(8, APRIL, 2))).needing(estimate.need)
    volume = baseline_policies(estimate, {})[0]["volume"]
    for policy in (rule, volume):
        room = 1.0 if listing else 1e-5
        assert_inside(market, policy.holdings(market), estimate.need, portfolio.mandate.fixed, room)
    assert replay_rule(paths, portfolio, AVAR, rule, design=design).feasible
    too_much = rule.starting({p: 2 * mw for p, mw in rule.first_positions.items()})
    assert replay_rule(paths, portfolio, AVAR, too_much, design=design).violation > 10
    if not listing:
        fixed, held = portfolio.mandate.fixed(MARCH), volume.holdings(market)[MARCH]
        ratios = (held[[0, -1], 0] + fixed) / (estimate.need[MARCH] + fixed)
        assert ratios == pytest.approx([0.5, 0.9])


@pytest.mark.parametrize(
    "stated", [TRANCHES, [{"delivery": "2024-03", "ratio": [0.2, 0.3]}]], ids=["power", "March"]
)
def test_nothing_stands_in_for_what_a_corridor_keeps_open_unless_proxies_are_wanted(stated):
    def bought(corridors, proxy=False):
        portfolio = gas_fired(corridors=corridors).under(Mandate(QUARTER.delivery, proxy))
        positions = solve_rule(fuel_sample(200, APRIL), portfolio, AVAR).rule.first_positions
        return np.array(list(positions.values()))

    usual = bought([])
    assert (bought(stated) - usual).max() < 0.15 * usual.max()
    assert (bought(stated, proxy=True) - usual).max() > 0.2 * usual.max()


def test_a_corridor_on_later_months_leaves_the_hedge_of_the_first_whole():
    def january(*corridors):
        portfolio = gas_fired(corridors=corridors).under(QUARTER)
        positions = solve_rule(fuel_sample(60, APRIL), portfolio, AVAR).rule.first_positions
        return positions[Product.monthly("2024-01", "base")]

    assert january({"delivery": "2024-02..2024-03", "ratio": [0.1, 0.2]}) > 0.9 * january()


@pytest.mark.parametrize("has_design", [False, True])
def test_the_program_pays_forwards_and_bends_as_the_account_does(has_design):
    """Without fees its wealth is exact, also with futures held beside the forwards."""
    terms = {"kind": "forward", "fee": 0, "corridors": TRANCHES}
    portfolio = gas_fired(**terms, gas={"kind": "forward", "limit_mw": 200}).under(QUARTER)
    risk, held = RiskSpec(measure="rho2", tail=0.1), {MARCH: 20.0}
    training = trained(fuel_sample(30, APRIL), portfolio, risk, has_design)
    design = WatchingCash(training) if has_design else None
    program = (
        design.rule(held, True) if design else RuleProgram(training, training.resets(), held, True)
    )
    values = RuleSearch(program, AVAR if design else risk, Solver()).best()
    if design:
        program = ShareProgram(design, program, values, False)
        values = RuleSearch(program, risk, Solver()).best()
    account = settle(training.market, program.policy(values).holdings(training.market), held)
    exact = training.settled[0] + account.balance(training.risk_steps)
    missed = UNIT * program.wealth.at(values) - exact
    assert np.ptp(missed, axis=0).max() < 1e-4 * np.ptp(exact, axis=0).max()
    assert np.abs(account.paid[:, -1]).max() > 1e5


@cache
def seasonal(listing, **corridor):
    """A need of gas that is twice as large in January as in March."""
    stated = {"delivery": "2024", "ratio": (0.5, 0.7), "commodity": "gas"} | corridor
    portfolio = gas_fired(dict(listing), corridors=[stated]).under(QUARTER)
    exchange = Exchange.of(portfolio, Grid.between(NOVEMBER, APRIL, ZONE))
    sizes = {"2024-01": 100.0, "2024-02": 80.0, "2024-03": 50.0}
    need = {product: sizes[product.first] for product in exchange.listings}
    return Baseline(need, {}, exchange.needing(need))


def test_an_averaged_corridor_judges_months_that_trade_together_by_their_sum():
    estimate = seasonal(tuple(LOTS.items()), averaged=True)
    assert volume_desk(estimate, {})[1].trades[Product.labelled("2024-Q1", "gas")] == 53


@pytest.mark.parametrize(
    ("listing", "stated", "message"),
    [
        (LOTS, {}, r"2024-0\d gas trades only as a part of 2024-Q1.*averaged = true"),
        ({"months": 2}, {}, "on 2023-11-16 no listed product .* has 2024-0[23] gas"),
        ({"years": 1}, {}, "no product that is listed.*has 2024-01 gas"),
        ({}, {"ratio": (2.5, 3)}, "at least 250.0 MW of 2024-01 gas, but futures.gas.limit_mw is"),
    ],
)
def test_corridors_that_limits_or_the_listing_make_impossible_are_refused(listing, stated, message):
    estimate = seasonal(tuple(listing.items()), **stated)
    with pytest.raises(InputError, match=message):
        corridor(estimate.exchange, estimate.positions, {})


def test_a_corridor_from_the_first_day_of_delivery_is_met_while_its_products_still_trade():
    exchange = seasonal(tuple(LOTS.items()), **{"from": date(2024, 1, 1)}).exchange
    [step] = exchange.days.starts.values()
    assert str(exchange.grid.local[step]) == "2023-12-27T12:00:00"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"delivery": "2024-Q2..2025"}, "both hold 2024-04 from the same date"),
        ({"ratio": [50, 70]}, "0.7 for 70 %"),
        ({"ratio": [0.7, 0.5]}, r"write it as \[low, high\]"),
        ({"from": date(2025, 1, 1)}, "2024 is over by 2025-01-01"),
        ({"delivery": "next year"}, "is no period"),
        ({"start": date(2023, 1, 1)}, "the keys here are delivery, from, ratio"),
    ],
)
def test_a_handbook_that_makes_no_sense_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        gas_fired(corridors=[TRANCHES[0], TRANCHES[0] | changes])
