import pytest

from hedgetree.cli.views import studies
from hedgetree.services import InputError


def test_diff_names_the_inputs_and_decisions_that_differ(filled):
    workspace = filled.workspace
    workspace.import_portfolio(
        "small-town", filled.folder / "portfolio.toml", changes={"chp": {"power_cost": 60}}
    )
    found = workspace.diff(2, workspace.solve(tree="small", portfolio="small-town", tail=0.1)["id"])
    assert found["inputs"] == {"portfolio": ["small-town@1", "small-town@2"]}
    assert found["portfolio"] == {"chp.power_cost": [80, 60]}
    assert found["options"] == {"risk.tail": [0.05, 0.1]}
    [counted] = workspace.sql("""SELECT count(*) FROM run_nodes a JOIN run_nodes b USING (node)
                                 WHERE (a.run, b.run) = (2, 4) AND abs(a.chp_power
                                     - b.chp_power) > 1e-6""")
    assert found["nodes"]["chp_power"]["nodes"] == counted["count"] > 0
    assert not any(value for key, value in workspace.diff(2, 2).items() if key != "runs")
    assert workspace.diff(2, 3)["nodes"] is None


def test_pruning_spares_hedged_runs_is_logged_and_still_verifies(filled):
    workspace = filled.workspace
    workspace.approve(2, reason="kept")
    workspace.withdraw(1, reason="even so")
    with pytest.raises(InputError, match="a hedge rests on it"):
        workspace.prune([1, 2])
    assert workspace.prune(all_runs=True, dry_run=True)["pruned"] == [1, 3]
    assert workspace.sql("SELECT count(DISTINCT run) FROM run_nodes") == [{"count": 2}]

    before = workspace.show_run(3)
    workspace.prune(all_runs=True)
    assert workspace.sql("SELECT DISTINCT run FROM run_nodes") == [{"run": 2}]
    after = workspace.show_run(3)
    assert "were pruned" in after["verdict"]["cautions"].pop()
    assert after == before | {"pruned": True}
    assert workspace.audit_log(last=1)[0]["action"] == "run pruned"
    assert workspace.verify()["ok"]
    for attempt in (
        workspace.replay,
        workspace.evaluate,
        lambda run: workspace.approve(run, reason="x"),
    ):
        with pytest.raises(InputError, match="were pruned"):
            attempt(1)


def test_runs_whose_trades_differ_are_never_said_to_decide_the_same(planned, capsys):
    differing = planned.workspace.diff(2, 2) | {"trades": {"2024-03 base": [5.0, 0.0]}}
    studies.diff(differing)
    same = capsys.readouterr().out.partition("The same:")[2]
    assert "portfolio" in same
    assert "decisions" not in same
