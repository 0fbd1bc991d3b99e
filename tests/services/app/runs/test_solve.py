import json
import signal

import numpy as np
import pytest

from hedgetree.services import InputError, SolveError
from hedgetree.services.optimization import highs
from hedgetree.services.optimization.optimum import Optimum
from hedgetree.services.optimization.solver import Solver
from hedgetree.services.store import runs, schema
from support.commands import answer, finish, invoke, start, wait_for
from support.own_models import knapsacks
from support.shared_data import DATA, REFERENCE, ROOT, needs_data

FARMER = ROOT / "examples/models/farmer"


def test_stored_runs_meet_the_reference_objectives(workspace):
    workspace.import_tree("tree", REFERENCE / "tree.csv")
    workspace.import_portfolio("portfolio", REFERENCE / "portfolio.toml")
    expected = json.loads((REFERENCE / "expected.json").read_text())["objective"]["portfolio.toml"]
    for risk in expected:
        workspace.solve(tree="tree", portfolio="portfolio", risk=risk, tail=0.1, target=1.5e6)
    stored = dict(map(dict.values, workspace.sql("SELECT risk_measure, objective FROM runs")))
    assert stored == pytest.approx(expected, rel=1e-6)


def test_stored_cash_follows_from_stored_decisions_by_the_manuals_formula(planned):
    [found] = planned.workspace.sql("""
        WITH data AS (
            SELECT node, max(value) FILTER (WHERE component = 'spot') AS spot,
                   max(value) FILTER (WHERE component = 'load') AS load,
                   max(value) FILTER (WHERE component = 'heat') AS heat
            FROM tree_values GROUP BY node)
        SELECT count(*) AS nodes,
               max(abs(n.wealth - before.wealth - n.cash)) AS wealth,
               max(abs(n.chp_power + n.spot_purchase + coalesce(take.value, 0) - load)) AS power,
               max(abs(82 * load + 30 * heat - spot * n.spot_purchase - 80 * n.chp_power
                   - 12 * n.chp_heat
                       - 48 * n.boiler_heat - 90 * coalesce(take.value, 0) - n.cash))
                   FILTER (WHERE n.node NOT IN (SELECT node FROM run_futures)) AS cash
        FROM run_nodes n JOIN data USING (node)
        JOIN run_nodes before ON (before.run, before.node) = (n.run, n.parent)
        LEFT JOIN run_decisions take ON (take.run, take.node, take.variable) = (n.run, n.node,
            'take[flexible]')
        WHERE n.run = 2""")
    assert found.pop("nodes") == planned.answer["versions"]["tree"]["nodes"] - 1
    assert found == pytest.approx({"wealth": 0, "power": 0, "cash": 0}, abs=1e-5)


def test_only_the_risk_averse_run_trades_and_its_weights_sum_to_one(planned):
    traded = "SELECT run, sum(abs(trade)) > 0 AS trades FROM run_futures GROUP BY run ORDER BY run"
    assert planned.workspace.sql(traded) == [
        {"run": 1, "trades": False},
        {"run": 2, "trades": True},
    ]
    weights = "SELECT sum(probability * risk_weight) AS total FROM run_risk_weights WHERE run = 2"
    assert planned.workspace.sql(weights)[0]["total"] == pytest.approx(1)


def test_bad_input_stores_no_run(filled):
    workspace = filled.workspace
    workspace.import_portfolio(
        "cold", filled.folder / "portfolio.toml", changes={"boiler": {"heat_max": 0}}
    )
    head, town = workspace.audit_head(), {"tree": "small", "portfolio": "small-town"}
    for said, options in {
        r"heat demand is .* MW on 2024-.* \(node \d+\)": town | {"portfolio": "cold"},
        "say what to solve": town | {"scenarios": "small"},
        "tail should be greater than 0": town | {"tail": 0},
        "--target": town | {"risk": "regret"},
        "wealth:utility": town | {"utility": "1,2"},
        "no_such_solver": town | {"solver": "no_such_solver"},
    }.items():
        with pytest.raises(InputError, match=said):
            workspace.solve(**options)
    assert workspace.audit_head() == head


@pytest.mark.parametrize(
    ("options", "reason"),
    [({"time_limit": 1e-9}, "time_limit"), ({"risk_limit": -1e12}, "infeasible")],
)
def test_a_solve_without_an_optimum_is_stored_as_failed(filled, options, reason):
    with pytest.raises(SolveError) as failure:
        filled.workspace.solve(tree="small", portfolio="small-town", **options)
    shown = filled.workspace.show_run(failure.value.run)
    assert (shown["status"], shown["reason"], shown["objective"]) == ("failed", reason, None)


def test_an_own_model_replays_without_its_file(workspace, tmp_path):
    file = tmp_path / "farmer.py"
    file.write_text(FARMER.with_suffix(".py").read_text())
    workspace.import_tree("farm", FARMER.with_suffix(".csv"))
    assert workspace.solve(tree="farm", model=file)["objective"] == pytest.approx(-108_390)
    file.write_text("raise SystemExit")
    assert workspace.replay(1)["ok"]
    assert workspace.value(1)["vss"] == pytest.approx(1150)
    workspace.export("model", "farmer", file)
    assert file.read_text() == FARMER.with_suffix(".py").read_text()


@needs_data
def test_smps_files_become_a_stored_tree_and_model(workspace):
    files = [DATA / f"smps/lands/lands.{suffix}" for suffix in ("cor", "tim", "sto")]
    for _ in range(2):
        assert workspace.solve(smps=files)["objective"] == pytest.approx(381.853333)
    assert [tree["leaves"] for tree in workspace.list_versions("tree")] == [3]
    assert workspace.replay(2)["ok"]


HARD_MODEL = """
import numpy as np
import pyomo.environ as pyo


def build(model):
    # A market split problem: small, and hours of work for branch and bound.
    weights = np.random.default_rng(0).integers(0, 100, (7, 60)).tolist()
    part = model.part("split", 0)
    part.x = pyo.Var(range(60), domain=pyo.Binary)
    part.even = pyo.ConstraintList()
    for row in weights:
        part.even.add(sum(w * part.x[j] for j, w in enumerate(row)) == sum(row) // 2)
    part.cash = pyo.Expression(expr=part.x[0])
"""


@pytest.fixture
def hard(workspace, tmp_path):
    (tmp_path / "hard.py").write_text(HARD_MODEL)
    workspace.import_tree("farm", FARMER.with_suffix(".csv"))
    return ["run", "solve", "--tree", "farm", "--model", tmp_path / "hard.py", "--time-limit", 600]


def is_running(workspace):
    return any(run["status"] == "running" for run in workspace.list_runs())


def test_a_solve_that_is_killed_says_so(url, workspace, hard):
    solver = start(*hard, "--db", url)
    try:
        wait_for(lambda: is_running(workspace))
    finally:
        solver.kill()
    finish(solver, -signal.SIGKILL)
    wait_for(lambda: workspace.show_run(1)["status"] == "abandoned")
    assert workspace.solve(tree="farm", model=FARMER.with_suffix(".py"))["id"] == 2
    assert workspace.verify()["ok"]


@pytest.mark.parametrize(
    ("owner", "step", "statuses"),
    [
        (runs.Pulse, "mark", []),
        (schema, "refresh_statistics", ["interrupted"]),
        (highs, "loaded", ["interrupted"]),
    ],
    ids=["before the start commits", "just after it", "in the solver"],
)
def test_ctrl_c_at_any_moment_is_logged(url, workspace, hard, monkeypatch, owner, step, statuses):
    original = getattr(owner, step)

    def interrupted(*arguments):
        if step != "mark" and not is_running(workspace):
            return original(*arguments)
        monkeypatch.undo()
        raise KeyboardInterrupt

    monkeypatch.setattr(owner, step, interrupted)
    assert "interrupted" in answer(url, *hard, code=130)["error"]
    assert [run["status"] for run in workspace.list_runs()] == statuses


def test_a_plan_found_in_time_is_kept_with_its_gap(url, workspace, caplog):
    workspace.import_tree("farm", FARMER.with_suffix(".csv"))
    run = workspace.solve(tree="farm", model=knapsacks, time_limit=0.5)
    assert (run["status"], run["reason"]) == ("feasible", "time_limit")
    assert run["objective"] < 0
    assert run["gap"] is None or run["gap"] > 1e-6
    assert "not proven optimal: the time limit" in invoke(url, "run", "show", 1).output
    replayed = workspace.replay(1)
    assert (replayed["ok"], replayed["feasible"], replayed["optimal"]) == (True, True, False)
    assert "run 1 is not proven optimal" in caplog.text
    with pytest.raises(InputError, match="differences of optima"):
        workspace.value(1)
    assert workspace.prune(1)["pruned"] == [1]
    assert workspace.verify()["ok"]


def test_a_gap_ends_the_search_and_replay_refutes_a_false_one(workspace, monkeypatch):
    workspace.import_tree("farm", FARMER.with_suffix(".csv"))
    run = workspace.solve(tree="farm", model=knapsacks, gap=0.05)
    assert (run["status"], run["reason"], run["options"]["gap"]) == ("feasible", "gap", 0.05)
    assert 0 < run["gap"] <= 0.05
    assert workspace.replay(1)["ok"]

    def idle(solver, program, tuning):
        return Optimum(np.zeros(program.width), 0.0, gap=0.01)

    with monkeypatch.context() as patch:
        patch.setattr(Solver, "_with_integers", idle)
        workspace.solve(tree="farm", model=knapsacks, gap=0.05)
    assert not workspace.replay(2)["ok"]
