"""A gas plant's orders, from the approval through the dealer's file to the next plan."""

import pytest

from hedgetree.services.app.hedges.notices import warn_of_slips
from hedgetree.services.files.deals.typed import read_trade
from support.hindsight import FEBRUARY, GRID, MARCH

PLANT = """
[sales]
power_price = 100
heat_price = 40
[gas]
emissions = 0.2
[boiler]
heat_max = 50
cost = 0
gas_per_heat = 1
[futures]
limit_mw = 50
months = 2
lot_mw = 1
[futures.gas]
limit_mw = 50
lot_mw = 1
[futures.co2]
lot_t = 1000
"""
FILLS = """id,trade date,product,profile,quantity,unit,price,kind
1,2024-01-31,Mar-24,gas,20,MW,28,forward
2,2024-01-31,Dec-24,EUA,{lots},lots,61,future
"""


def test_orders_are_approved_filled_and_planned_from(workspace, tmp_path, caplog):
    (tmp_path / "plant.toml").write_text(PLANT)
    workspace.import_portfolio("plant", tmp_path / "plant.toml")
    prices = ["60,20,60", "100,20,60", "80,40,60", "80,20,90", "80,50,30"]
    rows = (f"{k},{t}Z,10.2,20.3,{each}" for k, each in enumerate(prices) for t in GRID.times)
    (tmp_path / "paths.csv").write_text("\n".join(["scenario,time,load,heat,spot,gas,co2", *rows]))
    workspace.import_scenarios("paths", tmp_path / "paths.csv")
    workspace.build_tree("tree", scenarios="paths", leaves=5)
    run = workspace.solve(tree="tree", portfolio="plant")
    [co2] = [order for order in run["orders"] if order["profile"] == "co2"]
    assert (co2["product"], co2["trade"]) == ("2024", 6000)

    hours = {"2024-02": FEBRUARY, "2024-03": MARCH}

    def tonnes():
        held = (p for p in workspace.positions() if p["profile"] == "co2")
        return sum(p["position"] * hours[p["month"]] for p in held)

    deals = workspace.approve(1, reason="as planned")["deals"]
    assert [(d["product"], d["profile"], d["trade"]) for d in deals if d["profile"] != "co2"] == [
        (o["product"], o["profile"], o["trade"]) for o in run["orders"] if o is not co2
    ]
    assert tonnes() == pytest.approx(6000)

    workspace.policy(four_eyes=True, reason="from now on")
    fills = tmp_path / "fills.csv"
    fills.write_text(FILLS.format(lots=6))
    caplog.clear()
    assert workspace.import_deals(fills, hedge=1)["breaches"] == []
    assert "slip" not in caplog.text
    assert tonnes() == pytest.approx(6000)
    assert workspace.import_deals(fills)["hedges"] == []

    again = workspace.solve(tree="tree", portfolio="plant", from_book=True)
    assert "co2" not in [order["profile"] for order in again["orders"]]
    gain = 20 * MARCH * (30 - 28)
    assert again["book_value"] == pytest.approx(
        {"forwards": gain, "futures": -6000, "total": gain - 6000}
    )
    assert again["expected_wealth"] == pytest.approx(run["expected_wealth"] + gain)
    assert workspace.replay(2)["ok"]
    gas = [m for m in workspace.exposure(2)["months"] if m["profile"] == "gas"]
    assert [m["open"] for m in gas] == pytest.approx([20.3, 0.3])

    fills.write_text(FILLS.format(lots=13))
    [breach] = workspace.import_deals(fills)["breaches"]
    assert breach["breach"] == "2024 co2 is booked with 13000 t, but 6000 was approved"


def test_overlapping_orders_are_compared_by_their_monthly_sums(caplog):
    orders = [read_trade(each) for each in ("Q2-24 peak 12 @ 80", "May-24 peak -1 @ 75")]
    warn_of_slips(orders, orders)
    assert caplog.text == ""
    warn_of_slips(orders, [orders[0], orders[1]._replace(trade=-15)])
    assert "2024-05 peak is booked with -3.00 MW" in caplog.text
