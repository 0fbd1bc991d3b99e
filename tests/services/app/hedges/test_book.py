import hashlib

import pytest

from hedgetree.services import InputError, JobError, SolveError
from support.hindsight import RETAILER
from support.stores import superuser


def test_the_book_shows_how_it_stood_at_any_time(filled):
    workspace = filled.workspace
    approved = workspace.approve(3, reason="risk committee")
    planned = {(t["month"], t["profile"]): t["trade"] for t in workspace.show_run(3)["trades"]}
    assert {(t["month"], t["profile"]): t["trade"] for t in approved["trades"]} == planned

    workspace.book(
        1, trades=["2024-03 base 20 @ 81.5", "2024-03:base=5@82", "2024-03 peak -2 @ 95"]
    )
    assert workspace.positions() == [
        {"month": "2024-03", "profile": "base", "position": 25.0},
        {"month": "2024-03", "profile": "peak", "position": -2.0},
    ]
    workspace.withdraw(1, reason="booked in error")
    assert workspace.positions() == []

    events = workspace.explain(1)["events"]
    assert [workspace.list_hedges(as_of=e["at"])[0]["status"] for e in events] == [
        "approved",
        "booked",
        "withdrawn",
    ]
    assert workspace.list_hedges(as_of=events[0]["at"]) == [approved]
    assert workspace.positions(as_of=events[1]["at"], month="2024-03")[0]["position"] == 25
    assert workspace.list_hedges(as_of="2020-01-01") == []
    assert workspace.sql("SELECT DISTINCT hedge, run, status, reason FROM hedges") == [
        {"hedge": 1, "run": 3, "status": "withdrawn", "reason": "risk committee"}
    ]


def test_explain_reaches_the_source_files_and_what_was_known(filled):
    workspace = filled.workspace
    workspace.approve(2, reason="as planned")
    workspace.evaluate(2, count=50, seed=9)
    found = workspace.explain(1)
    assert found["verified"]
    assert found["evaluation_at_approval"]["count"] == 200
    assert {v["kind"] for v in found["versions"]} == {"series", "scenarios", "tree", "portfolio"}
    assert {file["name"]: file["sha256"] for v in found["versions"] for file in v["files"]} == {
        name: hashlib.sha256((filled.folder / name).read_bytes()).hexdigest()
        for name in ("synthetic-history.csv", "portfolio.toml")
    }


def test_trading_nothing_can_be_approved_but_a_failed_run_cannot(filled):
    workspace = filled.workspace
    assert workspace.approve(1, reason="stay open")["trades"] == []
    assert workspace.sql("SELECT hedge, month, status FROM hedges") == [
        {"hedge": 1, "month": None, "status": "approved"}
    ]
    with pytest.raises(SolveError) as failure:
        workspace.solve(tree="small", portfolio="small-town", risk_limit=-1e12)
    with pytest.raises(InputError, match="its status is failed"):
        workspace.approve(failure.value.run, reason="anyway")


def test_planning_again_trades_only_the_difference(filled):
    workspace = filled.workspace
    workspace.approve(3, reason="first")
    again = workspace.solve(scenarios="small", portfolio="small-town", from_book=True)
    held = {(p["month"], p["profile"]): p["position"] for p in workspace.positions()}
    for trade in again["trades"]:
        assert trade["position"] == pytest.approx(
            held[trade["month"], trade["profile"]] + trade["trade"]
        )
        assert abs(trade["trade"]) < 2
    assert workspace.replay(again["id"])["ok"]


def test_a_run_can_start_in_the_middle_of_a_delivery_month(filled):
    workspace = filled.workspace
    workspace.book(trades=["2024-02 base 30 @ 80"], reason="bought last year")
    run = workspace.solve(tree="small", portfolio="small-town", from_book=True)
    february = run["trades"][0]
    assert (february["month"], february["trade"], february["position"]) == ("2024-02", 0, 30)
    assert workspace.replay(run["id"])["ok"]
    assert workspace.evaluate(run["id"], count=200)["strategies"]["plan"]["shortfall"] > 0


def test_a_second_hedge_on_top_of_the_first_is_pointed_out(filled, caplog):
    filled.workspace.approve(3, reason="first")
    filled.workspace.approve(2, reason="second")
    assert "its trades come on top" in caplog.text


def test_what_makes_no_sense_is_refused_and_stores_nothing(filled):
    workspace = filled.workspace
    workspace.approve(2, reason="once")
    workspace.book(1)
    workspace.approve(3, reason="twice")
    workspace.withdraw(2, reason="one is enough")
    head = workspace.audit_head()
    for said, attempt in {
        "already in the book": lambda: workspace.approve(2, reason="again"),
        "reason is empty": lambda: workspace.approve(1, reason=" "),
        "no run 99": lambda: workspace.approve(99, reason="x"),
        "no hedge 99": lambda: workspace.withdraw(99, reason="x"),
        "already booked": lambda: workspace.book(1),
        "is withdrawn": lambda: workspace.book(2),
        "cannot read the trade": lambda: workspace.book(1, trades=["2024-03 base nan @ 1"]),
        "is no month": lambda: workspace.book(1, trades=["2024-13 base 1 @ 1"]),
        "write a date": lambda: workspace.list_hedges(as_of="03/04/2024"),
    }.items():
        with pytest.raises(InputError, match=said):
            attempt()
    assert workspace.audit_head() == head


def test_a_run_that_ignores_the_book_says_so_before_it_is_approved(filled):
    workspace = filled.workspace
    workspace.approve(3, reason="first")
    assert "come on top" in workspace.show_run(2)["book_warning"]
    assert workspace.show_run(3)["book_warning"] is None
    again = workspace.solve(tree="small", portfolio="small-town", from_book=True)
    assert again["book_warning"] is None


def test_a_hedge_names_the_ones_it_started_from_but_not_their_inputs(filled):
    workspace = filled.workspace
    workspace.approve(2, reason="on the tree")
    workspace.book(trades=["2023-01 base 5 @ 80"], reason="long delivered")
    run = workspace.solve(scenarios="small", portfolio="small-town", from_book=True)
    assert {each["month"] for each in run["held"]} == {"2024-03"}
    found = workspace.explain(workspace.approve(run["id"], reason="adjusted")["id"])
    assert found["earlier_hedges"] == [1]
    assert "tree" not in {version["kind"] for version in found["versions"]}
    assert workspace.diff(3, run["id"])["inputs"] == {}


def test_a_booking_keeps_its_time_points_out_a_slip_and_exports(filled, caplog, tmp_path):
    workspace = filled.workspace
    workspace.approve(3, reason="=first")
    workspace.book(1, trades=["2024-03 base 6699 @ 8.35"], traded_at="2024-02-16T15:00+01:00")
    assert "If that is a slip" in caplog.text
    assert workspace.show_hedge(1)["traded_at"] == "2024-02-16T14:00:00Z"
    workspace.export_hedges(tmp_path / "book.csv")
    assert ",2024-03,base,6699.0,8.35,3,booked," in (tmp_path / "book.csv").read_text()
    assert ",'=first," in (tmp_path / "book.csv").read_text()


def test_altered_data_is_neither_approved_nor_explained_as_verified(filled):
    workspace = filled.workspace
    workspace.approve(2, reason="first")
    workspace.withdraw(1, reason="to be hidden")
    with superuser(filled.url, triggers=False) as connection:
        connection.execute("DELETE FROM hedge_event WHERE status = 'withdrawn'")
        connection.execute("UPDATE run_rule SET intercept = 2 * intercept")
    assert not workspace.explain(1)["verified"]
    with pytest.raises(JobError, match="run 3 was altered"):
        workspace.approve(3, reason="second")


def test_a_quarter_is_approved_as_a_quarter_with_the_runs_cautions(filled, tmp_path, caplog):
    workspace = filled.workspace
    (tmp_path / "lots.toml").write_text(
        RETAILER.replace("hedge_ratio = [1, 1]", "quarters = 1\nlot_mw = 5\n")
    )
    workspace.import_portfolio("lots", tmp_path / "lots.toml")
    span = {"start": "2024-03-25", "end": "2024-07-01", "count": 20}
    workspace.sample_scenarios("spring", spot="small-spot", load="small-load", **span)
    workspace.build_tree("spring", scenarios="spring", leaves=3)
    run = workspace.solve(tree="spring", portfolio="lots")
    caplog.clear()
    hedge = workspace.approve(run["id"], reason="listed")
    assert {(d["product"], d["trade"] % 5) for d in hedge["deals"]} == {("2024-Q2", 0)}
    assert run["cautions"][0] in caplog.text
    assert workspace.book(hedge["id"])["deals"] == hedge["deals"]
    assert [p["position"] for p in workspace.positions()] == [t["position"] for t in run["trades"]]
