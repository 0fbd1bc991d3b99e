import hashlib

import pytest

from hedgetree.services import InputError
from support.commands import answer, invoke
from support.files import write

HEADER = "deal id,trade date,product,MW,price,kind"
DEALS = [
    HEADER,
    "007,2024-01-15,Mar-24 base,25,81.5,future",
    "8,2024-02-05,Q2-24 base,-4,70,forward",
]


def held(workspace, **options):
    return {p["month"]: p["position"] for p in workspace.positions(**options)}


def test_importing_twice_changes_nothing_and_a_changed_deal_is_a_logged_correction(
    url, workspace, tmp_path
):
    first = answer(url, "hedge", "import", write(tmp_path, DEALS))
    assert (first["new"], first["known"], first["hedge"]) == (2, 0, 1)
    assert held(workspace) == {"2024-03": 25, "2024-04": -4, "2024-05": -4, "2024-06": -4}
    head, before = workspace.audit_head(), workspace.show_hedge(1)["changed_at"]
    resaved = ["deal id;trade date;product;MW;price", "7;15.01.2024;Mrz 24 base;25;81,5"]
    resaved.append("8;05.02.2024;Q2 2024 base;-4;70")
    again = workspace.import_deals(write(tmp_path, resaved))
    assert (again["new"], again["known"], again["corrected"]) == (0, 2, 0)

    later = [HEADER, DEALS[1].replace("25", "20"), "9,2024-02-06,Mar-24 base,1,80,future"]
    assert workspace.import_deals(write(tmp_path, later), dry_run=True)["corrected"] == 1
    with pytest.raises(InputError, match="line 4"):
        workspace.import_deals(write(tmp_path, [*later, "10,2024-02-06,Mar-24 base,x,80,future"]))
    assert workspace.audit_head() == head

    printed = invoke(url, "hedge", "import", write(tmp_path, later)).stdout
    assert "in deal 007, trade 25 is now 20" in printed
    assert held(workspace, month="Mar-24") == {"2024-03": 21}
    assert held(workspace, month="Q1-24", as_of=before) == {"2024-03": 25}
    assert held(workspace, traded_by="4.2.2024") == {"2024-03": 20}
    found = workspace.explain(1)
    assert found["verified"]
    assert found["last_reason"] == "data.csv: corrected deal 007"
    assert (
        found["files"][1]["sha256"]
        == hashlib.sha256((tmp_path / "data.csv").read_bytes()).hexdigest()
    )
    assert "In deal 007, trade 25 is now 20" in invoke(url, "hedge", "explain", 1).stdout

    gone = workspace.import_deals(write(tmp_path, [f"{HEADER},status", f"{DEALS[2]},cancelled"]))
    assert (gone["cancelled"], held(workspace)) == (1, {"2024-03": 21})
    assert (gone["skipped"], workspace.import_deals(tmp_path / "data.csv")["skipped"]) == (0, 1)
    assert workspace.sql(
        """SELECT array_agg(position ORDER BY seq) AS mw FROM book_changes
           WHERE change <> 0 AND month <= '2024-04' GROUP BY month ORDER BY month"""
    ) == [{"mw": [25, 20, 21]}, {"mw": [-4, 0]}]


def test_books_are_apart_and_the_views_agree_with_the_commands(url, workspace, tmp_path):
    workspace.import_deals(write(tmp_path, DEALS), book="works")
    periods = ("2024-02", "Q4-24", "Sum-25", "Win-25", "Cal-26", "Feb-24..Mar-24")
    typed = workspace.book(trades=[f"{p} gas 1 @ 30" for p in periods], reason="typed")
    assert {p["profile"] for p in workspace.positions()} == {"gas"}
    assert [h["id"] for h in workspace.list_hedges(book="works")] == [1]
    assert [(b["book"], b["booked"]) for b in answer(url, "hedge", "books")] == [
        ("default", 1),
        ("works", 1),
    ]
    with pytest.raises(InputError, match="did you mean 'works'"):
        workspace.positions(book="work")
    with pytest.raises(InputError, match="is in the book 'works'"):
        workspace.withdraw(1, reason="x", book="default")

    by_month = "SELECT month, profile, trade, price FROM {} ORDER BY 1"
    for view in ("hedges", "deal_months WHERE book = 'default'", "hedge_events WHERE hedge = 2"):
        assert workspace.sql(by_month.format(view)) == typed["trades"]
    deals = [deal for hedge in (workspace.show_hedge(1), typed) for deal in hedge["deals"]]
    stored = workspace.sql(f"SELECT {', '.join(deals[0])} FROM deals")
    assert sorted(stored, key=str) == sorted(deals, key=str)
    workspace.export_hedges(tmp_path / "book.csv", book="works")
    assert ",works,8,2024-02-05,2024-Q2,forward," in (tmp_path / "book.csv").read_text()


def test_deals_like_an_open_approval_are_questioned_and_can_take_its_place(
    filled, tmp_path, caplog
):
    workspace = filled.workspace
    workspace.import_deals(write(tmp_path, [HEADER, DEALS[2]]))
    base = workspace.approve(3, reason="agreed")["trades"][0]
    mw = round(base["trade"])
    file = write(
        tmp_path, [HEADER, DEALS[2], f"9,2024-02-16,Mar-24 base,{mw},{base['price']:.2f},"]
    )
    workspace.import_deals(file)
    assert "import the file again with --hedge 2" in caplog.text

    assert workspace.import_deals(file, hedge=2)["hedges"] == [3, 2]
    assert workspace.import_deals(file, hedge=2)["hedges"] == []
    hedges = [(h["status"], [deal["deal"] for deal in h["deals"]]) for h in workspace.list_hedges()]
    assert hedges == [("booked", ["8"]), ("booked", ["9"]), ("booked", [])]
    workspace.import_deals(
        write(tmp_path, [HEADER, f"10,2024-02-16,Mar-24 base,1,{base['price']},"]), hedge=2
    )
    assert held(workspace, month="2024-03") == {"2024-03": mw + 1}
    assert "slip" not in caplog.text


def test_an_implausible_booking_is_stored_with_a_notice(workspace, tmp_path, caplog):
    workspace.book(trades=["2024-03 base 25 @ 81.5"], reason="fine", traded_at="2024-01-15")
    assert caplog.text == ""
    workspace.book(trades=["2024-03 base 2500 @ 1184"], reason="odd", traded_at="2130-01-01")
    for doubt in ("unusually large", "unusual price", "in the future", "after its delivery"):
        assert doubt in caplog.text
    workspace.import_deals(write(tmp_path, DEALS))
    assert "is like a trade that was typed into hedge 1" in caplog.text


def test_a_weeks_deal_is_left_out_and_cannot_hide_a_booked_one(url, tmp_path, caplog):
    lines = [
        "id,date,What,MW,price",
        "1,2026-03-02,Base Jan-27 x,5,91",
        "2,2026-03-02,Base Feb-27,1,9",
    ]
    told = ("--rename", "What=product")
    assert answer(url, "hedge", "import", write(tmp_path, lines), *told)["new"] == 2
    path = write(tmp_path, [line.replace("Feb", "Week 6") for line in lines])
    found = answer(url, "hedge", "import", path, *told)
    assert found["left_out"] == [
        {"id": "2", "product": "Base Week 6-27", "mwh": 168, "reason": "weeks"}
    ]
    assert "is Base Week 6-27 in this file, but stays in hedge 1" in caplog.text
