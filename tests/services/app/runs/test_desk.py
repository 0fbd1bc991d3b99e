"""A desk's routine through the workspace: its volumes, its handbook, forwards and the book."""

from contextlib import nullcontext, suppress

import pytest

from hedgetree.services import InputError
from hedgetree.services.domain import progress
from support.stores import CONTRACT, FIXED_FUEL, few_paths, write_series

HISTORY = {role: f"small-{role}" for role in ("spot", "load", "heat")}
HORIZON = {"start": "2024-02-19", "end": "2024-04-01", "count": 40}
HANDBOOK = """kind = "forward"
months = 2
lot_mw = 1

[[futures.corridors]]
delivery = 2024
ratio = [0.4, 0.6]

[[futures.corridors]]
delivery = "2024-03"
from = 2024-02-26
ratio = [0.9, 1.1]
"""


@pytest.fixture
def desk(filled, tmp_path):
    def stored(name, text):
        (tmp_path / "desk.toml").write_text(text)
        return filled.workspace.import_portfolio(name, tmp_path / "desk.toml")

    with few_paths():
        yield filled.workspace, stored


def test_half_the_volume_halves_a_retailers_orders(desk, tmp_path, caplog):
    workspace, stored = desk
    stored("retail", "[sales]\npower_price = 90\n[futures]\nlimit_mw = 200")
    workspace.import_series("sold", write_series(tmp_path / "sold.csv", [60] * 2300))
    orders = []
    for own in ({"forecast": "load=sold"}, {"volume": {"load": {"2024-03": 743 * 30}}}):
        own = {"forecast": {"load": "sold"}} | own
        workspace.sample_scenarios("own", **HISTORY, **HORIZON, **own)
        run = workspace.solve(scenarios="own", portfolio="retail", delivery="2024-03")
        orders.append([each["trade"] for each in run["orders"]])
    assert orders[0][0] == pytest.approx(60, rel=0.1)
    assert orders[1] == pytest.approx([each / 2 for each in orders[0]], abs=1e-3)
    assert workspace.check_scenarios("own")["history"].keys() == HISTORY.keys()
    workspace.import_series(
        "long", write_series(tmp_path / "long.csv", [60] * 27_000, "2022-01-01T00")
    )
    workspace.sample_scenarios("unused", **HISTORY | {"load": "long"}, **HORIZON)
    assert "past the last price" in caplog.text


@pytest.mark.parametrize(
    ("own", "message"),
    [
        ({"volume": "load:2024=640.000"}, "no thousands marks"),
        ({"volume": ["load:2024=1", "load:Cal-24=2"]}, "given as both 1 and 2 MWh"),
        ({"volume": "gas:2024=5"}, "only load and heat"),
        ({"volume": "load:2024=-5"}, "0 or more"),
        ({"volume": "heat:2024=5", "heat": None}, "add --heat"),
        ({"forecast": "small-load"}, "write COMPONENT=REF"),
    ],
)
def test_volumes_that_cannot_be_read_are_refused(planned, own, message):
    with pytest.raises(InputError, match=message):
        planned.workspace.sample_scenarios("own", **HISTORY | own, **HORIZON)


def test_the_volume_hedge_is_approved_as_forwards_and_the_book_is_then_a_strategy(desk, tmp_path):
    workspace, stored = desk
    digest = stored("otc", FIXED_FUEL + HANDBOOK)["digest"]
    workspace.export("portfolio", "otc", tmp_path / "again.toml")
    assert workspace.import_portfolio("again", tmp_path / "again.toml")["digest"] == digest
    given = {"scenarios": "small", "portfolio": "otc", "delivery": "2024-03"}
    run = workspace.solve(**given, volume_hedge=True)
    found = workspace.evaluate(run["id"], count=40)
    assert found["strategies"]["plan"] == found["strategies"]["volume"]
    assert found["strategies"]["plan"]["largest_margin_call"] == 0
    assert "keep" not in found["strategies"]
    hedge = workspace.approve(run["id"], reason="first tranche")
    [quarter] = (p for p in workspace.exposure(run["id"])["periods"] if p["period"] == "2024-Q1")
    assert quarter["hedge_ratio"] == pytest.approx(0.6, abs=0.03)
    standing = [quarter[key] for key in ("corridor", "in_corridor", "tightens_on", "next_corridor")]
    assert standing == [[0.4, 0.6], True, "2024-02-26", [0.9, 1.1]]
    assert workspace.exposure(run["id"], date="2024-02-26")["periods"][0]["in_corridor"] is False

    fills = [
        f"{o['product']} {o['profile']} {o['trade']} @ {o['price']:.2f}" for o in run["orders"]
    ]
    workspace.book(hedge["id"], trades=fills)
    assert workspace.sql("SELECT DISTINCT kind FROM deals") == [{"kind": "forward"}]
    again = workspace.solve(**given, volume_hedge=True, from_book=True)
    assert (again["orders"], again["gain"]) == ([], 0)
    assert again["gain_in_words"].startswith("Nothing to do")
    kept = workspace.evaluate(again["id"], count=40)["strategies"]
    assert kept["plan"]["shortfall"] < kept["keep"]["shortfall"]
    stressed = workspace.stress(again["id"], shift="spot=+50%", count=40)["strategies"]
    assert stressed["keep"]["margin_call"] == 0
    assert workspace.replay(again["id"])["ok"]
    with pytest.raises(InputError, match="takes no --min-cash"):
        workspace.solve(**given, volume_hedge=True, min_cash=1)


def test_a_carried_backtest_hands_on_its_book_and_resumes(desk, tmp_path):
    workspace, stored = desk
    stored("fee", FIXED_FUEL.replace("fee = 0.02", "fee = 0.5") + CONTRACT)
    stored("otc", FIXED_FUEL.replace("fee = 0.02", 'fee = 0.5\nkind = "forward"') + CONTRACT)
    given = HISTORY | {"years": "2024", "every": "quarter", "months": 4, "count": 40, "carry": True}

    def interrupt(amount):
        raise KeyboardInterrupt

    token = progress.display.set(
        lambda name, _: nullcontext(interrupt if name == "Backtesting" else id)
    )
    with suppress(KeyboardInterrupt):
        workspace.backtest(**given, portfolio="fee")
    progress.display.reset(token)
    resumed = workspace.backtest(**given, portfolio="fee", out=tmp_path / "page.html")
    assert "carried from origin to origin" in (tmp_path / "page.html").read_text()
    summary = resumed["summary"]
    assert summary["volume"]["fees"] == pytest.approx(0.5 * summary["volume"]["turnover"])
    assert summary["plan"]["rms_surprise"] < summary["unhedged"]["rms_surprise"] / 2
    assert {m for m, _, _ in resumed["origins"][0]["books"]["volume"]["futures"]} == {"2024-04"}
    # Forwards change when the cash comes, and not the wealth.
    whole = workspace.backtest(**given, portfolio="otc")
    for one, other in zip(resumed["origins"], whole["origins"], strict=True):
        for key in ("expected_wealth", "realised_wealth"):
            wealth = [each["strategies"]["volume"][key] for each in (one, other)]
            assert wealth[0] == pytest.approx(wealth[1], abs=1)
        assert other["strategies"]["volume"]["largest_margin_call"] == 0
    for changes, message in (({"months": 2}, "plan more months"), ({"years": "2023,2025"}, "2025")):
        with pytest.raises(InputError, match=message):
            workspace.backtest(**given | changes, portfolio="fee")
