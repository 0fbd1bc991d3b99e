import json
import re
from datetime import date

import fastexcel
import numpy as np
import pytest

from benchmarks.commands import cookbook
from hedgetree.services import InputError
from hedgetree.services.store import valuations
from support.commands import answer, invoke
from support.files import write
from support.shared_data import DATA, needs_data
from support.stores import superuser, write_series

DEALS = [
    "id,trade date,product,side,MW,price",
    "1,2024-06-03,Q4-24 base,buy,10,80",
    "2,2024-07-01,Oct-24 base,sell,4,91",
    "3,2024-07-01,Oct-24 peak,buy,3,99",
    "4,2024-08-01,Sep-24 base,buy,2,70",
    "5,2024-10-30,Nov-24 base,buy,50,90",
]
QUOTES = [
    "date,product,base,peak",
    "2024-10-29,Oct-24,86,104",
    "2024-10-29,Nov-24,95,",
    "2024-10-29,Dec-24,93,",
    "2024-10-30,Nov-24,1,1",
]
BY_HAND = """
WITH hours AS (
    SELECT time, local, to_char(local, 'YYYY-MM') AS month, s.value AS real,
           local < '2024-10-29' AS is_past, profile
    FROM generate_series(timestamptz '2024-09-01 00:00+02', '2024-12-31 23:00+01', '1 hour') AS time
    CROSS JOIN LATERAL timezone('Europe/Berlin', time) AS local
    JOIN (VALUES ('base'), ('peak')) AS p (profile) ON profile = 'base'
         OR (extract(isodow FROM local) < 6 AND local::time >= '08:00' AND local::time < '20:00')
    LEFT JOIN series_values s USING (time)
), rest AS (
    SELECT month, profile, (count(*) * price - coalesce(sum(real) FILTER (WHERE is_past), 0))
                           / count(*) FILTER (WHERE NOT is_past) AS quote
    FROM hours JOIN quote_history q USING (profile)
    WHERE q.date = '2024-10-29' AND q.product = month GROUP BY month, profile, price
)
SELECT month, profile, coalesce(sum(trade * (real - price)) FILTER (WHERE is_past), 0) AS realised,
       coalesce(sum(trade * (quote - price)) FILTER (WHERE NOT is_past), 0) AS unrealised
FROM deal_months JOIN hours USING (month, profile) LEFT JOIN rest USING (month, profile)
WHERE traded_on <= '2024-10-29' GROUP BY month, profile ORDER BY month, profile"""


def book_queries(workspace, day):
    own = (q.replace("2025-02-15", day).replace("demo-spot", "spot") for q in cookbook())
    return [workspace.sql(query) for query in own if "deal_months" in query]


def test_the_value_agrees_with_sql_across_a_clock_change_in_a_month_in_delivery(
    url, workspace, tmp_path
):
    workspace.import_deals(write(tmp_path, DEALS))
    workspace.import_quotes("eex", write(tmp_path, QUOTES))
    spot = np.random.default_rng(1).normal(85, 30, 24 * 64).round(2).tolist()
    workspace.import_series("spot", write_series(tmp_path / "s.csv", spot, "2024-08-31", "EUR/MWh"))
    options = ("hedge", "value", "--quotes", "eex", "--spot", "spot", "--date", "29.10.2024")
    found, by_hand = answer(url, *options), workspace.sql(BY_HAND)
    assert len(by_hand) == 5
    assert [{key: row[key] for key in by_hand[0]} for row in found["products"]] == [
        pytest.approx(row) for row in by_hand
    ]
    for key in ("realised", "unrealised"):
        assert found[key] == pytest.approx(sum(row[key] for row in by_hand))
    october = found["products"][1]
    assert (october["realised_hours"], october["unrealised_hours"]) == (28 * 24 + 1, 72)
    assert october["total"] == pytest.approx(745 * (10 * (86 - 80) - 4 * (86 - 91)))
    assert (october["bought_price"], october["sold_price"], october["position"]) == (80, 91, 6)
    assert f"{found['total']:,.0f} EUR" in invoke(url, *options).stdout
    assert workspace.sql(
        """SELECT (SELECT count(*) FROM delivery_hours(month, profile)) AS hours
           FROM (VALUES ('2024-10', 'base'), ('2020-03', 'base'), ('2020-03', 'peak'))
                AS p (month, profile)"""
    ) == [{"hours": 745}, {"hours": 743}, {"hours": 264}]

    workspace.import_quotes("demo", write(tmp_path, QUOTES[:-1]))
    by_trade_date, by_quarter, at_quotes, realised, _ = book_queries(workspace, "2024-10-29")
    assert [row["mw"] for row in by_trade_date] == [p["position"] for p in workspace.positions()]
    assert (by_quarter[0]["mwh"], by_quarter[0]["paid"]) == (2 * 720, 70)
    assert at_quotes[1]["value"] == pytest.approx(october["total"])
    assert [row["realised"] for row in realised] == pytest.approx(
        [r["realised"] for r in by_hand[:3]]
    )

    spot[24 * 40] = None
    workspace.import_series("gap", write_series(tmp_path / "s.csv", spot, "2024-08-31", "EUR/MWh"))
    workspace.import_series("load", write_series(tmp_path / "s.csv", [1, 2]))
    for said, wrong in {
        "real price of 2024-10 base is not known, first on 2024-10-10 02:00": {"spot": "gap"},
        "real price of 2024-09 base, 2024-10 base, 2024-10 peak": {"spot": None},
        "no quote covers 2024-12 base": {"date": None},
    }.items():
        given = {"quotes": "eex", "spot": "spot", "date": "2024-10-29"} | wrong
        partial = workspace.value_book(**given)
        assert (partial["total"], said in partial["missing"][0]) == (None, True)
        assert partial["products"][3]["total"] is not None
        with pytest.raises(InputError, match=f"not recorded: .*{said}"):
            workspace.value_book(**given, record=True)
    printed = invoke(url, "hedge", "value", "--quotes", "eex", "--spot", "spot")
    assert (printed.exit_code, "no total" in printed.stdout) == (1, True)
    with pytest.raises(InputError, match="is in MW, not in EUR/MWh"):
        workspace.value_book(quotes="eex", spot="load")


def test_gas_co2_and_closed_positions_are_valued_and_approvals_apart(filled, tmp_path, caplog):
    workspace = filled.workspace
    trades = [
        "Q1-24 gas 2 @ 30",
        "Dec-24 co2 8784 t @ 60",
        "2023-12 base 5 @ 70",
        "2023-12 base -5 @ 72",
    ]
    workspace.book(trades=trades, reason="old")
    approved = workspace.approve(3, reason="agreed")["trades"]
    lines = ["product,price", "Q1-24 gas,33", "EUA Dec-24,65", "Mar-24 base,50", "Mar-24 peak,50"]
    workspace.import_quotes("all", write(tmp_path, lines))
    workspace.import_quotes("fuel", write(tmp_path, lines[:3]))
    for name, unit, prices in (("gas", "EUR/MWh", (20, 26)), ("co2", "EUR/t", (61, 62))):
        days = [f"date,{name} [{unit}]", *(f"2024-01-0{d + 1},{x}" for d, x in enumerate(prices))]
        workspace.import_series(name, write(tmp_path, days))
    options = {"gas": "gas", "co2": "co2", "date": date(2024, 1, 3)}
    found = workspace.value_book(quotes="all", **options)
    assert found["realised"] == pytest.approx(744 * 5 * 2 + 24 * 2 * (-10 - 4))
    assert found["unrealised"] == pytest.approx((2183 - 48) * 2 * 3 + 8784 * 5)
    hours = {"base": 743, "peak": 21 * 12}
    due = sum(hours[t["profile"]] * t["trade"] * (50 - t["price"]) for t in approved)
    assert found["approved"]["total"] == pytest.approx(due)

    without = workspace.value_book(quotes="fuel", **options)
    assert (without["total"], without["approved"]["total"]) == (found["total"], None)
    assert "the approved trades are not valued: no quote covers 2024-03 base" in caplog.text


@needs_data
def test_the_books_that_were_misvalued(url, monkeypatch, caplog):
    monkeypatch.chdir(DATA / "faults/book")
    for case in json.loads((DATA / "faults/book/expected.json").read_text()):
        for command in case.get("setup", ()):
            answer(url, *command)
        caplog.clear()
        [wanted], printed = case["accept"], invoke(url, *case["command"], "--json")
        found = json.loads(printed.stdout)
        assert printed.exit_code == wanted["exit"], case["id"]
        assert {key: found[key] for key in wanted.get("json", ())} == pytest.approx(
            wanted.get("json", {})
        )
        assert all(low <= found[k] <= high for k, (low, high) in wanted.get("between", {}).items())
        assert all(re.search(each, printed.output + caplog.text) for each in wanted.get("says", ()))


MORNING_DEALS = [
    "id,trade date,product,side,quantity,unit,price,kind,counterparty",
    "1,2026-11-02,Q1-27 base,buy,10,MW,80,future,EEX",
    "2,2026-11-03,Jan-27 base,sell,4,MW,95,forward,=Works",
    "3,2026-01-15,EUA Dec-26,buy,10,lots,70,future,EEX",
    "4,2026-11-13,EUA Dec-26,sell,4,lots,91,future,EEX",
    "5,2026-11-13,Jan-27 base,buy,2,MW,99,forward,=Works",
]
MORNING_QUOTES = [
    "date,product,base,co2",
    *("2026-11-12,Jan-27,100,", "2026-11-12,Q1-27,100,", "2026-11-12,Cal-26,,90"),
    *("2026-11-13,Jan-27,103,", "2026-11-13,Q1-27,103,", "2026-11-13,Cal-26,,92"),
]


@pytest.fixture
def desk(workspace, tmp_path):
    workspace.import_deals(write(tmp_path, MORNING_DEALS))
    workspace.import_quotes("eex", write(tmp_path, MORNING_QUOTES))
    return workspace


def test_the_morning_report_splits_the_change_and_agrees_with_the_views(url, desk, tmp_path):
    options = ("hedge", "value", "--quotes", "eex", "--since", "2026-11-12")
    found = answer(url, *options, "--by", "counterparty,year", "--out", tmp_path / "m.xlsx")
    by_hand = {
        ("=Works", "2027"): (-4 * 744 * 5, -4 * 744 * 3, 2 * 744 * 4),
        ("EEX", "2026"): (10_000 * 20, 10_000 * 2, -4000 * 1),
        ("EEX", "2027"): (10 * 2159 * 20, 10 * 2159 * 3, 0),
    }
    parts = ("previous", "from_prices", "from_deals")
    assert [(g["counterparty"], g["year"]) for g in found["groups"]] == list(by_hand)
    for group, figures in zip(found["groups"], by_hand.values(), strict=True):
        assert [group[key] for key in (*parts, "total")] == pytest.approx([*figures, sum(figures)])
    for key in (*parts, "change", "total"):
        assert found[key] == pytest.approx(sum(group[key] for group in found["groups"]))
    assert [(c["contract"], c["tonnes"]) for c in found["allowances"]] == [
        ("2026-12", pytest.approx(6000))
    ]
    assert sum(row["total"] for row in found["products"]) == pytest.approx(found["total"])
    assert sum(row.get("tonnes", 0) for row in desk.positions()) == pytest.approx(6000)
    assert re.search(r"2026-12 +co2 +6,000 t", invoke(url, "hedge", "positions").stdout)

    quarter, year, co2 = found["periods"]
    assert (quarter["period"], year["period"], co2["commodity"]) == ("2027-Q1", "2027", "co2")
    assert desk.sql(
        """SELECT sum(mwh) AS mwh, sum(mwh * price) / sum(mwh) AS average_price FROM deal_months
           WHERE date_trunc('quarter', starts_on)::date = '2027-01-01'"""
    ) == [pytest.approx({key: quarter[key] for key in ("mwh", "average_price")})]
    assert desk.sql("SELECT contract, sum(tonnes) FROM deals WHERE tonnes <> 0 GROUP BY 1") == [
        {"contract": "2026-12", "sum": 6000}
    ]
    sheets = fastexcel.read_excel(tmp_path / "m.xlsx")
    assert sheets.sheet_names == ["Value", "Groups", "Periods", "Months", "Allowances"]
    assert sheets.load_sheet("Groups").to_polars().row(0)[:2] == ("=Works", "2027")
    assert f"{found['from_prices']:,.0f} from prices" in invoke(url, *options).stdout
    for said, wrong in {
        "did you mean 'kind'": {"by": "knid"},
        "after": {"since": "2027-01-01"},
    }.items():
        with pytest.raises(InputError, match=said):
            desk.value_book(quotes="eex", **wrong)


def test_the_views_count_the_hours_of_every_month(workspace):
    assert workspace.sql(
        """SELECT count(*) FILTER (WHERE mwh <> (SELECT count(*) FROM delivery_hours(m, p)))
                  AS wrong
           FROM (SELECT month_after('2023-12', n) FROM generate_series(1, 28) n) AS months (m),
                unnest('{base,peak}'::text[]) AS p, volume_of(m, 1, p, 1)"""
    ) == [{"wrong": 0}]


def test_a_recorded_valuation_is_computed_again(url, desk, tmp_path, monkeypatch):
    found = answer(url, "hedge", "value", "--quotes", "eex", "--record", "--note", "year's end")
    assert desk.value_book(quotes="eex", record=True)["valuation"] == found["valuation"] == 1
    desk.withdraw(1, reason="later")
    desk.import_quotes("eex", write(tmp_path, ["date,product,base", "2026-11-13,Jan-27,50"]))
    assert desk.sql("SELECT total, quotes, spot, note FROM valuations") == [
        {"total": found["total"], "quotes": "eex@1", "spot": None, "note": "year's end"}
    ]
    assert desk.verify()["ok"]

    # A writer may seal any figure; only computing it again shows that it is false.
    desk.import_deals(write(tmp_path, MORNING_DEALS))
    save = valuations.save
    monkeypatch.setattr(valuations, "save", lambda c, a, x, p: save(c, a, x | {"total": 1.0}, p))
    desk.value_book(quotes="eex@1", record=True)
    [problem] = desk.verify()["problems"]
    assert problem["subject"] == "valuation 2"
    assert f"as 1.00, but its deals and prices give {found['total']:,.2f}" in problem["problem"]
    with superuser(url, triggers=False) as connection:
        connection.execute("UPDATE valuation SET total = 0 WHERE valuation = 1")
    assert desk.verify()["problems"][0]["problem"] == "a stored value was altered"
