from dataclasses import replace
from datetime import date
from functools import cache

import numpy as np
import pytest

from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.products import Product
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.domain.scenario_set import ScenarioSet
from hedgetree.services.policies.comparison import evaluate, evaluate_fresh
from hedgetree.services.policies.tree.policy import TreePolicy
from hedgetree.services.policies.tree.problem import PortfolioProblem
from hedgetree.services.policies.volume import Needs, baseline, estimated, model_baseline
from hedgetree.services.scenarios.reduction import TreeSpec, build_tree
from hedgetree.services.scenarios.sampling import paths as drawing
from hedgetree.services.simulation.account import settle
from hedgetree.services.simulation.ledger import Ledger
from hedgetree.services.simulation.market import Market, markets
from hedgetree.services.simulation.outcome import FIGURES, Estimate, Record
from hedgetree.services.simulation.policy import FixedPositions
from support.hedging_cases import CONTRACT, END, drawn, model, portfolio, with_other_future

AVAR = RiskSpec()
MARCH = Product.monthly("2024-03", "base")
HELD = {Product.monthly("2024-02", "base"): 30.0, MARCH: -10.0}
MIDDLE = date(2024, 2, 20)


@cache
def planned():
    """A tree plan from the middle of a month, for a plant that needs no foresight."""
    assets = portfolio({"ramp": None}, {"limit_mw": 70}, contracts=[CONTRACT])
    tree, _ = build_tree(drawn(60, start=MIDDLE).scenarios, TreeSpec(leaves=6))
    problem = PortfolioProblem(tree, assets, HELD)
    own = ScenarioSet(
        tree.values[tree.paths], tree.probability[tree.leaves], tuple("abcdef"), tree.components
    )
    return assets, problem, TreePolicy.of(tree, problem.solve(AVAR)), replace(own, times=tree.times)


def tree_market():
    """The tree's own paths at the tree's own prices, and the positions that it holds there."""
    assets, _, policy, own = planned()
    exchange, prices, positions = next(markets(assets, own)).exchange, {}, {}
    for product, path in policy.futures.items():
        listing = exchange.listings[product]
        rows = np.searchsorted(path.nodes, policy.tree.paths[:, listing.marks].T)
        prices[product] = path.price[rows]
        positions[product] = path.position[rows[: listing.open_marks]]
    return Market(exchange, own, prices), positions


def test_on_the_trees_own_paths_hourly_wealth_equals_the_optimisers():
    assets, problem, policy, own = planned()
    market, positions = tree_market()
    physical = Ledger(assets, market, HELD).operations.wealth(policy.volumes)
    wealth = physical + settle(market, positions, HELD).balance(np.arange(own.steps))
    assert policy.volumes["flex"] > 0
    assert np.allclose(wealth, problem.solve(AVAR).wealth[policy.tree.paths], rtol=0, atol=0.5)


def test_the_policy_finds_the_trees_own_positions_once_a_day_of_the_stage_is_seen():
    _, _, policy, own = planned()
    market, positions = tree_market()
    for product, found in policy.holdings(market).items():
        steps = market.exchange.listings[product].open_steps
        width = np.diff(policy.tree.first_node)
        is_known = width[steps] == width[np.maximum(steps - 24, 0)]
        assert np.allclose(found[is_known], positions[product][is_known])
        assert np.allclose(found @ own.probabilities, positions[product] @ own.probabilities)
    assert not is_known.all()


def test_the_volume_hedge_equals_the_optimisers():
    assets, problem, _, own = planned()
    assert baseline(own, assets).positions == pytest.approx(problem.volume_hedge(), abs=1e-6)


@pytest.mark.parametrize("step", [140, 150, 170, 500])
def test_the_future_does_not_reach_a_tree_plans_earlier_positions(step):
    assets, _, policy, _ = planned()
    fresh = drawn(40, seed=9, start=MIDDLE)
    ours, theirs = (next(markets(assets, p)) for p in (fresh, with_other_future(fresh, step)))
    one, other = policy.holdings(ours), policy.holdings(theirs)
    for product, listing in ours.exchange.tradable.items():
        early = listing.open_steps < step
        assert np.array_equal(one[product][early], other[product][early])
    assert any(not np.array_equal(one[product], other[product]) for product in one)


def test_lowest_cash_and_margin_calls_equal_an_hourly_account():
    assets, paths = portfolio(), drawn(40)
    market, hours = next(markets(assets, paths)), np.arange(paths.scenarios.steps)
    ledger, prices = Ledger(assets, market, {}), market.prices[MARCH]
    flows = np.zeros((40, len(hours)))
    marks = market.exchange.listings[MARCH].marks
    flows[:, marks[1:]] = 743 * 90 * np.diff(prices, axis=0).T
    flows[:, 0] -= 743 * 90 * 3.02
    flows[:, marks[-1]] += 743 * 90 * 3
    wealth = ledger.operations.wealth({}) + flows.cumsum(axis=1)
    record = ledger.record(FixedPositions({MARCH: 90.0}, {}), hours)
    assert np.allclose(record.wealth, wealth)
    assert np.allclose(record.lowest_cash, wealth.min(axis=1))
    assert np.allclose(record.largest_margin_call, -flows.min(axis=1))


def test_the_volume_hedge_has_the_same_bits_from_chunks_that_have_travelled():
    """Older releases of NumPy unpickle a transposed array in C's order."""
    [market] = markets(portfolio(contracts=[CONTRACT]), drawn(100))
    here = Needs.of(market)
    travelled = Needs(*map(np.ascontiguousarray, here))
    needs = [estimated(market.exchange, [one, one], None).need for one in (here, travelled)]
    assert needs[0] == needs[1]


def test_the_volume_hedge_cuts_the_shortfall_and_costs_only_its_fees():
    assets = portfolio()
    desk = model_baseline(model(), END, assets)
    plans = [(FixedPositions(desk.positions, {}), AVAR)]
    [found] = evaluate_fresh(plans, assets, model(), END, 300, seed=1)
    plan, unhedged, volume = found.strategies.values()
    hours = {
        p: one.delivery.hours
        for p, one in next(markets(assets, drawn(2))).exchange.listings.items()
    }
    fees = 0.02 * sum(abs(mw) * hours[product] for product, mw in desk.positions.items())
    assert found.scope == "whole plan"
    assert [found.shortfall_ratio, *found.ratio_interval] == pytest.approx([1, 1, 1])
    assert unhedged.expected_wealth - volume.expected_wealth == pytest.approx(fees)
    assert volume.interval[1] < 0.4 * unhedged.interval[0]
    assert plan.risk == pytest.approx(-np.sort(plan.final_wealth)[:15].mean())
    assert plan.shortfall == pytest.approx(plan.expected_wealth + plan.risk)
    noise = unhedged.final_wealth.std() / 300**0.5
    assert abs(unhedged.expected_wealth - unhedged.final_wealth.mean()) < 4 * noise
    assert np.ptp(unhedged.intervals["expected_wealth"]) < 2 * noise


def test_results_depend_neither_on_the_chunks_nor_on_the_other_runs(monkeypatch):
    assets, _, policy, _ = planned()
    plan, rest = (policy, RiskSpec(measure="rho2")), (assets, model(MIDDLE), END, 150, 3)
    [alone] = evaluate_fresh([plan], *rest, held=HELD)
    monkeypatch.setattr(drawing, "MOST_CHUNK_PATHS", 130)
    other = FixedPositions({}, {"flex": 3.0}), RiskSpec(measure="rho6", every="day")
    _, together = evaluate_fresh([other, plan], *rest, held=HELD)
    for name, outcome in alone.strategies.items():
        for figure in FIGURES:
            assert getattr(together.strategies[name], figure) == pytest.approx(
                getattr(outcome, figure)
            )


def test_intervals_cover_the_truth_about_as_often_as_they_say():
    random, chances = np.random.default_rng(0), np.full(1000, 1 / 1000)
    hits = 0
    for _ in range(100):
        wealth = random.standard_normal(1000)
        record = Record(wealth[:, None], wealth, wealth, wealth)
        low, high = Estimate.of(record, chances, AVAR).outcome().interval
        hits += low < 2.0627 < high
    assert 88 <= hits < 100


def test_scenarios_without_a_model_evaluate_the_first_trades_only(caplog):
    assets, scenarios = portfolio(), drawn(40).scenarios
    found = evaluate(FixedPositions({MARCH: 50.0}, {}), assets, AVAR, scenarios)
    march = scenarios.component("spot")[:, 696 : 696 + 743].mean(axis=1)
    gain = found.strategies["plan"].final_wealth - found.strategies["unhedged"].final_wealth
    assert found.scope == "first trades"
    assert "too few to trust" in caplog.text
    assert np.allclose(gain, 743 * 50 * (march - march.mean() - 0.02))


def test_the_volume_hedge_obeys_the_limit_and_unmet_heat_is_reported(caplog):
    assets = portfolio(futures={"limit_mw": 20}, boiler={"heat_max": 10, "cost": 45})
    found = evaluate(FixedPositions({}, {}), assets, AVAR, drawn(40).scenarios)
    assert max(found.volume_hedge.values()) == 20
    assert found.unmet_heat > 0
    assert "cut to futures.limit_mw" in caplog.text
    assert "cannot deliver all the heat" in caplog.text


@pytest.mark.parametrize("count", [1, 5])
@pytest.mark.parametrize("without", [["futures"], ["chp", "boiler"], []], ids=str)
def test_absent_sections_and_a_single_day_are_ordinary(without, count):
    paths = drawn(count, end=date(2024, 2, 2))
    found = evaluate(FixedPositions({}, {}), portfolio(without=without), AVAR, paths)
    assert len({outcome.objective for outcome in found.strategies.values()}) == 1
    assert np.isfinite(list(found.strategies["plan"].intervals.values())).all()


def test_paths_that_do_not_fit_the_plan_are_refused():
    assets, _, policy, own = planned()
    later = FixedPositions({Product.monthly("2025-01", "base"): 5.0}, {"flex": 0.0})
    for arguments, message in [
        ((policy, assets, AVAR, drawn(2)), "from 2024-02-20 00:00, but the scenarios have"),
        ((policy, assets, AVAR, replace(own, times=None)), "scenarios with times"),
        ((policy, assets, AVAR, replace(own, values=-own.values)), "cannot be negative"),
        ((later, assets, AVAR, own), "holds 2025-01 base"),
        ((later, portfolio(timezone="Europe/London"), AVAR, drawn(2)), "Europe/London"),
    ]:
        with pytest.raises(InputError, match=message):
            evaluate(*arguments)
    with pytest.raises(InputError, match="the count is 0"):
        evaluate_fresh([(policy, AVAR)], assets, model(MIDDLE), END, 0, 0)
