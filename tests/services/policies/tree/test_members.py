from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.products import Product
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.policies.comparison import evaluate, evaluate_fresh
from hedgetree.services.policies.rule.fitting import solve_rule
from hedgetree.services.policies.tree.members import at_cluster_prices, check_members
from hedgetree.services.scenarios.reduction import TreeSpec, build_tree
from hedgetree.services.scenarios.reduction.routes import Routes
from hedgetree.services.simulation.market import markets
from support.hedging_cases import END, clustered, drawn, model, portfolio

APRIL = Product.monthly("2024-04", "base")
RISKS = [RiskSpec(measure=name) for name in ("avar", "rho2", "rho4", "rho6")]


@cache
def solved(risk=RISKS[0]):
    return solve_rule(drawn(), portfolio(), risk, clustered(drawn())[0])


@pytest.mark.parametrize(
    "options",
    [{}, {"norm": "1", "scale": "max"}, {"norm": "max", "emphasis": {"spot": 5, "heat": 0}}],
)
def test_a_trees_own_scenarios_are_sent_to_their_own_leaves(options):
    scenarios, spec = drawn(80).scenarios, TreeSpec(leaves=9, **options)
    tree, clustering = build_tree(scenarios, spec)
    routes = Routes.from_arrays(Routes.of(scenarios, spec, clustering).to_arrays())
    leaves = clustering.nodes(np.array([tree.steps - 1]))[0]
    assert np.bincount(leaves, scenarios.probabilities)[tree.leaves] == pytest.approx(
        tree.probability[tree.leaves]
    )
    assert len(set(zip(routes.leaves(scenarios), leaves, strict=True))) == 9


def test_siblings_share_their_positions_until_their_stage_is_over():
    _, tree, clustering = clustered(drawn())
    path, starts = solved(RISKS[3]).futures[APRIL], clustering.stage_starts
    steps = tree.step[path.nodes]
    before_the_stage = np.maximum(starts[np.searchsorted(starts, steps, "right") - 1] - 1, 0)
    known = path.nodes.copy()
    while (is_later := tree.step[known] > before_the_stage).any():
        known[is_later] = tree.parent[known[is_later]]
    cells = set(zip(steps, known, strict=True))
    assert len(set(zip(steps, known, path.position, strict=True))) == len(cells) < len(steps)
    assert len(set(zip(steps, path.position, strict=True))) > len(set(steps))


def test_on_fresh_paths_each_plan_beats_both_baselines_and_knows_its_risk():
    plans = [(solved(risk).rule, risk) for risk in RISKS]
    found = evaluate_fresh(plans, portfolio(), model(), END, 1000, seed=1)
    for each in found:
        plan, *baselines = (outcome.risk for outcome in each.strategies.values())
        assert plan < min(baselines)
    own = solved().expected_wealth + solved().risk
    assert found[0].strategies["plan"].shortfall == pytest.approx(own, rel=0.25)


@cache
def imported():
    chances = np.random.default_rng(0).uniform(1, 3, 80)
    return replace(drawn(80).scenarios, probabilities=chances / chances.sum())


def test_without_a_model_prices_are_means_over_the_last_complete_cluster():
    scenarios, spec = imported(), TreeSpec(leaves=5)
    _, clustering = build_tree(scenarios, spec)
    market = next(markets(portfolio(), scenarios))
    prices = at_cluster_prices(market, Routes.of(scenarios, spec, clustering)).prices[APRIL]
    listing = market.exchange.listings[APRIL]
    real, chances = listing.delivery.mean(scenarios.component("spot")), scenarios.probabilities
    for step, price in zip(listing.open_steps, prices, strict=False):
        stage = max(np.searchsorted(clustering.stage_starts, step, "right") - 2, 0)
        together = clustering.cluster[stage] == clustering.cluster[stage][:, None]
        assert price == pytest.approx(together @ (chances * real) / (together @ chances))
    assert np.ptp(prices[listing.open_marks - 1]) > 1
    assert prices[-1] == pytest.approx(real)


def test_without_a_model_it_hedges_today_and_says_what_it_cannot_know():
    found = solve_rule(drawn().scenarios, portfolio(), RISKS[0], clustered(drawn())[0])
    assert found.rule.first_positions == pytest.approx(solved().rule.first_positions, abs=5)
    assert "expect larger margin calls" in found.cautions[0]
    assert not solved().cautions
    other = evaluate(found.rule, portfolio(), RISKS[0], drawn(seed=2).scenarios)
    assert (other.scope, other.shortfall_ratio < 1) == ("first trades", True)


def test_without_a_model_no_hedge_is_given_up_because_prices_stand_still():
    assets = portfolio(futures={"initial_margin": 10})
    found = solve_rule(drawn().scenarios, assets, RISKS[2], clustered(drawn())[0])
    market = next(markets(assets, drawn().scenarios))
    held = found.rule.targets(market)[APRIL].mean(axis=1)
    assert held.max() > 10
    assert (np.maximum.accumulate(held) - held).max() < 0.1 * held.max()


@pytest.mark.parametrize(
    ("method", "chances", "words"),
    [
        ("backward", np.full(200, 0.005), "build the tree again with --method forward"),
        ("forward", np.full(50, 0.02), "at least 100, or give --tail 0.1 or more"),
        ("forward", np.append(0.5, np.full(200, 0.0025)), "worth 4 equally likely ones"),
    ],
)
def test_a_tree_that_cannot_be_judged_on_its_members_is_refused(method, chances, words):
    with pytest.raises(InputError, match=words):
        check_members(TreeSpec(leaves=4, method=method), chances, RISKS[0])
    check_members(TreeSpec(leaves=4), np.full(100, 0.01), RISKS[0])
