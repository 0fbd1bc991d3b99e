import highspy
import polars as pl
import pytest

from hedgetree.services import InputError
from support.shared_data import ROOT


@pytest.mark.parametrize("run", [2, 3])
def test_the_workbook_has_trades_positions_and_wealth(planned, tmp_path, run):
    planned.workspace.export_run(run, tmp_path / "run.xlsx")
    sheets = pl.read_excel(tmp_path / "run.xlsx", sheet_id=0, raise_if_empty=False)
    shown = planned.workspace.show_run(run)
    traded = [mw for mw in sheets["trades"]["trade [MW]"] if mw]
    assert traded == pytest.approx([trade["trade"] for trade in shown["trades"]])
    assert sheets["positions"].height > 0
    wealth = sheets["wealth"]["expected wealth [EUR]"][-1] if run == 2 else sheets["wealth"][1, 1]
    assert wealth == pytest.approx(shown["expected_wealth"])


def test_a_table_has_every_node(planned, tmp_path):
    planned.workspace.export_run(2, tmp_path / "run.parquet")
    stored = planned.workspace.sql(
        "SELECT node, chp_power, wealth FROM run_nodes WHERE run = 2 ORDER BY 1"
    )
    assert pl.read_parquet(tmp_path / "run.parquet").select(list(stored[0])).to_dicts() == stored
    with pytest.raises(InputError, match="which format"):
        planned.workspace.export_run(2, tmp_path / "run.pdf")


def test_highs_finds_the_stored_objective_in_the_mps_file(planned, tmp_path):
    planned.workspace.export_run(2, tmp_path / "run.mps")
    solver = highspy.Highs()
    solver.silent()
    solver.readModel(str(tmp_path / "run.mps"))
    solver.run()
    assert solver.getObjectiveValue() == pytest.approx(planned.workspace.show_run(2)["objective"])


def test_smps_files_solve_to_the_same_objective(workspace, tmp_path):
    workspace.import_tree("farm", ROOT / "examples/models/farmer.csv")
    first = workspace.solve(tree="farm", model=ROOT / "examples/models/farmer.py")
    files = workspace.export_run(1, tmp_path / "farmer.smps")["files"]
    assert workspace.solve(smps=files)["objective"] == pytest.approx(first["objective"])
