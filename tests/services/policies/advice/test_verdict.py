from dataclasses import replace

import numpy as np
import pytest

from hedgetree.services.domain.summaries import OrderLine
from hedgetree.services.policies.advice.order_sheet import order_sheet
from hedgetree.services.policies.advice.ranking import Lead, frontiers, tail_noise
from hedgetree.services.policies.advice.verdict import judged, verdicts
from hedgetree.services.store.summaries import run_summary

NOISE = np.resize([1e3, -1e3], 20)
"""Beside none, it makes an interval of about ± 9,600."""


@pytest.fixture(scope="module")
def run_with(planned):
    stored = planned.workspace._session.read(run_summary, 2)

    def figures(shortfall, lowest_cash=0.0, noise=0 * NOISE):
        changes = {"shortfall": shortfall, "interval": (0.9 * shortfall, 1.1 * shortfall)}
        changes |= {"expected_wealth": 5e6, "lowest_cash": lowest_cash, "tail_noise": noise}
        changes["intervals"] = {"lowest_cash": (lowest_cash - 1e5, lowest_cash + 1e5)}
        return replace(stored.evaluation.plan, **changes)

    def run_with(shortfall=4e5, number=1, lowest_cash=0.0, run=(), **changes):
        strategies = {"plan": figures(shortfall, lowest_cash, NOISE / number)}
        strategies |= {"volume": figures(5e5), "unhedged": figures(3e6)}
        found = replace(stored.evaluation, run=number, strategies=strategies, **changes)
        own = {"number": number, "evaluation": found, "shortfall": shortfall}
        own |= {"min_cash": found.min_cash} | dict(run)
        return judged(replace(stored, **own))

    return run_with


def said(*runs):
    return " ".join(f"{v.headline}. {v.reason} {' '.join(v.cautions)}" for v in verdicts(runs))


def test_the_best_run_is_recommended_with_its_reason(run_with):
    text = said(run_with(9e5, number=2), run_with())
    assert text.startswith("Recommended: run 1 (tree, AVaR)")
    assert "200 fresh scenarios. It is 500 k EUR ahead of run 2" in text
    assert "100 k EUR ahead of the volume hedge." in text


@pytest.mark.parametrize(
    ("changes", "words", "is_recommended"),
    [
        ({"shortfall": 7e5}, "The volume hedge does better than the best plan", False),
        ({"shortfall": 4e6}, "no hedge at all keeps 1.00 M EUR more", False),
        ({"fresh": False}, "the scenarios are not fresh", False),
        ({"count": 10}, "tested on too few scenarios", False),
        ({"shortfall": 5e5}, "ties with the volume hedge.", True),
        ({"shortfall": 4.95e5}, "ties with the volume hedge: the difference", True),
        ({"shortfall": 5.05e5}, "ties with the volume hedge: the difference", True),
        ({"scope": "first trades"}, "only today's trades were evaluated", True),
        ({"lowest_cash": -2e6}, "needs credit: on the way, cash falls to -2.00 M EUR", True),
        ({"unmet_heat": 12.0}, "cannot deliver 12.0 MWh", True),
    ],
)
def test_doubts_are_said(run_with, changes, words, is_recommended):
    run = run_with(**changes)
    assert words in said(run)
    assert ("Recommended" in said(run)) == run.verdict.endorsed == is_recommended


def test_only_a_tree_is_told_that_a_rule_may_do_better(run_with):
    assert "A hedging rule" in said(run_with(7e5))
    assert "A hedging rule" not in said(run_with(7e5, run={"kind": "rule"}))


def test_only_a_flattering_figure_is_called_too_kind(run_with):
    assert "far too kind" in said(run_with(run={"shortfall": 1e5}))
    few = run_with(count=10, run={"shortfall": 1e5})
    assert few.warnings
    assert not few.too_kind


def test_the_price_of_doing_without_credit_is_named(run_with):
    text = said(run_with(lowest_cash=-2e6), run_with(9e5, number=2))
    assert "Run 2 needs none, but has a shortfall of 900 k EUR" in text


def test_a_run_that_breaks_the_floor_is_not_recommended_over_one_that_keeps_it(run_with):
    floored = run_with(9e5, number=2, lowest_cash=1.95e6, min_cash=2e6)
    [verdict] = verdicts([run_with(lowest_cash=1.8e6), floored])
    assert (verdict.run, verdict.endorsed, verdict.volume_is_better) == (2, True, False)
    assert "which run 1 breaks" in verdict.reason
    assert "the volume hedge, which breaks the floor" in verdict.reason
    assert verdicts([run_with(lowest_cash=1.91e6), floored])[0].run == 1


def test_a_baseline_wins_under_a_floor_only_if_it_keeps_it(run_with):
    assert run_with(9e5, min_cash=-1e6).verdict.volume_is_better
    assert run_with(1e5, lowest_cash=-2e6, min_cash=-1e6).verdict.volume_is_better
    assert "no hedge at all keeps" not in said(run_with(4e6, lowest_cash=1e6, min_cash=1e6))


def test_where_no_run_keeps_a_floor_the_nearest_leads_and_is_not_recommended(run_with):
    near = run_with(9e5, number=2, lowest_cash=1.7e6, min_cash=2e6)
    [verdict] = verdicts([run_with(), near])
    assert (verdict.run, verdict.endorsed) == (2, False)
    assert "300 k EUR below its floor" in " ".join(verdict.cautions)
    lower = run_with(number=3, lowest_cash=1e6, min_cash=1e6)
    assert said(run_with(), near, lower).startswith("Recommended: run 3")


def test_a_floor_that_is_missed_within_chance_is_not_called_kept(run_with):
    verdict = run_with(lowest_cash=1.95e6, min_cash=2e6).verdict
    assert "misses its floor, by no more than chance" in verdict.headline
    assert "below its floor here, which may be chance" in " ".join(verdict.cautions)
    assert "keeps its floor" in run_with(lowest_cash=2e6, min_cash=2e6).verdict.headline


def test_a_leader_that_misses_another_runs_floor_within_chance_says_so(run_with):
    floored = run_with(9e5, number=2, lowest_cash=2e6, min_cash=2e6)
    [verdict] = verdicts([run_with(lowest_cash=1.91e6), floored])
    assert verdict.run == 1
    assert "2 runs that do not clearly break the floor" in verdict.reason
    [caution] = (each for each in verdict.cautions if "not planned for the floor" in each)
    assert caution.endswith("Run 2 keeps it")


def test_scenarios_without_margin_calls_vouch_for_no_floor(run_with):
    run = run_with(lowest_cash=3e6, min_cash=2e6, scope="first trades")
    assert not run.verdict.endorsed
    assert "cannot test a floor" in said(run)
    assert "the floor with" not in said(run)


def test_a_functional_of_the_lowest_wealth_says_that_it_leaves_the_end_open(run_with):
    spec = replace(run_with().spec, members=True)
    for risk, is_said in {"rho6": True, "avar": False}.items():
        run = run_with(run={"spec": spec, "risk_measure": risk})
        assert ("may hedge little or nothing" in said(run)) == is_said


def test_a_plan_that_needs_credit_says_so_before_it_is_evaluated(run_with):
    run = run_with(run={"evaluation": None, "lowest_cash": -3e6})
    assert "on its own scenarios, cash falls to -3.00 M EUR" in said(run)


def test_a_run_that_stopped_at_a_gap_is_not_called_solved(run_with):
    own = {"evaluation": None, "model": "m", "kind": "model"}
    assert "is solved" in said(run_with(run=own))
    assert "is solved" not in said(run_with(run=own | {"status": "feasible"}))


def test_runs_that_are_not_ranked_together_say_how_they_could_be(run_with):
    first = run_with()
    quarter = run_with(number=2, run={"spec": replace(first.spec, delivery="2024-03..2024-03")})
    assert "its --delivery is not the same, so solve it again without --delivery" in said(
        first, quarter
    )
    redrawn = run_with(number=2, count=300, basis="other")
    assert "so evaluate it with --count 200 --seed" in said(first, redrawn)


def test_a_frontier_holds_runs_of_one_problem_alone(run_with):
    def point(number, wealth, **spec):
        spec = replace(run_with().spec, **spec)
        return run_with(number=number, run={"spec": spec, "expected_wealth": wealth, "risk": 0.0})

    runs = point(1, 9.0), point(2, 5.0, weight=0.5), point(3, 1.0, delivery="2024-03..2024-03")
    found = [{each.run.number: each.efficient for each in curve} for curve in frontiers(runs)]
    assert found == [{1: True, 2: False}, {3: True}]


def test_equal_strategies_tie_in_nineteen_trials_of_twenty(run_with):
    random, chances, like = np.random.default_rng(0), np.full(2000, 1 / 2000), run_with().evaluation

    def figures(wealth):
        shortfall = wealth.mean() - np.sort(wealth)[:100].mean()
        own = {"shortfall": shortfall, "tail_noise": tail_noise(wealth, chances, 0.05)}
        return replace(like.plan, expected_wealth=wealth.mean(), **own)

    def is_tie(shift):
        shared, one, other = 1e5 * random.standard_normal((3, 2000))
        return Lead.of(figures(shared + one / 3 + shift), figures(shared + other / 3)).is_tie

    assert 0.91 < np.mean([is_tie(0) for _ in range(300)]) < 0.99
    assert not any(is_tie(3e4) for _ in range(20))


def line(trade, source, profile="base"):
    return OrderLine("2025-02", "2025-02", "2025-02", profile, trade, 80.0, "MW", 0, trade, source)


@pytest.mark.parametrize(
    ("sources", "words", "price"),
    [
        (("model", "model"), "Prices are model prices", "80.00"),
        (("curve", "curve"), "shaped from quotes by the model, not quotes", "80.00"),
        (("quote", "model"), "Prices marked * are imported quotes", "80.00*"),
        (("quote", "quote"), "Prices are the imported market quotes", "80.00"),
    ],
)
def test_the_sheet_says_whose_prices_they_are(sources, words, price):
    sheet = order_sheet([line(25, sources[0]), line(-7.5, sources[1], "peak")], [line(30, None)])
    assert words in sheet.prices
    assert sheet.rows[0][3:] == ("buy 25.00", price, "0.0", "25.0", "buy 30.00")
    assert (sheet.rows[1].order, sheet.rows[1].volume_order) == ("sell 7.50", "")


def test_a_sheet_without_own_orders_claims_no_source_of_prices():
    sheet = order_sheet([], [line(2, None)])
    assert (sheet.prices, sheet.rows[0].price, sheet.rows[0].volume_order) == (
        "",
        "(80.00)",
        "buy 2",
    )
