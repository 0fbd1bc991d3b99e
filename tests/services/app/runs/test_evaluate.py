import polars as pl
import pytest

from hedgetree.services import InputError
from support.hindsight import FEBRUARY, MARCH, solve_retailer, write_scenarios


def test_an_evaluation_is_seeded_stored_and_in_the_view(filled):
    workspace = filled.workspace
    found = workspace.evaluate(3, count=200, seed=1)
    assert found["strategies"] == filled.answer["runs"][2]["evaluation"]["strategies"]
    plan, unhedged = found["strategies"]["plan"], found["strategies"]["unhedged"]
    assert plan["interval"][0] < plan["shortfall"] < plan["interval"][1] < unhedged["shortfall"]
    rows = workspace.sql(
        f"SELECT strategy, shortfall FROM evaluations WHERE evaluation = {found['id']}"
    )
    assert dict(map(dict.values, rows)) == {
        k: v["shortfall"] for k, v in found["strategies"].items()
    }
    assert workspace.evaluate(3, count=200, seed=2)["strategies"]["plan"] != plan


def test_a_trees_own_figure_earns_a_warning(planned):
    assert "far too kind" in planned.workspace.show_run(2)["warnings"][0]


def test_imported_scenarios_judge_only_the_first_trades_and_known_ones_are_not_fresh(
    filled, tmp_path
):
    workspace = filled.workspace
    workspace.export("scenarios", "small", tmp_path / "copy.parquet")
    workspace.import_scenarios("copy", tmp_path / "copy.parquet")
    found = workspace.evaluate(2, scenarios="copy")
    assert (found["scope"], found["fresh"], found["count"]) == ("first trades", False, 100)
    assert workspace.show_run(2)["evaluation"]["fresh"]
    assert workspace.sql("SELECT DISTINCT source FROM evaluations WHERE NOT fresh") == [
        {"source": "copy@1"}
    ]

    history = {role: f"small-{role}" for role in ("spot", "load", "heat")}
    workspace.sample_scenarios(
        "other", **history, start="2024-02-19", end="2024-04-01", count=40, seed=8
    )
    found = workspace.evaluate(2, scenarios="other")
    assert (found["scope"], found["fresh"]) == ("whole plan", True)


def test_an_imported_tree_needs_scenarios_to_be_named(filled, tmp_path):
    workspace = filled.workspace
    workspace.export("tree", "small", tmp_path / "tree.parquet")
    workspace.import_tree("theirs", tmp_path / "tree.parquet")
    run = workspace.solve(tree="theirs", portfolio="small-town")["id"]
    with pytest.raises(InputError, match="name some with --scenarios"):
        workspace.evaluate(run)


def test_the_one_real_path_buys_at_todays_prices_and_recommends_nothing(workspace, tmp_path):
    solve_retailer(workspace, tmp_path)
    workspace.import_scenarios("real", write_scenarios(tmp_path / "real.csv", [(50, 12)]))
    found, hours = workspace.evaluate(1, scenarios="real"), FEBRUARY + MARCH
    wealth = {name: each["expected_wealth"] for name, each in found["strategies"].items()}
    hedged = hours * (12 * 50 + 10 * (50 - 80 - 0.5))
    assert wealth == pytest.approx({"plan": hedged, "volume": hedged, "unhedged": hours * 600})
    assert "run review 1" in found["warnings"][0]
    workspace.report(1, out=tmp_path / "report.html")
    assert "No recommendation: run 1" in (tmp_path / "report.html").read_text()


def test_imported_or_too_few_scenarios_never_displace_the_models(filled, tmp_path):
    workspace = filled.workspace
    standing = workspace.show_run(2)["evaluation"]["id"]
    workspace.export("scenarios", "small", tmp_path / "all.parquet")
    frame = pl.read_parquet(tmp_path / "all.parquet")
    frame.with_columns(pl.col("spot") + 1).write_parquet(tmp_path / "other.parquet")
    workspace.import_scenarios("other", tmp_path / "other.parquet")
    assert workspace.evaluate(2, scenarios="other")["fresh"]
    workspace.evaluate(2, count=20)
    assert workspace.show_run(2)["evaluation"]["id"] == standing
    assert workspace.sql("SELECT evaluation FROM run_evaluations WHERE run = 2") == [
        {"evaluation": standing}
    ]
    assert (
        workspace.evaluate(2, count=200, seed=5)["id"] == workspace.show_run(2)["evaluation"]["id"]
    )
