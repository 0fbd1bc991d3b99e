from dataclasses import replace

import numpy as np
import pytest

from hedgetree.services import InputError, JobError
from hedgetree.services.app.runs import evaluate, replay
from hedgetree.services.app.runs.problems import fitted
from hedgetree.services.app.runs.problems.members import TreeOnMembers
from hedgetree.services.app.runs.problems.rule import CashRuleProblem, RuleProblem
from hedgetree.services.app.runs.problems.tree import PortfolioOnTree
from hedgetree.services.domain.deals import Deal
from hedgetree.services.domain.products import Product
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.optimization.optimum import SolverOptions
from hedgetree.services.store import book
from support.corruption import Corruptions
from support.lattice_cases import markov_chain, random_model, store
from support.report_cases import MODELS
from support.stores import FIXED_FUEL, FLOOR

TREE = {"tree": "small", "portfolio": "small-town"}
RULE = {"scenarios": "small", "portfolio": "small-town"}
VOLUME = RULE | {"volume_hedge": True, "from_book": True}
MEMBERS = TREE | {"members": True, "min_cash": FLOOR}
WEEKLY = RULE | {"min_cash": FLOOR}
LATTICE = {"scenarios": "chain", "model": random_model(1), "risk": "rho6", "tail": 0.3}
NAMED = {name: name for name in ("trade", "price", "objective", "risk", "shortfall", "wealth")}
NAMED |= {"cash": "cash", "expected_wealth": "expected wealth"}
NAMED |= {
    "centre": "the centre of state",
    "probability": "probability",
    "transitions": "transition",
}


def in_lots(workspace, folder):
    (folder / "lots.toml").write_text(FIXED_FUEL + "months = 2\nlot_mw = 1\n")
    workspace.import_portfolio("lots", folder / "lots.toml")
    return {"portfolio": "lots"}


def stored_by(workspace, kind, fault, **run):
    """A run whose solver gives what `fault` makes of the problem and the spec."""
    solve = kind.solve
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(kind, "solve", lambda problem, spec: fault(problem, spec, solve))
        return workspace.solve(**run)["id"]


@pytest.mark.parametrize("run", [1, 2, 3])
def test_stored_runs_are_feasible_and_still_optimal(planned, run):
    found = planned.workspace.replay(run)
    assert (found["ok"], found["optimal"], found["findings"]) == (True, True, [])
    assert found["objective"] == pytest.approx(planned.answer["runs"][run - 1]["objective"])


@pytest.mark.parametrize(
    ("run", "lots"),
    [
        *((run, lots) for run in (TREE, RULE) for lots in (False, True)),
        *[(None, False), (MEMBERS, False), (WEEKLY, False), (VOLUME, True), (LATTICE, False)],
    ],
)
def test_every_number_that_was_sealed_wrong_is_named(filled, tmp_path, run, lots):
    workspace = filled.workspace
    if run and run.get("from_book"):
        workspace.book(trades=["2024-03 base 10 @ 60"], reason="held")
    if run is None:
        workspace.import_tree("farmer", MODELS / "farmer.csv")
        run = {"tree": "farmer", "model": MODELS / "farmer.py"}
    elif run is LATTICE:
        store(workspace, "chain", markov_chain(np.random.default_rng(1), 3, 2))
    run = run | (in_lots(workspace, tmp_path) if lots else {})
    corruptions = Corruptions(workspace, workspace.solve(**run)["id"])
    assert len(corruptions.places) > 10
    for place, found in corruptions.replays():
        assert found["verified"], place
        assert not found["ok"], place
        table, _, column = place
        named = "the decisions break 2024-03" if table == "run_future" else NAMED.get(column, "")
        if table == "run_cut":
            named = "does not follow from the model"
        if table == "run_future" and run.get("members"):
            named = f"the {column.replace('held', 'position')} of 2024-03"
        assert named in " ".join(found["findings"]).replace("break the price of", "break"), place


def test_a_feasible_plan_that_is_not_the_best_does_not_pass(filled):
    def unhedged(problem, spec, solve):
        return solve(problem, replace(spec, weight=0.0))

    found = filled.workspace.replay(stored_by(filled.workspace, PortfolioOnTree, unhedged, **TREE))
    assert (found["feasible"], found["optimal"], found["ok"]) == (True, False, False)


@pytest.mark.parametrize("gap", [0.0, float("inf")])
def test_lots_do_not_excuse_orders_that_lose_far_more_than_rounding(filled, tmp_path, gap):
    def selling_all(problem, spec, solve):
        best = solve(problem, spec)
        sold = {p: f._replace(position=0 * f.position - 100) for p, f in best.futures.items()}
        given = RiskSpec.of(spec), SolverOptions.of(spec)
        return replace(problem.program.solve(*given, like=replace(best, futures=sold)), gap=gap)

    run = TREE | in_lots(filled.workspace, tmp_path)
    found = filled.workspace.replay(
        stored_by(filled.workspace, PortfolioOnTree, selling_all, **run)
    )
    assert (found["feasible"], found["ok"]) == (True, False)
    assert "rounding that plan to lots loses only" in " ".join(found["findings"])


def test_reversed_orders_fail_replay_and_are_not_booked(filled):
    def reversing(problem, spec, solve):
        best = solve(problem, spec)
        orders = tuple(each._replace(trade=-each.trade) for each in best.orders)
        return replace(best, orders=orders, expected_wealth=best.expected_wealth + 1e6)

    run = stored_by(filled.workspace, PortfolioOnTree, reversing, **TREE)
    findings = " ".join(filled.workspace.replay(run)["findings"])
    assert "the trade of the order in 2024-03 base" in findings
    assert "the expected wealth is" in findings
    with pytest.raises(JobError, match="cannot be approved, because the trade of the order"):
        filled.workspace.approve(run, reason="unaware")
    assert not filled.workspace.sql("SELECT * FROM hedges")


def test_a_reversed_rule_with_its_true_figures_fails_under_any_build(filled, monkeypatch):
    def reversing(problem, spec, solve):
        found = solve(problem, spec).rule
        found.numbers = -found.numbers[:, [0, 1, 2, 4, 3]] * [1, 1, -1, 1, 1]
        reverse = {product: -mw for product, mw in found.first_positions.items()}
        inputs = problem.paths, problem.portfolio, RiskSpec.of(spec)
        return fitted.fitting.replay_rule(*inputs, found.starting(reverse)).result

    run = stored_by(filled.workspace, RuleProblem, reversing, **RULE)
    now = replay.software()
    monkeypatch.setattr(replay, "software", lambda: now | {"source": "another"})
    found = filled.workspace.replay(run)
    assert (found["feasible"], found["ok"]) == (True, False)
    assert "but solving again gives" in found["findings"][-1]


@pytest.mark.parametrize(
    ("kind", "run"),
    [
        (TreeOnMembers, MEMBERS),
        (CashRuleProblem, WEEKLY),
        (PortfolioOnTree, TREE | {"min_cash": 7.95e6}),
    ],
)
def test_a_plan_that_ignored_its_floor_fails_replay_and_approval(filled, kind, run):
    def careless(problem, spec, solve):
        return solve(problem, replace(spec, min_cash=None))

    number = stored_by(filled.workspace, kind, careless, **run)
    found = filled.workspace.replay(number)
    assert (found["feasible"], found["worst_constraint"]) == (False, "the floor on cash")
    with pytest.raises(JobError, match="the decisions break the floor on cash"):
        filled.workspace.approve(number, reason="unaware")


def test_a_tree_on_its_members_that_knows_a_branching_early_is_named(filled):
    def peeking(problem, spec, solve):
        best = solve(problem, spec)
        best.rule.seen[1:] += 1
        return best

    found = filled.workspace.replay(stored_by(filled.workspace, TreeOnMembers, peeking, **MEMBERS))
    assert "way down the tree (seen)" in " ".join(found["findings"])


def test_a_rule_is_searched_for_again_with_its_own_settings(filled):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fitted, "HURDLES", (0.0, 0.0))
        run = filled.workspace.solve(**RULE, tail=0.1)
    assert filled.workspace.replay(run["id"])["optimal"]


def test_every_part_of_an_evaluation_that_was_sealed_wrong_is_named(filled):
    def spoilt(*given, **named):
        [found] = fresh(*given, **named)
        plan = found.strategies["plan"]
        intervals = {**plan.intervals, "shortfall": (0.0, plan.interval[1])}
        plan = replace(plan, risk=0.0, intervals=intervals, final_wealth=plan.final_wealth * 1.1)
        orders = tuple(each._replace(trade=-each.trade) for each in found.volume_orders)
        strategies = {**found.strategies, "plan": plan}
        return [
            replace(found, strategies=strategies, volume_orders=orders, unmet_heat=9.0, need={})
        ]

    with pytest.MonkeyPatch.context() as patch:
        fresh = evaluate.evaluate_fresh
        patch.setattr(evaluate, "evaluate_fresh", spoilt)
        filled.workspace.evaluate(3, count=220)
    findings = " ".join(filled.workspace.replay(3)["findings"])
    for named in ("risk (plan)", "interval of the shortfall", "on path", "unmet heat", "need of"):
        assert named in findings
    assert "order of the volume hedge in 2024-03 base is -" in findings


def test_value_is_ordered_and_logged(filled, caplog):
    found = filled.workspace.value(2)
    assert "risk-neutral problem: avar plays no part" in caplog.text
    assert found["wait_and_see"] <= found["recourse"] + 1e-6
    assert found["evpi"] == pytest.approx(found["recourse"] - found["wait_and_see"], abs=1e-6)
    assert filled.workspace.audit_log(last=1)[0]["action"] == "run value"
    with pytest.raises(InputError, match="hedging rule"):
        filled.workspace.value(3)


def test_holdings_that_the_book_never_had_fail_replay_and_approval(filled, monkeypatch):
    workspace = filled.workspace
    workspace.book(trades=["2024-03 base 10 @ 60"], reason="held")
    with monkeypatch.context() as patch:
        patch.setattr(book, "summed", lambda *_: [Deal(Product.monthly("2024-03", "base"), 25, 60)])
        run = workspace.solve(tree="small", portfolio="small-town", from_book=True)["id"]
    assert workspace.verify()["ok"]
    found = workspace.replay(run)
    assert not found["ok"]
    assert "started from 25.00 MW of 2024-03 base, but the book held 10" in str(found["problems"])
    with pytest.raises(JobError, match="but the book held 10"):
        workspace.approve(run, reason="unaware")
