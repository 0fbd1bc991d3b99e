import pytest

from support.commands import answer, invoke


def test_the_open_position_is_the_need_less_the_book(filled, tmp_path):
    workspace = filled.workspace
    need = {
        n["profile"]: n["position"] for n in workspace.show_run(3)["evaluation"]["volume_hedge"]
    }
    workspace.book(
        trades=["Q1-24 base 10 @ 60", "2024-03 base 30 @ 80", "2024-04 base 5 @ 50"], reason="held"
    )
    approved = {t["profile"]: t["trade"] for t in workspace.approve(3, reason="more")["trades"]}
    found = answer(filled.url, "hedge", "exposure", 3)
    february, march = found["months"][:2], found["months"][2:]
    held = {"base": 40 + approved["base"], "peak": approved["peak"]}
    assert [(m["month"], m["need"], m["held"], m["approved"], m["open"]) for m in march] == [
        pytest.approx(("2024-03", need[p], held[p], approved[p], need[p] - held[p])) for p in held
    ]
    assert march[0]["open_volume"] == pytest.approx(743 * (need["base"] - held["base"]))
    assert february[0]["open_volume"] == pytest.approx(11 * 24 * (february[0]["need"] - 10))
    assert [(m["month"], m["held"], m["average_price"]) for m in found["outside"]] == [
        ("2024-04", 5, 50)
    ]
    assert f"{held['base']:.2f}" in invoke(filled.url, "hedge", "exposure", 3).stdout
    in_sql = workspace.sql(
        "SELECT profile, need FROM evaluation_needs WHERE run = 3 AND month = '2024-03'"
    )
    assert {row["profile"]: row["need"] for row in in_sql} == pytest.approx(need)

    workspace.report(3, out=tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert f"Most open in Feb 2024: {february[0]['open']:.1f} MW to buy" in page
