"""Trees on their members and floors on cash, from the commands to SQL, pages and backtests."""

import shutil

import numpy as np
import polars as pl
import pytest

from hedgetree.services import InputError, SolveError, Workspace
from support.commands import answer, invoke
from support.report_cases import report_of, write_flat_tree
from support.sites import Site
from support.stores import FLOOR, SMALL_PLAN, Planned, few_paths

TREE = {"tree": "small", "portfolio": "small-town"}
RULE = {"scenarios": "small", "portfolio": "small-town"}
HISTORY = {role: f"small-{role}" for role in ("spot", "load", "heat")} | {"portfolio": "small-town"}
RUNS = "[[runs]]\nmembers = true\n\n[[runs]]\nrule = true\n\n"
MEMBERS, WEEKLY = 4, 5


@pytest.fixture(scope="module")
def floored(server, planned, tmp_path_factory):
    """The small plan, and again with a floor for a tree on its members and a rule."""
    folder = shutil.copytree(planned.folder, tmp_path_factory.mktemp("floor") / "plan")
    head, tail = SMALL_PLAN[: SMALL_PLAN.index("[[runs]]")], "[evaluation]\ncount = 200\n"
    (folder / "plan.toml").write_text(f"min_cash = {FLOOR}\n{head}{RUNS}{tail}")
    planned.workspace.close()
    with server.database(like=planned.url) as made, Workspace(made) as opened:
        yield Planned(opened, made, folder, opened.plan(folder / "plan.toml"))


def said(url, *arguments):
    return " ".join(invoke(url, *arguments).output.split())


def test_a_floor_at_the_top_of_a_plan_holds_for_all_runs(floored):
    runs = floored.answer["runs"]
    assert [(run["id"], run["kind"], run["method"]) for run in runs] == [
        (MEMBERS, "tree", "members"),
        (WEEKLY, "rule", "shares"),
    ]
    assert all(run["lowest_cash"] >= run["min_cash"] == FLOOR for run in runs)
    assert "min_cash" not in floored.workspace.show_run(3)["options"]["risk"]


@pytest.mark.parametrize("run", [MEMBERS, WEEKLY])
def test_its_figures_are_those_of_its_scenarios_in_sql(floored, run):
    shown = floored.workspace.show_run(run)
    rows = floored.workspace.sql(f"SELECT * FROM run_wealth WHERE run = {run}")
    wealth, lowest = (np.sort([row[key] for row in rows]) for key in ("wealth", "lowest_cash"))
    assert len(rows) == 100
    assert shown["shortfall"] == pytest.approx(wealth.mean() - wealth[:5].mean())
    assert shown["lowest_cash"] == pytest.approx(lowest[:5].mean())
    assert floored.workspace.replay(run)["ok"]


def test_positions_by_node_and_shares_are_open_to_sql(floored):
    sql = floored.workspace.sql
    today = "SELECT month, profile, position, trade FROM {} WHERE run = 4 {} ORDER BY 1, 2"
    assert sql(today.format("run_futures", "AND step = 0")) == sql(today.format("run_trades", ""))
    assert sql("""SELECT count(*) FROM run_wealth JOIN tree_clusters USING (node, scenario)
                  WHERE run = 4""") == [{"count": 100}]
    shares = [row["share"] for row in sql("SELECT share FROM run_shares WHERE run = 5")]
    assert 0 <= min(shares) < max(shares) <= 1
    assert sql("SELECT DISTINCT run FROM run_rules") == [{"run": 3}]
    assert sql("SELECT DISTINCT run FROM run_full_hedges") == [{"run": 5}]


def test_they_are_exported_and_compared(floored, tmp_path):
    workspace = floored.workspace
    for run, sheets in {MEMBERS: {"positions"}, WEEKLY: {"shares", "full hedge"}}.items():
        workspace.export_run(run, tmp_path / "run.xlsx")
        written = pl.read_excel(tmp_path / "run.xlsx", sheet_id=0, raise_if_empty=False)
        assert all(written[name].height for name in (*sheets, "scenarios"))
    assert set(workspace.diff(2, MEMBERS)["nodes"]) == {"2024-03 base", "2024-03 peak"}
    with pytest.raises(InputError, match="solve it without --members"):
        workspace.export_run(MEMBERS, tmp_path / "run.mps")


def test_a_sweep_of_floors_and_the_report_show_the_trade_off(floored, tmp_path):
    sweep = ["run", "sweep", "--scenarios", "small", "--portfolio", "small-town", "--jobs", 1]
    sweep += ["--min-cash", f"{FLOOR - 2e5},{FLOOR}", "--evaluate", 200]
    found = answer(floored.url, *sweep)
    assert (found["solved"], found["reused"]) == (1, 1)
    low, high = (point["evaluated"] for point in found["frontier"])
    assert low["lowest_cash"] < high["lowest_cash"]
    assert low["shortfall"] < high["shortfall"]
    [trade_off] = found["trade_offs"]
    assert f"Volume hedge {trade_off['volume']['lowest_cash'] / 1e6:.2f}" in said(
        floored.url, *sweep
    )

    page = report_of(floored.workspace, [3, MEMBERS, WEEKLY], tmp_path)
    assert "counts on being followed every week" in page.first_screen
    [chart] = page.with_axis("Lowest cash")
    drawn = {trace["name"]: trace["x"] for trace in chart["data"]}
    assert drawn["Volume hedge"] == pytest.approx([trade_off["volume"]["lowest_cash"] / 1e6])
    assert drawn["weekly rule, AVaR, by floor"] == pytest.approx(
        [low["lowest_cash"] / 1e6, high["lowest_cash"] / 1e6]
    )
    assert len(page.with_axis("Share of the full hedge")) == 2


def test_the_site_draws_them(floored):
    with Workspace(floored.url) as serving:
        site = Site(**serving.serve(port=0))
        assert "How the hedge shrinks" in site.get("courses", run=[MEMBERS, WEEKLY]).text
        assert "in the run's first scenario" in site.get("dispatch", id=MEMBERS).text
        assert "What cash on the way costs" in site.get("compare", run=[3, WEEKLY]).text


def test_the_older_plans_point_to_the_newer(floored):
    assert "--members" in said(floored.url, "run", "show", 2)
    plain = floored.workspace.solve(**RULE, risk="rho6")
    assert (plain["method"], "--watch-cash" in str(plain["verdict"])) == ("rule", True)


def test_cash_below_zero_is_said_in_the_terminal_and_at_approval(filled, tmp_path):
    filled.workspace.import_portfolio(
        "poor", filled.folder / "portfolio.toml", changes={"initial_cash": 0}
    )
    solve = ["run", "solve", "--scenarios", "small", "--portfolio", "poor", "--watch-cash"]
    assert "the plan needs credit" in said(filled.url, *solve)
    assert "the plan needs credit" in said(filled.url, "hedge", "approve", 4, "--reason", "aware")


def test_imported_scenarios_have_members_too(filled, tmp_path):
    workspace = filled.workspace
    workspace.export("scenarios", "small", tmp_path / "own.parquet")
    workspace.import_scenarios("own", tmp_path / "own.parquet")
    workspace.build_tree("own", scenarios="own", leaves=4)
    run = workspace.solve(tree="own", portfolio="small-town", members=True)
    assert run["orders"]
    assert workspace.replay(run["id"])["ok"]
    assert "expect larger margin calls" in report_of(workspace, [run["id"]], tmp_path).first_screen


def test_bad_input_is_refused_with_its_remedy_and_stores_nothing(filled, tmp_path):
    workspace = filled.workspace
    workspace.import_tree("flat", write_flat_tree(tmp_path / "flat.csv"))
    workspace.build_tree("back", scenarios="small", leaves=3, method="backward")
    for given, words in [
        (TREE | {"tree": "flat", "members": True}, "no clusters.*hedgetree tree build"),
        (TREE | {"tree": "back", "members": True}, "--method forward"),
        (TREE | {"members": True, "tail": 0.01}, "at least 500, or give --tail 0.05"),
        (RULE | {"members": True}, "--members belongs to a --portfolio on a --tree"),
        (TREE | {"watch_cash": True}, "--watch-cash belongs to a rule"),
        (RULE | {"min_cash": float("nan")}, "min.cash"),
        (RULE | {"min_cash": 1e300}, "min.cash"),
    ]:
        with pytest.raises(InputError, match=words):
            workspace.solve(**given)
    assert len(workspace.list_runs()) == 3
    with pytest.raises(
        SolveError, match=r"run 4 failed.*best floor on these scenarios is 7,\d+,000"
    ):
        workspace.solve(**RULE, min_cash=9e6)


@pytest.mark.parametrize("method", ["rule", "members"])
def test_a_backtest_counts_the_origins_below_the_floor(floored, tmp_path, method):
    asked = HISTORY | {"years": "2024", "every": "quarter", "months": 1, "method": method}
    asked |= {"count": 25, "tail": 0.2, "leaves": 2, "jobs": 1}
    with few_paths():
        found = floored.workspace.backtest(**asked, min_cash=7.99e6, out=tmp_path / "page.html")
    for name, summary in found["summary"].items():
        lowest = np.array([each["strategies"][name]["lowest_cash"] for each in found["origins"]])
        assert summary["below_floor"] == np.mean(lowest < 7.99e6)
        in_reach = ["reachable_floor" not in each for each in found["origins"]]
        assert summary["below_floor_in_reach"] == np.mean(lowest[in_reach] < 7.99e6)
    assert found["summary"]["volume"]["below_floor"] > 0
    assert 0 < sum("reachable_floor" in each for each in found["origins"]) < 4
    assert "no plan reached the floor" in (tmp_path / "page.html").read_text()


def test_a_backtest_fails_if_no_origin_reaches_its_floor(filled):
    with few_paths(), pytest.raises(SolveError, match="the best floor at any origin is"):
        filled.workspace.backtest(**HISTORY, years="2024", months=1, count=20, min_cash=1e9, jobs=1)
