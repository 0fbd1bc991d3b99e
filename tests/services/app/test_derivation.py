import pytest

from hedgetree.services import InputError
from support.commands import answer

THREE = 'step,low,"mid, dry",high\nprobability,0.5,0.3,0.2\n0,10,10,10\n1,-4,20,40\n'


def test_scenarios_are_picked_weighted_and_shifted(workspace, url, tmp_path):
    def derived(*options):
        answer(url, "scenarios", "derive", "new", "--scenarios", "three", *options)
        rows = workspace.sql(
            """SELECT scenario, probability, value FROM scenario_values WHERE step = 1 AND
               (scenarios, version) = ('new', (SELECT max(version) FROM versions)) ORDER BY 3"""
        )
        return [(row["scenario"], round(row["probability"], 12), row["value"]) for row in rows]

    (tmp_path / "three.csv").write_text(THREE)
    workspace.import_scenarios("three", tmp_path / "three.csv", component="spot")
    assert derived("--keep", "mid, dry", "--keep", "high") == [
        ("mid, dry", 0.6, 20),
        ("high", 0.4, 40),
    ]
    weights = tmp_path / "weights.csv"
    weights.write_text("Scenario;Weight\nhigh;1,5\nlow;0,5\nmid, dry;0\n")
    shifts = ("--shift", "spot=+50%", "--shift", "spot=+1")
    assert derived("--weights", weights, *shifts) == [("low", 0.25, -5), ("high", 0.75, 61)]
    shown = workspace.show("scenarios", "new")
    assert [(each["role"], each["name"]) for each in shown["inputs"]] == [("derived from", "three")]
    assert (shown["options"]["shift"], shown["files"][0]["name"]) == (
        ["spot=+50%", "spot=+1"],
        weights.name,
    )

    head = workspace.audit_head()
    for rows, options, said in (
        ("low,1\nhigh,1", {}, "lacks 1 of the scenarios"),
        ("low,1\nlow,1", {}, "line 3.*listed twice"),
        ("low,-1", {}, "0 or more"),
        ("low,0", {"keep": "low"}, "no scenario is left"),
        ("low,1", {"keep": "low,hihg"}, "did you mean 'high'"),
        ("low,1", {"weights": None}, "nothing to derive"),
    ):
        weights.write_text(f"scenario,weight\n{rows}\n")
        with pytest.raises(InputError, match=said):
            workspace.derive_scenarios("new", scenarios="three", **{"weights": weights} | options)
    assert workspace.audit_head() == head


def test_a_derived_set_never_borrows_the_model_of_its_source(filled):
    workspace = filled.workspace
    workspace.derive_scenarios("dear", scenarios="small", shift="spot=+200", keep=range(1, 11))
    workspace.build_tree("dear", scenarios="dear", leaves=2)
    run = workspace.solve(tree="dear", portfolio="small-town", risk="neutral")
    evaluation = workspace.evaluate(run["id"])
    assert (evaluation["scenarios"], evaluation["count"], evaluation["fresh"]) == (
        "dear@1",
        10,
        False,
    )
    with pytest.raises(InputError, match="no model"):
        workspace.solve(scenarios="dear", portfolio="small-town")
