"""Plans from a book in delivery: allowances, what approved trades still owe, and stale cash."""

from dataclasses import replace
from datetime import date

import pytest

from hedgetree.services import JobError
from hedgetree.services.app.runs import request
from hedgetree.services.domain.grid import Grid
from support.files import write
from support.stores import few_paths

GRID = Grid.between(date(2024, 10, 20), date(2025, 2, 1), "Europe/Berlin")
RUNNING, REST = 12 * 24 + 1, 720 + 744
"""The hours left of October, and those of November and December. Each emits 4 t."""
PLANT = """
initial_cash = 1_000_000
sales = {{ power_price = 100, heat_price = 40 }}
gas.emissions = 0.2
boiler = {{ heat_max = 50, cost = 0, gas_per_heat = 1 }}
[futures]
limit_mw = 50
fee = 0.1
initial_margin = 8
hedge_ratio = [1, 1]
gas = {{ limit_mw = 50, fee = 0.05, initial_margin = 3 }}
co2 = {{ fee = 0.02, initial_margin = 5{} }}
"""
HEAD = "id,trade date,product,quantity,unit,price,kind"


@pytest.fixture
def solve(workspace, tmp_path):
    prices = ["60,20,50", "100,40,70"]
    rows = (f"{k},{t}Z,10,20,{each}" for k, each in enumerate(prices) for t in GRID.times)
    workspace.import_scenarios(
        "s", write(tmp_path, ["scenario,time,load,heat,spot,gas,co2", *rows])
    )
    workspace.build_tree("tree", scenarios="s", leaves=2)

    def solved(emitted=None, **options):
        key = "" if emitted is None else f", emitted_t = {emitted}"
        (tmp_path / "plant.toml").write_text(PLANT.format(key))
        workspace.import_portfolio("plant", tmp_path / "plant.toml")
        return workspace.solve(tree="tree", portfolio="plant", from_book=True, **options)

    return solved


def allowance_order(run, year="2024"):
    [order] = (o for o in run["orders"] if (o["profile"], o["product"]) == ("co2", year))
    return order["before"], order["trade"], order["after"]


@pytest.mark.parametrize("emitted", [None, 9000])
def test_approving_creates_no_money(workspace, solve, emitted):
    first = solve(emitted)
    workspace.approve(1, reason="as planned")
    again = solve(emitted)
    assert again["orders"] == []
    assert again["owed"] > 300_000
    paths = "SELECT wealth FROM run_nodes WHERE run = {} ORDER BY node"
    before, after = ([row["wealth"] for row in workspace.sql(paths.format(n))] for n in (1, 2))
    assert after == pytest.approx(before, abs=0.05)
    figures = [workspace.evaluate(n, scenarios="s")["strategies"]["plan"] for n in (1, 2)]
    for key in ("expected_wealth", "lowest_cash"):
        assert figures[1][key] == pytest.approx(figures[0][key], abs=0.05)

    # Once booked, the fees are paid and the margin posted: the same cash is then worth more.
    workspace.book(1)
    booked = solve(emitted)
    gained = booked["expected_wealth"] - first["expected_wealth"]
    assert (booked["owed"], gained) == pytest.approx((0, again["owed"]), abs=0.05)
    assert workspace.replay(2)["ok"]


def test_past_emissions_are_not_called_positions_of_the_book(workspace, solve, caplog):
    run = solve(9000, delivery="2025-01")
    assert run["held"]
    assert run["book_positions"] == 0
    assert "positions held" not in caplog.text
    workspace.approve(1, reason="as planned")
    assert solve(9000, delivery="2025-01")["book_positions"] == len(run["trades"])


def test_the_tonnes_less_the_emissions_cover_the_rest_of_the_year(workspace, solve, tmp_path):
    deals = [
        "1,2024-01-10,EUA Dec-24,30,lots,55,future",
        "2,2024-09-10,EUA Dec-24,-2,lots,65,future",
    ]
    workspace.import_deals(write(tmp_path, [HEAD, *deals]))
    run, needed = solve(25_000), 25_000 + 4 * (RUNNING + REST)
    assert allowance_order(run) == pytest.approx((28_000, needed - 28_000, needed))
    assert run["allowances"] == [
        {"contract": "2024-12", "tonnes": pytest.approx(28_000), "emitted": 25_000}
        | {"estimated": False}
    ]
    assert run["book_value"]["futures"] == pytest.approx(30_000 * 5 + 2000 * 5)
    assert run["cautions"] == []
    [year] = (p for p in workspace.exposure(1)["periods"][-2:] if p["period"] == "2024")
    assert year["open"] == pytest.approx(needed - 28_000)

    guessed = solve()
    assert guessed["allowances"][0]["emitted"] == pytest.approx(
        30_000 * 6287 / 8040 - 2000 * 456 / 2209
    )
    assert "set futures.co2.emitted_t" in guessed["cautions"][0]
    assert "more than the plants can emit" in solve(71_000)["cautions"][0]


def test_a_year_that_is_not_planned_posts_no_margin_on_its_emissions(solve):
    run = solve(9000, delivery="2025-01")
    assert run["owed"] == 0
    [caution] = run["cautions"]
    assert caution.startswith("9,000 t of what 2024 has emitted so far have no allowances")
    assert allowance_order(run, "2025") == pytest.approx((0, 4 * 744, 4 * 744))


@pytest.mark.parametrize("lie", ["owed", "spread"])
def test_an_opening_that_is_not_the_books_is_found(workspace, solve, monkeypatch, lie):
    solve(9000)
    workspace.approve(1, reason="as planned")
    true = request.opening_of
    false = {lie: {"owed": 0.0, "spread": {}}[lie]}
    monkeypatch.setattr(request, "opening_of", lambda *given: replace(true(*given), **false))
    solve(9000)
    assert not workspace.replay(2)["ok"]
    with pytest.raises(JobError, match="the book"):
        workspace.approve(2, reason="unchecked")


def test_stale_cash_is_named_with_what_the_futures_gained_since(filled, tmp_path):
    workspace = filled.workspace
    deals = ["1,2024-01-10,Mar-24 base,10,MW,80,future", "2,2024-02-12,Mar-24 base,5,MW,72,future"]
    workspace.import_deals(
        write(tmp_path, [HEAD, *deals, "3,2024-01-10,Mar-24 base,9,MW,1,forward"])
    )
    for day, price in (("02-05", 75), ("02-16", 70)):
        lines = ["date,product,base", f"2024-{day},Mar-24,{price}"]
        workspace.import_quotes("eex", write(tmp_path, lines))
    history = {role: f"small-{role}" for role in ("spot", "load", "heat")}
    workspace.sample_scenarios(
        "s", **history, quotes="eex", start="2024-02-19", end="2024-04-01", count=20
    )

    def solved(day, **options):
        portfolio = (filled.folder / "portfolio.toml").read_text()
        (tmp_path / "p.toml").write_text(f"cash_date = {day}\n{portfolio}")
        workspace.import_portfolio("p", tmp_path / "p.toml")
        with few_paths():
            run = workspace.solve(scenarios="s", portfolio="p", **options)
        return run["gained_since_cash_date"], " ".join(run["verdict"]["cautions"])

    gained, said = solved("2024-02-05", from_book=True)
    assert gained == 743 * (10 * -5 + 5 * -2)
    assert "14 days before the start. Since then the book's futures have lost 44,580 EUR" in said
    gained, said = solved("2024-01-20", from_book=True)
    assert gained is None
    assert "do not say what the book's futures gained" in said
    assert "14 days before the start: bring" in solved("2024-02-05")[1]
    assert "initial_cash" not in solved("2024-02-19", from_book=True)[1]
    assert "counts twice" in solved("2024-02-20")[1]


def test_a_run_is_current_while_each_contract_has_its_tonnes(workspace, solve, tmp_path):
    def book(*deals):
        workspace.import_deals(write(tmp_path, [HEAD, *deals]))

    book("1,2024-01-10,EUA Dec-24,30,lots,55,future")
    run = solve(25_000)
    for key, tonnes in (("held", 5000), ("trades", allowance_order(run)[1])):
        own = [line["tonnes"] for line in run[key] if line.get("contract") == "2024-12"]
        assert sum(own) == pytest.approx(tonnes)
    query = "SELECT sum(tonnes) AS t FROM run_trades WHERE contract = '2024-12'"
    assert workspace.sql(query) == [{"t": pytest.approx(allowance_order(run)[1])}]

    workspace.policy(current_runs=True, reason="manual")
    book("2,2024-02-10,EUA Q2-24,2,lots,55,future")
    with pytest.raises(JobError, match="from 30000 t of 2024-12 co2, but the book holds 32000"):
        workspace.approve(1, reason="stale, though only in months that are over")
    book("3,2024-10-10,EUA Dec-24,-2,lots,60,future")
    assert workspace.approve(1, reason="the same tonnes in other months")["breaches"] == []


def test_approved_allowances_stay_in_their_months_and_move_no_forward(workspace, solve, tmp_path):
    deals = [
        "0,2024-01-10,EUA Dec-24,10,lots,75,forward",
        "1,2024-06-10,EUA Dec-25,10,lots,85,forward",
    ]
    workspace.import_deals(write(tmp_path, [HEAD, *deals]))
    first = solve(9000)
    assert allowance_order(first, "2025")[1] == pytest.approx(744 * (4 - 10_000 / 8760))
    workspace.approve(1, reason="as planned")
    again = solve(9000)
    assert sum(abs(order["trade"]) for order in again["orders"]) < 0.1
    assert again["expected_wealth"] == pytest.approx(first["expected_wealth"], abs=1)

    sale = f"2,2024-10-19,EUA Dec-25,{-allowance_order(first, '2025')[2]},t,55,future"
    workspace.import_deals(write(tmp_path, [HEAD, sale]))
    assert allowance_order(solve(9000), "2025") == pytest.approx((0, 2976, 2976), abs=1e-3)


def test_allowances_that_were_not_bought_stay_open_when_their_month_is_over(workspace, solve):
    solve(9000)
    workspace.evaluate(1, scenarios="s")

    def still_open(day):
        periods = workspace.value_book(run=1, date=day)["periods"]
        return [p["open"] for p in periods if (p["commodity"], p["period"]) == ("co2", "2024")]

    assert still_open("2024-12-15") == pytest.approx([9000 + 4 * (RUNNING + REST)])
    assert still_open("2025-01-02") == []
