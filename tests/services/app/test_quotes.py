import json
import re

import numpy as np
import pytest

from hedgetree.services import InputError
from hedgetree.services.store.digests import digest
from support.commands import answer
from support.files import write
from support.shared_data import DATA, needs_data

DAYS = [
    "date,product,base,gas",
    "2024-02-27,Mar-24,69,",
    "2024-02-29,Mar-24,70,",
    "2024-02-29,Q2-24,60,",
    "2024-03-01,Apr-24,61,25",
    "2024-03-01,Win-24,,31",
    "2024-03-01,Cal-25,80,",
    "2024-03-01,2024-05..2024-08,55,",
]


@needs_data
def test_the_files_that_were_misread(workspace, caplog):
    cases = json.loads((DATA / "faults/expected.json").read_text())
    cases = [case for case in cases if case["id"].startswith("quotes_")]
    assert cases
    for case in cases:
        _, _, name, file, *options = case["command"]
        caplog.clear()
        try:
            quotes = workspace.import_quotes(name, DATA / "faults" / file, where=options[1:])
            code, words = 0, caplog.text
        except InputError as error:
            code, words, quotes = 2, str(error), {"quotes": []}
        found = [{k: q[k] for k in ("first", "last", "profile", "price")} for q in quotes["quotes"]]
        assert any(
            code == want["exit"]
            and all(re.search(s, words.replace(file, ""), re.I) for s in want.get("says", []))
            and len(want.get("quotes", found)) == len(found)
            and all(pytest.approx(quote) in found for quote in want.get("quotes", []))
            for want in case["accept"]
        ), case["id"]


def test_every_day_is_kept_and_the_latest_is_shown(workspace, tmp_path):
    stored = workspace.import_quotes("eex", write(tmp_path, DAYS))
    assert (stored["date"], stored["days"]) == ("2024-03-01", 3)
    assert stored["quotes"] == workspace.show("quotes", "eex")["quotes"]
    april = {"first": "2024-04", "last": "2024-04", "month": "2024-04", "profile": "base"}
    assert stored["quotes"][0] == april | {"product": "2024-04", "price": 61}
    months = workspace.sql("SELECT month, profile, price FROM quotes ORDER BY profile")
    assert [list(row.values()) for row in months] == [
        ["2024-04", "base", 61],
        ["2024-04", "gas", 25],
    ]
    rows = workspace.sql("SELECT product FROM quote_history ORDER BY date, first, profile")
    assert [row["product"] for row in rows] == [
        *("2024-03", "2024-03", "2024-Q2"),
        *(quote["product"] for quote in stored["quotes"]),
    ]
    workspace.export("quotes", "eex", tmp_path / "out.xlsx")
    assert workspace.import_quotes("again", tmp_path / "out.xlsx")["digest"] == stored["digest"]


def test_undated_months_keep_their_digest(workspace, tmp_path):
    stored = workspace.import_quotes("plain", write(tmp_path, ["month,peak,base", "Mar-24,80,70"]))
    described = ["quotes", [["2024-03", "base"], ["2024-03", "peak"]]]
    assert stored["digest"] == digest(described, np.array([70.0, 80.0]))
    assert stored["date"] is None
    assert len(workspace.sql("SELECT * FROM quote_history")) == 2


def test_a_sample_says_whose_prices_it_meets(filled, tmp_path):
    workspace = filled.workspace
    workspace.import_quotes("eex", write(tmp_path, DAYS))
    history = {role: f"small-{role}" for role in ("spot", "load", "heat")}
    span = {"start": "2024-03-01", "end": "2024-05-01"}
    drawn = workspace.sample_scenarios("quoted", **history, **span, count=2, quotes="eex")
    assert drawn["quote_date"] == "2024-02-29"
    assert drawn["quoted_products"] == ["2024-03 base", "2024-Q2 base"]


def test_daily_files_are_appended_at_the_cost_of_their_own_rows(url, workspace, tmp_path, caplog):
    head = "date,product,price"
    days = [
        ["2026-11-12,Dec-26 base,90", "2026-11-12,THE Dec-26,40", "2026-11-12,THE BoM,41"],
        ["2026-11-13,Dec-26 base,91", "2026-11-13,Q1-27 base,80"],
        ["2026-11-13,THE BoM Nov-26,43", "2026-11-13,Dec-26 base,92", "2026-11-13,Q1-27 base,80"],
    ]
    workspace.import_quotes("eex", write(tmp_path, [head, *days[0]]))
    for lines in (days[1], days[2], days[2]):
        last = answer(url, "quotes", "import", "eex", write(tmp_path, [head, *lines]), "--append")
    assert "2026-12 base on 2026-11-13 was 91, and is now 92" in caplog.text
    assert (last["version"], last["new"], last["balances"][0]["price"]) == (3, False, 43)
    assert workspace.sql("SELECT count(*) FROM product_quote") == [{"count": 5}]
    whole = workspace.import_quotes("whole", write(tmp_path, [head, *days[0], *days[2]]))
    workspace.export("quotes", "eex", tmp_path / "out.csv")
    again = workspace.import_quotes("again", tmp_path / "out.csv")
    assert last["digest"] == whole["digest"] == again["digest"]
    for view in ("quotes", "quote_history", "balance_quotes"):
        appended, once = (
            workspace.sql(
                f"""SELECT (to_jsonb(q) - 'quotes' - 'version')::text FROM {view} q
                    WHERE (quotes, version) = {version} ORDER BY 1"""
            )
            for version in (("eex", 3), ("whole", 1))
        )
        assert appended == once != []
    assert workspace.show("quotes", "eex@2")["quotes"][0]["price"] == 91

    months = [f"2026-11-13,{month}-27 base,99" for month in ("Jan", "Feb", "Mar")]
    for said, lines in {
        "eex@3 has for 2026-11-13, 2027-Q1 base is quoted at 80": [head, *months],
        "the file has none": ["product,base", "Dec-26,90"],
    }.items():
        with pytest.raises(InputError, match=said):
            workspace.import_quotes("eex", write(tmp_path, lines), append=True)
    with pytest.raises(InputError, match="only balance-of-month"):
        workspace.import_quotes("alone", write(tmp_path, [head, days[2][0]]))
