from dataclasses import replace
from functools import partial

import pytest

from hedgetree.services import InputError, JobError
from hedgetree.services.app.runs import jobs, replay
from hedgetree.services.app.runs.jobs import Desk
from hedgetree.services.domain.deals import Deal
from hedgetree.services.domain.products import Product
from hedgetree.services.store import book


@pytest.mark.parametrize("run", [1, 2, 3])
def test_stored_runs_are_feasible_and_still_optimal(planned, run):
    found = planned.workspace.replay(run)
    assert found["ok"]
    assert found["objective"] == pytest.approx(planned.answer["runs"][run - 1]["objective"])


@pytest.mark.parametrize(("flaw", "verdict"), [("overload", "feasible"), ("no hedge", "optimal")])
def test_a_run_that_was_stored_wrong_does_not_pass(filled, monkeypatch, flaw, verdict):
    solve = Desk.solve

    def flawed(desk, job, risk, options):
        if flaw == "no hedge":
            return solve(desk, job, risk.model_copy(update={"weight": 0.0}), options)
        solution = solve(desk, job, risk, options)
        power = solution.decisions["chp_power"]
        return replace(
            solution,
            decisions={**solution.decisions, "chp_power": power._replace(values=power.values + 1)},
        )

    monkeypatch.setattr(Desk, "solve", flawed)
    found = filled.workspace.replay(
        filled.workspace.solve(tree="small", portfolio="small-town")["id"]
    )
    assert found["verified"]
    assert not found[verdict]
    assert not found["ok"]


@pytest.mark.parametrize(
    ("run", "source", "ok"), [(3, "new", True), (3, "", False), (1, "new", False)]
)
def test_only_a_rule_of_another_release_need_not_be_found_again(
    planned, monkeypatch, run, source, ok
):
    now = replay.software()
    monkeypatch.setattr(replay, "software", lambda: now | {"source": source or now["source"]})
    monkeypatch.setattr(replay, "_solved_again", lambda *_: 0.0)
    found = planned.workspace.replay(run)
    assert (found["ok"], found["optimal"]) == (ok, False)


def test_a_rule_is_searched_for_again_with_its_own_settings(filled):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(jobs, "solve_rule", partial(jobs.solve_rule, evidence=(0.0, 0.0)))
        run = filled.workspace.solve(scenarios="small", portfolio="small-town", tail=0.1)
    assert filled.workspace.replay(run["id"])["optimal"]


def test_value_is_ordered_and_logged(filled):
    found = filled.workspace.value(1)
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
