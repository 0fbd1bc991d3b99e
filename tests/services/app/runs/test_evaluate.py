import pytest

from hedgetree.services import InputError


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
