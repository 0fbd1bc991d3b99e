import pytest

from hedgetree.services import InputError

HISTORY = {role: f"small-{role}" for role in ("spot", "load", "heat")}
MARCH = {"start": "2024-03-01", "end": "2024-04-01", "count": 30}


def test_a_seed_decides_the_sample_and_is_recorded(filled):
    one, same, other = (
        filled.workspace.sample_scenarios(name, **HISTORY, **MARCH, seed=seed)
        for name, seed in (("a", 5), ("b", 5), ("c", 6))
    )
    assert one["digest"] == same["digest"] != other["digest"]
    assert (one["count"], one["steps"]) == (30, 743)
    shown = filled.workspace.show("scenarios", "a")
    assert shown["options"]["seed"] == 5
    assert [source["name"] for source in shown["inputs"]] == list(HISTORY.values())


def test_a_tree_from_quoted_scenarios_keeps_the_quotes(filled, tmp_path):
    workspace = filled.workspace
    (tmp_path / "quotes.csv").write_text("month,base,peak\n2024-03,70.5,88\n")
    workspace.import_quotes("today", tmp_path / "quotes.csv")
    workspace.sample_scenarios("quoted", **HISTORY, **MARCH, quotes="today")
    workspace.build_tree("quoted", scenarios="quoted", leaves=3)
    for on in ({"tree": "quoted"}, {"scenarios": "quoted"}):
        run = workspace.solve(**on, portfolio="small-town")["id"]
        prices = workspace.sql(f"SELECT price FROM run_trades WHERE run = {run} ORDER BY profile")
        assert [row["price"] for row in prices] == pytest.approx([70.5, 88])


def test_a_reduction_remembers_which_scenario_went_where(workspace, tmp_path):
    rows = [("low", 0.2, 0), ("lower", 0.1, -1), ("high", 0.7, 10)]
    lines = (f"{label},{step},{p},{x * step}\n" for label, p, x in rows for step in (0, 1))
    (tmp_path / "s.csv").write_text("scenario,step,probability,x\n" + "".join(lines))
    workspace.import_scenarios("all", tmp_path / "s.csv")
    found = workspace.reduce_scenarios("two", scenarios="all", keep=2, order=1, scale="none")
    assert dict(zip(found["kept"], found["probabilities"], strict=True)) == pytest.approx(
        {"low": 0.3, "high": 0.7}
    )
    assert found["distance"] == pytest.approx(0.1)
    went = workspace.sql("SELECT source_scenario, scenario FROM scenario_reductions")
    assert dict(map(dict.values, went)) == {"low": "low", "lower": "low", "high": "high"}
    assert workspace.sql(
        "SELECT step, time, value FROM scenario_values WHERE scenario = 'lower'"
    ) == [
        {"step": 0, "time": None, "value": 0},
        {"step": 1, "time": None, "value": -1},
    ]


def test_check_sets_a_sample_beside_its_own_history(planned):
    found = planned.workspace.check_scenarios("small")
    load = next(
        row for row in found["rows"] if (row["component"], row["statistic"]) == ("load", "mean")
    )
    assert load["sample"] == pytest.approx(load["history"], rel=0.1)
    assert {row["months"] for row in found["coverage"]} == {1}


def test_too_little_history_stores_nothing(filled):
    head = filled.workspace.audit_head()
    with pytest.raises(InputError, match="history"):
        filled.workspace.sample_scenarios("early", **HISTORY, start="2022-02-01", end="2022-03-01")
    with pytest.raises(InputError, match="write a date"):
        filled.workspace.sample_scenarios("early", **HISTORY, start="1.2.2024", end="2024-03-01")
    assert filled.workspace.audit_head() == head
