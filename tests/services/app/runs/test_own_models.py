"""Own models from end to end: lattices, evaluations, duals, parameters, sweeps and plans."""

import numpy as np
import polars as pl
import pyomo.environ as pyo
import pytest

from hedgetree.services import InputError, JobError, Workspace
from hedgetree.services.app.runs import evaluate_model, own_models
from hedgetree.services.optimization.lattice import problem
from support.lattice_cases import demands, inventory, reservoir, store
from support.own_models import EXAMPLES, everything_random
from support.sites import Site

LAKE, RESERVOIR = reservoir(), EXAMPLES / "reservoir.py"
SHORT = {"scenarios": "short", "model": RESERVOIR}


@pytest.fixture(scope="module")
def lakes(server):
    """Run 1 is a policy for the reservoir over 6 steps, and is evaluated. Tests add more."""
    with server.database() as url, Workspace(url) as workspace:
        for name, seed in (("short", 1), ("fresh", 2)):
            workspace.import_scenarios(name, {"price": LAKE.draw_prices(200, seed)[:, :6]})
        workspace.evaluate(workspace.solve(**SHORT, states=4), scenarios="fresh")
        yield workspace


def plan_of(evaluation):
    return evaluation["strategies"]["plan"]


def test_a_runs_figures_are_its_policys_on_its_own_scenarios(lakes):
    run, own = lakes.show_run(1), lakes.evaluate(1, scenarios="short")
    assert (run["kind"], run["status"], own["fresh"]) == ("lattice", "optimal", False)
    assert plan_of(own)["expected_wealth"] == pytest.approx(run["expected_wealth"])
    # Known prices: release all that may go in the dearest three of the six steps.
    prices = np.sort(LAKE.draw_prices(200, 1)[:, :6], axis=1)
    assert own["foresight"] == pytest.approx(10 * prices[:, 3:].sum(axis=1).mean() - 6 * 170)


def test_the_views_and_the_frame_tell_the_same(lakes):
    def one(query):
        [row] = lakes.sql(query)
        return next(iter(row.values()))

    frame, run = lakes.decisions(1), lakes.show_run(1)
    assert frame["revenue"].to_numpy() == pytest.approx(frame["price"] * frame["release"])
    for view, key, name, column in [
        ("run_decisions", "variable", "level", "level"),
        ("run_expressions", "expression", "revenue", "revenue"),
        ("run_duals", '"constraint"', "balance", "dual[balance]"),
        ("run_marginal_values", "variable", "level", "marginal_value[level]"),
    ]:
        where = f"WHERE run = 1 AND step = 3 AND {key} = '{name}'"
        mean = frame.filter(step=3)[column].mean()
        assert one(f"SELECT sum(probability * value) FROM {view} {where}") == pytest.approx(mean)
    final = "SELECT sum(probability * wealth) FROM run_nodes WHERE run = 1 AND step = 5"
    assert one(final) == pytest.approx(run["expected_wealth"])
    mean = (
        "sum(probability * (centre ->> 'price')::float) FROM run_states WHERE run = 1 AND step = 2"
    )
    assert one(f"SELECT {mean}") == pytest.approx(frame.filter(step=2)["price"].mean())
    level = run["decisions"]["level"]
    later = one(f"""SELECT min(intercept + (slopes ->> 'level')::float * {level})
                    FROM run_cuts WHERE run = 1 AND step = 0 AND kind = 'value'""")
    assert -(frame["cash"][0] + later) == pytest.approx(run["bound"])
    assert one("SELECT bound FROM run_lattices WHERE run = 1") == run["bound"]
    assert (
        one("SELECT foresight FROM model_evaluations WHERE evaluation = 1") > run["expected_wealth"]
    )


def test_it_is_replayed_backed_up_and_pruned_like_any_run(lakes, workspace, tmp_path):
    lakes.backup(tmp_path / "lakes.backup")
    workspace.restore(tmp_path / "lakes.backup")
    assert workspace.replay(1)["ok"]
    assert workspace.export_run(1, tmp_path / "run.xlsx")["files"]
    hedge = workspace.approve(workspace.solve(**SHORT, states=1), reason="kept")
    workspace.evidence(hedge, out=tmp_path / "evidence.zip")
    assert workspace.check_evidence(tmp_path / "evidence.zip")["ok"]
    workspace.prune(1)
    assert workspace.verify()["ok"]
    for view in ("run_cuts", "run_duals", "run_nodes"):
        assert not workspace.sql(f"SELECT * FROM {view} WHERE run = 1")
    with pytest.raises(InputError, match="pruned"):
        workspace.evaluate(1, scenarios="fresh")


def test_a_false_bound_and_a_false_evaluation_are_named(lakes):
    search, outcome = problem.Training.search, evaluate_model.outcome
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(problem.Training, "search", lambda t: problem.replace(search(t), bound=1.0))
        patch.setattr(
            evaluate_model, "outcome", lambda *a: problem.replace(outcome(*a), infeasible=0.5)
        )
        run = lakes.evaluate(lakes.solve(**SHORT, states=2), scenarios="fresh")["run"]
    bound, share = lakes.replay(run)["findings"]
    assert bound.startswith("the bound is 1, but the cuts give")
    assert "share of infeasible paths is 0.5" in share


def test_decisions_are_drawn_in_a_chart_a_report_and_on_the_runs_page(lakes, tmp_path):
    drawn = lakes.chart(run=1, decision="marginal_value[level]")
    assert [trace.name for trace in drawn.data][-2:] == ["Middle 50 %", "Mean"]
    with pytest.raises(InputError, match="did you mean 'level'"):
        lakes.chart(run=1, decision="levl")
    lakes.report(1, out=tmp_path / "run.html")
    text = (tmp_path / "run.html").read_text().partition("<main")[2]
    assert "Perfect foresight" in text
    assert "<b>dual[balance]</b>" in text
    site = Site(**lakes.serve(port=0))
    page = site.get("run", id=1).text
    assert "Perfect foresight" in page
    assert "Marginal values today" in page
    assert "marginal_values" not in page
    assert "decisions over time" in site.get("courses", run=1, decision="release").text


def test_parameters_are_recorded_and_make_the_versions(lakes):
    lakes.build_tree("wide", scenarios="short", leaves=4)
    lakes.import_tree("seasons", EXAMPLES / "hydro.csv")
    small = lakes.solve(**SHORT, states=2, set=["capacity=55"])
    runs = [lakes.solve(tree=tree, model=RESERVOIR) for tree in ("wide", "seasons", "wide")]
    assert [run["model_version"] for run in (small, *runs)] == [2, 1, 1, 1]
    assert lakes.decisions(small)["level"].max() == pytest.approx(55)
    assert lakes.diff(1, small["id"])["options"]["set.capacity"] == [None, 55]
    tied = [lakes.solve(tree="seasons", model=everything_random) for _ in range(2)]
    assert [run["model_version"] for run in tied] == [1, 1]
    with pytest.raises(InputError, match="cannot meet other data"):
        lakes.evaluate(tied[0], scenarios="fresh")


def test_a_sweep_of_a_model_has_a_frontier_for_each_set(lakes, tmp_path):
    asked = SHORT | {"risk": "avar", "weight": [0, 0.9], "set": "capacity=55,60", "states": 2}
    swept = lakes.sweep(**asked, evaluate_on="fresh", jobs=1)
    assert [run["options"]["set"]["capacity"] for run in swept["runs"]] == [55, 55, 60, 60]
    assert all(point["evaluated"] for point in swept["frontier"])
    assert lakes.sweep(**asked, jobs=1)["reused"] == 4
    lakes.report(swept["runs"][0], out=tmp_path / "sweep.html")
    assert "capacity = 55" in (tmp_path / "sweep.html").read_text().partition('id="frontier"')[2]


def test_a_plan_file_takes_models(lakes, tmp_path):
    for name in ("short", "fresh"):
        lakes.export("scenarios", name, tmp_path / f"{name}.csv")
    (tmp_path / "lake.toml").write_text(
        f"""set.capacity = 60
        scenarios.file = "short.csv"
        evaluation.scenarios = "fresh.csv"
        tree.leaves = 3
        runs = [{{ model = '{RESERVOIR}', lattice = true, states = 2 }},
                {{ model = '{RESERVOIR}' }}]"""
    )
    runs = lakes.plan(tmp_path / "lake.toml")["runs"]
    assert [(run["kind"], run["risk_measure"]) for run in runs] == [
        ("lattice", "neutral"),
        ("model", "neutral"),
    ]
    assert all(run["evaluation"]["fresh"] and run["options"]["set"] for run in runs)
    assert lakes.plan(tmp_path / "lake.toml")["reused"] == 2


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"risk": "avar", "risk_limit": 9}, "no --risk-limit.*--tree"),
        (
            {"model": EXAMPLES / "air_conditioners.py", "scenarios": "demands"},
            "month.regular.*--tree",
        ),
        ({"scenarios": "demands"}, "the component 'price' is needed"),
        ({"scenarios": "once"}, "--add-root"),
        ({"min_cash": -9}, "no --min-cash.*--tree with --risk rho6 --risk-limit 9$"),
        ({"members": True}, "--members belongs to"),
        ({"watch_cash": True}, "--watch-cash belongs to"),
        ({"volume_hedge": True}, "--volume-hedge belongs to"),
        ({"states": 0}, "--states is 0"),
        ({"set": "capacty=3"}, "did you mean 'capacity'"),
        ({"set": "capacity"}, "write NAME=VALUE"),
        ({"set": ["capacity=1", "capacity=2"]}, "twice"),
    ],
)
def test_bad_input_is_refused_and_stores_nothing(lakes, changes, message):
    store(lakes, "demands", demands(5, 0))
    lakes.import_scenarios("once", {"price": np.arange(3.0)[:, None]})
    head = lakes.audit_log(last=1)
    with pytest.raises(InputError, match=message):
        lakes.solve(**SHORT | changes)
    assert lakes.audit_log(last=1) == head


@pytest.mark.parametrize(
    ("paths", "message"),
    [
        ({"price": np.ones((3, 5))}, "5 steps, but run 1 has 6"),
        ({"cost": np.ones((3, 6))}, "'price'"),
    ],
)
def test_other_scenarios_must_fit(lakes, paths, message):
    with pytest.raises(InputError, match=message):
        lakes.evaluate(1, scenarios=lakes.import_scenarios("unfit", paths))


def test_too_many_scenarios_are_refused(lakes, monkeypatch):
    monkeypatch.setattr(own_models, "MOST_NODES", 1000)
    with pytest.raises(InputError, match="1,200 steps in all"):
        lakes.solve(**SHORT)


def newsvendor(model):
    morning, evening = model.part("morning", 0), model.part("evening", -1)
    morning.bought = pyo.Var(bounds=(0, None))
    morning.cash = pyo.Expression(expr=-morning.bought)
    evening.wealth = pyo.Var(domain=pyo.NonNegativeIntegers)
    evening.wanted = pyo.Constraint(expr=evening.wealth <= evening.data("demand"))
    evening.held = pyo.Constraint(expr=evening.wealth <= morning.bought)
    evening.cash = pyo.Expression(expr=3 * evening.wealth)


def test_two_stages_get_a_root_and_each_scenario_is_solved_with_its_integers(lakes):
    days, fresh = np.random.default_rng(0).uniform(2, 20, (2, 12, 1))
    lakes.import_scenarios("days", {"demand": days})
    lakes.import_scenarios("other-days", {"demand": fresh})
    with pytest.raises(InputError, match="--add-root"):
        lakes.build_tree("days", scenarios="days", tolerance=0)
    lakes.build_tree("days", scenarios="days", tolerance=0, add_root=True)
    run = lakes.solve(tree="days", model=newsvendor)

    def profit(bought, demand):
        return 3 * np.floor(np.minimum(bought, demand)).mean() - bought

    assert run["expected_wealth"] == pytest.approx(max(profit(n, days) for n in range(21)))
    found = lakes.evaluate(run, scenarios="other-days")
    assert plan_of(found)["expected_wealth"] == pytest.approx(
        profit(run["decisions"]["bought"] + 1e-9, fresh)
    )
    assert found["foresight"] == pytest.approx(2 * np.floor(fresh).mean())
    frame = lakes.decisions(run).filter(step=1)
    assert frame["wealth"].to_numpy() == pytest.approx(
        3 * frame["wealth_"] - run["decisions"]["bought"]
    )


def test_a_tree_is_followed_and_repaired_and_what_fails_is_counted(lakes):
    """The plan for a demand of 9 holds no stock from step 1 on, and makes 12 at most."""
    lakes.import_tree(
        "flat",
        pl.DataFrame(
            {
                "node": range(3),
                "parent": [None, 0, 1],
                "step": range(3),
                "probability": 1.0,
                "demand": 9.0,
            }
        ),
    )
    run = lakes.solve(tree="flat", model=inventory())
    paths = lakes.import_scenarios(
        "few", {"demand": np.array([[9, 9, 9], [9, 11, 4], [2, 9, 9], [9, 9, 13]])}
    )
    found = lakes.evaluate(run, scenarios=paths)
    # The third starts with too much stock: it keeps 4 for a step, and then returns to the plan.
    assert plan_of(found)["expected_wealth"] == pytest.approx(-(42 + 36 + 32) / 3)
    assert (found["infeasible"], found["first_infeasible"]) == (0.25, "step 2 (scenario 3)")
    assert any("25 % of the paths are infeasible" in each for each in found["verdict"]["cautions"])
    with pytest.raises(JobError, match="every path is infeasible"):
        lakes.evaluate(
            run, scenarios=lakes.import_scenarios("rush", {"demand": np.array([[9, 20, 9]])})
        )


def test_a_policy_comes_as_near_as_it_can_to_a_reserve_that_it_cannot_keep(lakes):
    store(lakes, "usual", demands(60, 0, steps=3))
    run = lakes.solve(scenarios="usual", model=inventory(), states=2)
    found = lakes.evaluate(
        run, scenarios=lakes.import_scenarios("hard", {"demand": np.array([[17.5, 12, 4]])})
    )
    assert plan_of(found)["expected_wealth"] == pytest.approx(-(2 * (12 + 12 + 3.5) + 0.5 + 0.5))


def test_a_fan_is_warned_of_and_promises_too_much(lakes):
    lakes.build_tree("fan", scenarios="short", tolerance=0)
    run = lakes.solve(tree="fan", model=RESERVOIR)
    assert "nearly a fan" in run["cautions"][0]
    assert (
        lakes.evaluate(run, scenarios="fresh")["strategies"]["plan"]["expected_wealth"]
        < (lakes.show_run(1)["evaluation"]["strategies"]["plan"]["expected_wealth"])
    )


def test_a_trees_duals_are_in_each_nodes_own_money_and_steps_stand_beside_times(lakes):
    nodes = pl.read_csv(EXAMPLES / "hydro.csv")
    times = pl.datetime(2027, 1, 1 + pl.col("step"), time_zone="UTC").alias("time")
    lakes.import_tree("timed", nodes.with_columns(times).drop("step"))
    run = lakes.solve(tree="timed", model=EXAMPLES / "hydro.py", risk="avar", tail=0.3, weight=0.5)
    frame = lakes.decisions(run)
    assert frame["step"].to_list() == nodes["step"].to_list()
    # Where the turbine has room both ways, water is worth the price, whatever the node's weight.
    free = frame.filter(pl.col("release").is_between(1, 39))
    assert free.height > 1
    assert free["dual[balance]"].to_numpy() == pytest.approx(free["price"])
    assert lakes.replay(run)["ok"]
