import pytest

from hedgetree.services import InputError, JobError
from support.commands import answer, invoke


def rules(hedge):
    return sorted({breach["rule"] for breach in hedge["breaches"]})


def test_rules_are_off_by_default_logged_and_changed_one_by_one(url, workspace):
    def policy(*options):
        found = answer(url, "hedge", "policy", *options)
        return found["four_eyes"], found["current_runs"], found["max_mw"]

    assert policy() == (False, False, None)
    assert policy("--four-eyes", "--max-mw", 50, "--reason", "manual") == (True, False, 50)
    assert policy("--current-runs", "--no-max-mw", "--reason", "review") == (True, True, None)
    assert policy("--no-four-eyes", "--reason", "holidays") == (False, True, None)
    assert policy("--max-mw", 5, "--reason", "small", "--book", "works") == (False, False, 5)
    assert "holidays" in invoke(url, "hedge", "policy").stdout
    assert [e["subject"] for e in workspace.audit_log()] == ["book default"] * 3 + ["book works"]
    for wrong in ({"four_eyes": True}, {"reason": "x"}, {"max_mw": -1, "reason": "x"}):
        with pytest.raises(InputError):
            workspace.policy(**wrong)


def test_an_approval_needs_a_current_run_and_must_keep_the_limit(filled, caplog):
    workspace = filled.workspace
    workspace.book(trades=["2024-01 base 5 @ 80"], reason="over before any run starts")
    base = workspace.show_run(3)["trades"][0]["trade"]
    workspace.policy(current_runs=True, max_mw=abs(base) - 1, reason="tight")
    head = workspace.audit_head()
    refused = answer(filled.url, "hedge", "approve", 3, "--reason", "x", code=1)["error"]
    assert "it takes 2024-03 base to" in refused
    assert workspace.audit_head() == head

    too_much = workspace.book(trades=[f"Mar-24 base {1.5 * base} @ 80"], reason="a fact")
    assert rules(too_much) == ["max_mw"]
    assert "flagged as a breach of the policy --max-mw" in caplog.text
    with pytest.raises(JobError, match="run 1 started from 0 MW of 2024-03 base, but the book"):
        workspace.approve(1, reason="stale")
    assert workspace.approve(1, reason="no rules there", book="paper")["book"] == "paper"

    workspace.policy(max_mw=abs(base) / 2, reason="tighter")
    back = workspace.book(trades=[f"2024-03 base {-base / 10} @ 80"], reason="towards the limit")
    assert rules(back) == []
    assert rules(workspace.withdraw(back["id"], reason="away from it")) == ["max_mw"]
    workspace.policy(no_max_mw=True, reason="lifted")
    current = workspace.solve(tree="small", portfolio="small-town", from_book=True)
    assert rules(workspace.approve(current["id"], reason="current")) == []
    assert rules(workspace.show_hedge(too_much["id"])) == ["max_mw"]
