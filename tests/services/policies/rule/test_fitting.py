import tomllib
from datetime import date
from functools import cache

import numpy as np
import pytest

from hedgetree.services.domain import calendar
from hedgetree.services.domain.errors import InputError, SolveError
from hedgetree.services.domain.products import Product
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.optimization.mean_risk import MeanRisk, Wealth
from hedgetree.services.optimization.optimum import SolverOptions
from hedgetree.services.optimization.risk import RiskNodes, functional
from hedgetree.services.optimization.solver import Solver
from hedgetree.services.policies.comparison import evaluate_fresh
from hedgetree.services.policies.rule import search as rule_search
from hedgetree.services.policies.rule.fitting import check_rule_inputs, replay_rule, solve_rule
from hedgetree.services.policies.rule.linear import UNIT
from hedgetree.services.policies.rule.program import RuleProgram
from hedgetree.services.policies.rule.table import Rule
from hedgetree.services.policies.rule.training import Training
from hedgetree.services.policies.volume import baseline
from hedgetree.services.scenarios.sampling import fit, sample
from hedgetree.services.simulation.market import markets
from support.hedging_cases import (
    CONTRACT,
    END,
    ZONE,
    drawn,
    model,
    portfolio,
    real_history,
    with_other_future,
)
from support.shared_data import ROOT, needs_data

AVAR, NEUTRAL = RiskSpec(), RiskSpec(measure="neutral")
RHO2_FORM = tomllib.loads((ROOT / "examples" / "risk" / "rho2.toml").read_text())
RISKS = [
    *(RiskSpec(measure=name, tail=0.1) for name in ("avar", "rho2", "rho4", "rho6")),
    RiskSpec(measure="regret", target=8.3e6),
    RiskSpec(measure="utility", utility=((0, 0), (8e6, 80e6), (9e6, 81e6))),
    RiskSpec(measure="polyhedral", form=RHO2_FORM, tail=0.1, every="month"),
]


@cache
def solved(risk=AVAR):
    return solve_rule(drawn(), portfolio(), risk)


@pytest.mark.parametrize("risk", RISKS, ids=lambda risk: risk.measure)
def test_every_functional_is_solved_stored_and_replayed(risk):
    paths, assets = drawn(80), portfolio(contracts=[CONTRACT])
    found = solve_rule(paths, assets, risk)
    stored = Rule.from_arrays(found.rule.to_arrays())
    checked = replay_rule(paths, assets, risk, stored)
    violation, objective = checked.violation, checked.result.objective
    assert stored.rows() == found.rule.rows()
    assert (violation, objective) == (0, pytest.approx(found.objective, rel=1e-12))
    assert found.wealth.shape == (80, len(found.risk_steps))
    idle = Rule.from_arrays(stored.to_arrays() | {"numbers": 0 * stored.numbers})
    assert found.objective < replay_rule(paths, assets, risk, idle).result.objective


@cache
def program_without_charges():
    assets = portfolio(futures={"fee": 0, "initial_margin": 0}, contracts=[CONTRACT])
    scenarios = drawn(80).scenarios
    steps = calendar.risk_steps(scenarios.steps, scenarios.times, ZONE, "week")
    training = Training.of(drawn(80), assets, steps)
    return assets, RuleProgram(training, training.resets(), {}, is_hedging=True)


@pytest.mark.parametrize("risk", RISKS, ids=lambda risk: risk.measure)
def test_lazy_rows_and_the_dual_reach_the_optimum_of_the_whole_program(risk, monkeypatch):
    monkeypatch.setattr(rule_search, "TIE_BREAK", 0)
    monkeypatch.setattr(rule_search, "FIRST_ROWS", 20)
    risk, (_, program) = risk.model_copy(update={"weight": 1.0}), program_without_charges()
    nodes = RiskNodes.fan(np.full(80, 1 / 80), program.wealth.constant.shape[1])
    matrix = UNIT * program.wealth.rows(functional(RISKS[1]).linear_form(nodes).wealth)
    wealth = Wealth(nodes, matrix, UNIT * program.wealth.constant.ravel(), UNIT)
    whole = MeanRisk(program.program, wealth, risk).solve(Solver())
    values = rule_search.RuleSearch(program, risk, Solver()).best(hurdles=(0, 0))
    ours = functional(risk).evaluate(UNIT * program.wealth.at(values), nodes.probabilities)
    assert ours == pytest.approx(whole.objective, rel=1e-6, abs=5)


def test_without_charges_the_programs_wealth_is_the_settled_wealth():
    assets, program = program_without_charges()
    risk = RISKS[2]
    values = rule_search.RuleSearch(program, risk, Solver()).best()
    found = solve_rule(drawn(80), assets, risk)
    assert np.allclose(UNIT * program.wealth.at(values), found.wealth, rtol=0, atol=5)


def test_the_rule_beats_the_volume_hedge_on_fresh_scenarios_and_knows_its_own_risk():
    plans = [(solved().rule, AVAR)]
    [found] = evaluate_fresh(plans, portfolio(), model(), END, 1000, seed=1)
    plan, unhedged = found.strategies["plan"], found.strategies["unhedged"]
    assert found.ratio_interval[1] < 1
    assert plan.expected_wealth > 0.99 * unhedged.expected_wealth
    assert plan.shortfall < 1.35 * (solved().expected_wealth + solved().risk)


@needs_data
def test_on_real_history_the_rule_leaves_less_shortfall_than_the_volume_hedge():
    fitted, end = fit(real_history(), date(2024, 1, 1), ZONE), date(2024, 7, 1)
    paths, ratios = sample(fitted, end, 400, seed=7), []
    for cost in (40, 85):
        assets = portfolio({"power_cost": cost}, sales={"power_price": 92, "heat_price": 24})
        plan = solve_rule(paths, assets, AVAR).rule
        [found] = evaluate_fresh([(plan, AVAR)], assets, fitted, end, 1000, seed=7)
        ratios.append(found.shortfall_ratio)
    assert max(ratios) < 1
    assert np.sqrt(np.prod(ratios)) <= 0.9


def test_luck_in_a_thin_tail_buys_no_large_position():
    paths = drawn(150, seed=3, end=date(2024, 11, 1))
    need = baseline(paths, portfolio()).positions
    bought = solve_rule(paths, portfolio(), AVAR).rule.first_positions
    assert bought == pytest.approx(need, abs=20)


def test_a_plant_that_runs_at_high_prices_holds_less_as_prices_rise():
    april = [
        row for row in solved().rule.rows() if row.product == Product.monthly("2024-04", "base")
    ]
    times = [calendar.local_text(row.time, ZONE) for row in april]
    assert times == ["2024-02-01 00:00", "2024-02-29 12:00", "2024-03-29 12:00"]
    assert april[0].slope == 0 > april[-1].slope


@pytest.mark.parametrize("step", [300, 690, 1000])
def test_the_future_does_not_reach_a_rules_earlier_positions(step):
    fresh = drawn(40, seed=9)
    ours, theirs = (next(markets(portfolio(), p)) for p in (fresh, with_other_future(fresh, step)))
    one, other = solved().rule.holdings(ours), solved().rule.holdings(theirs)
    for product, listing in ours.exchange.tradable.items():
        early = listing.open_steps < step
        assert np.array_equal(one[product][early], other[product][early])
    assert any(not np.array_equal(one[product], other[product]) for product in one)


@pytest.mark.parametrize("power_max", [60, 200], ids=["buyer", "seller"])
@pytest.mark.parametrize("terms", [{"limit_mw": 25}, {"hedge_ratio": [0.9, 1.1], "limit_mw": 200}])
def test_limits_and_the_corridor_hold_at_any_price(terms, power_max):
    assets = portfolio({"power_max": power_max, "power_cost": 60, "ramp": None}, terms)
    rule, hedge = solve_rule(drawn(80), assets, AVAR).rule, baseline(drawn(80), assets).positions
    wild = next(markets(assets, with_other_future(drawn(80), 1)))
    assert (hedge[Product.monthly("2024-04", "base")] < 0) == (power_max == 200)
    for product, positions in rule.holdings(wild).items():
        assert np.abs(positions).max() <= terms["limit_mw"]
        if "hedge_ratio" in terms:
            assert np.abs(positions / hedge[product] - 1).max() <= 0.1 + 1e-7


@pytest.mark.parametrize("risk", [NEUTRAL, RiskSpec(weight=0)], ids=["neutral", "no weight"])
@pytest.mark.parametrize(("price", "volume"), [(100, 15), (250, 0)])
def test_without_risk_aversion_nothing_is_traded_and_contracts_must_pay(risk, price, volume):
    assets = portfolio(futures={"fee": 0}, contracts=[CONTRACT | {"price": price}])
    found = solve_rule(drawn(80), assets, risk, held={Product.monthly("2024-03", "peak"): 7.0})
    assert not any(trade.trade for trade in found.trades)
    assert found.rule.volumes == {"flex": volume}


def test_planning_again_in_the_middle_of_a_month_trades_the_difference():
    paths, february = drawn(80, start=date(2024, 2, 20)), Product.monthly("2024-02", "base")
    held = {february: 40.0, Product.monthly("2024-03", "base"): 30.0}
    found = solve_rule(paths, portfolio(), RISKS[3], held=held)
    assert found.trades[0][:3] == (february, 0, 40)
    for trade in found.trades:
        assert trade.position - trade.trade == pytest.approx(held.get(trade.product, 0))
    replayed = replay_rule(paths, portfolio(), RISKS[3], found.rule, held).result.objective
    assert replayed == pytest.approx(found.objective, rel=1e-12)


@pytest.mark.parametrize("risk", [NEUTRAL, AVAR], ids=lambda risk: risk.measure)
def test_positions_held_above_the_limit_are_traded_down_today(risk, caplog):
    assets = portfolio(futures={"limit_mw": 25})
    held = {Product.monthly("2024-02", "base"): 40.0, Product.monthly("2024-04", "peak"): -60.0}
    found = solve_rule(drawn(80), assets, risk, held=held)
    assert "today's trades bring the position within it" in caplog.text
    for trade in found.trades:
        assert abs(trade.position) <= 25
        assert trade.position - trade.trade == pytest.approx(held.get(trade.product, 0))
    replayed = replay_rule(drawn(80), assets, risk, found.rule, held)
    assert (replayed.violation, replayed.result.objective) == (0, pytest.approx(found.objective))


def test_the_size_of_a_utility_does_not_change_the_rule():
    def best(size, **options):
        corners = ((0, 0), (8e6, 8e6 * size), (9e6, 8.1e6 * size))
        risk = RiskSpec(measure="utility", utility=corners, **options)
        return solve_rule(drawn(80), portfolio(futures={"fee": 0.5}), risk)

    safest = best(1, weight=1).risk
    assert best(1e-7, weight=1).risk == pytest.approx(1e-7 * safest, rel=1e-6)
    limited = best(1, limit=safest + 3e4).risk
    assert best(1e-7, limit=1e-7 * (safest + 3e4)).risk == pytest.approx(1e-7 * limited, rel=1e-6)


def test_a_risk_limit_is_met_as_cheaply_as_it_can_be_or_is_infeasible():
    assets = portfolio(futures={"fee": 0.5})
    safest = solve_rule(drawn(80), assets, RiskSpec(weight=1))
    found = solve_rule(drawn(80), assets, RiskSpec(limit=safest.risk + 3e5))
    assert safest.risk + 2.8e5 < found.risk <= safest.risk + 3e5
    with pytest.raises(SolveError, match="raise the limit") as failure:
        solve_rule(drawn(80), assets, RiskSpec(limit=safest.risk - 1e7))
    assert failure.value.reason == "infeasible"


def test_a_large_general_form_is_optimised_on_part_of_the_scenarios(monkeypatch, caplog):
    monkeypatch.setattr(rule_search, "MOST_EQUATIONS", 120)
    found = solve_rule(drawn(80), portfolio(), RISKS[-1])
    assert "the first 40 only" in caplog.text
    assert found.risk == pytest.approx(
        functional(RISKS[1]).evaluate(found.wealth, np.full(80, 1 / 80))
    )


@pytest.mark.parametrize(
    ("count", "end", "without"),
    [(1, END, []), (2, END, ["chp"]), (5, END, ["futures"]), (5, date(2024, 2, 2), [])],
)
def test_small_cases_are_ordinary(count, end, without):
    assets = portfolio(without=without, boiler={"heat_max": 200, "cost": 45}, contracts=[CONTRACT])
    found = solve_rule(drawn(count, end=end), assets, RISKS[3])
    stored = Rule.from_arrays(found.rule.to_arrays())
    replayed = replay_rule(drawn(count, end=end), assets, RISKS[3], stored)
    assert (replayed.violation, replayed.result.objective) == (0, pytest.approx(found.objective))


def test_replay_finds_a_rule_that_breaks_the_limit():
    highest = max(row.highest for row in solved().rule.rows())
    tighter = portfolio(futures={"limit_mw": 30})
    assert replay_rule(drawn(2), tighter, AVAR, solved().rule).violation == pytest.approx(
        highest - 30
    )


def test_bad_input_and_the_time_limit():
    for assets, risk, held, message in [
        (portfolio(without=["boiler"]), AVAR, {}, r"MW on 2024-.*scenario \d+.*add a \[boiler\]"),
        (portfolio(without=["chp"]), AVAR, {}, r"add a \[chp\] or raise boiler.heat_max"),
        (
            portfolio(without=["futures"]),
            AVAR,
            {Product.monthly("2024-03", "base"): 1},
            "no .futures.",
        ),
        (portfolio(), RiskSpec(measure="regret"), {}, "--target"),
    ]:
        with pytest.raises(InputError, match=message):
            check_rule_inputs(drawn(80), assets, risk, held)
    with pytest.raises(InputError, match="longer --risk-every"):
        check_rule_inputs(drawn(600), portfolio(), RiskSpec(measure="rho2", every="step"))
    with pytest.raises(InputError, match="raise the limit"):
        solve_rule(drawn(2), portfolio(futures={"hedge_ratio": [1, 1], "limit_mw": 5}), AVAR)
    with pytest.raises(SolveError) as failure:
        solve_rule(drawn(2), portfolio(), AVAR, options=SolverOptions(time_limit=1e-6))
    assert failure.value.reason == "time_limit"
