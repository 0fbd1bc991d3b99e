"""A gas-fired plant with every kind of asset, in lots, from files to stored runs and out again."""

from datetime import date

import highspy
import polars as pl
import pytest
import tomli_w

from hedgetree.services import Workspace
from hedgetree.services.app.plans.demo import write_history
from hedgetree.services.scenarios.sampling import synthetic_history
from support.commands import invoke
from support.portfolio_cases import MANY_ASSETS, UTILITY

LOTS = {"months": 2, "lot_mw": 1}
PLAN = """
delivery = "2025-02"
portfolios.plant = "portfolio.toml"
scenarios = { start = 2025-01-27, count = 30 }
tree.leaves = 2
runs = [{}, { rule = true }]
evaluation.count = 40

[history]
spot = { file = "synthetic-history.csv", column = "spot" }
load = { file = "synthetic-history.csv", column = "load" }
heat = { file = "synthetic-history.csv", column = "heat" }
gas = { file = "synthetic-fuels.csv", column = "gas" }
co2 = { file = "synthetic-fuels.csv", column = "co2" }
shares.wind = { file = "synthetic-history.csv", column = "wind" }
"""


@pytest.fixture(scope="module")
def plant(server, tmp_path_factory):
    folder = tmp_path_factory.mktemp("plant")
    write_history(folder, synthetic_history(date(2024, 1, 1), date(2025, 1, 27), 5, True, True))
    futures = UTILITY["futures"] | LOTS | {"gas": LOTS | {"limit_mw": 200}, "co2": {"lot_t": 1000}}
    chp = [unit | {"outages": [["2025-02-10", "2025-02-12"]]} for unit in MANY_ASSETS["chp"][1:]]
    given = MANY_ASSETS | {"futures": futures, "chp": MANY_ASSETS["chp"][:1] + chp}
    (folder / "portfolio.toml").write_text(tomli_w.dumps(given))
    (folder / "plan.toml").write_text(PLAN)
    with server.database() as url, Workspace(url) as workspace:
        workspace.plan(folder / "plan.toml")
        yield workspace, folder, url


@pytest.mark.parametrize("run", [1, 2])
def test_runs_replay_and_export_their_orders(plant, run):
    workspace, folder, _ = plant
    assert workspace.replay(run)["ok"]
    workspace.export_run(run, folder / "run.xlsx")
    sheets = pl.read_excel(folder / "run.xlsx", sheet_id=0, raise_if_empty=False)
    orders = {(o["product"], o["profile"], o["trade"]) for o in workspace.show_run(run)["orders"]}
    assert orders
    assert all(trade == round(trade) for *_, trade in orders)
    assert {(str(p), *rest) for p, *rest in sheets["orders"][:, :3].rows()} == orders
    assert "trade [MW (co2: t/h)]" in sheets["trades"].columns
    assert {"turbine", "river", "battery", "park"} < set(sheets["assets"]["asset"])
    assert sheets["assets"]["heat [MWh]"].sum() == pytest.approx(0, abs=1e-3)


def test_the_columns_of_the_nodes_are_totals(plant):
    [found] = plant[0].sql(
        """SELECT max(abs(chp_power - units)) AS power, max(chp_power) AS most,
                  max(abs(co2_emissions - 0.182 * gas_burn)) AS co2
           FROM run_nodes JOIN (SELECT run, node, sum(value) AS units FROM run_decisions
               WHERE asset IN ('turbine', 'engines') AND output = 'power' GROUP BY 1, 2) AS u
           USING (run, node)"""
    )
    assert found["most"] > 50
    assert [found["power"], found["co2"]] == pytest.approx([0, 0], abs=1e-9)


def test_the_exported_program_has_the_rounded_plans_objective(plant):
    workspace, folder, _ = plant
    workspace.export_run(1, folder / "run.mps")
    solver = highspy.Highs()
    solver.silent()
    solver.readModel(str(folder / "run.mps"))
    solver.run()
    assert solver.getObjectiveValue() == pytest.approx(workspace.show_run(1)["objective"], rel=1e-7)


def test_the_report_shows_the_assets_and_the_fuels(plant):
    page = (plant[1] / "plan.html").read_text()
    for words in ("Heat pump river", "Store tank", "Renewable park", "Gas price", "Dec 2025"):
        assert words in page
    assert "Fuel risk is not counted" not in page


def test_an_end_on_a_months_last_day_is_questioned(plant):
    words = "scenarios sample short --spot plan-spot --load plan-load --count 2 --start 2025-01-27"
    result = invoke(plant[2], *words.split(), "--end", "2025-02-28")
    assert "did you mean --end 2025-03-01?" in " ".join(result.stderr.split())
