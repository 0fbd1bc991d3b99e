"""Pruning scenarios and trees, drawing samples again, and the account of the space."""

import pickle
import zipfile
from datetime import date, timedelta

import numpy as np
import psycopg
import pytest

from hedgetree.models.records import version_pruning
from hedgetree.services import InputError, JobError, Workspace
from hedgetree.services.app.plans.demo import write_history
from hedgetree.services.app.session import Session
from hedgetree.services.scenarios.sampling import drawing, synthetic_history
from hedgetree.services.store import pruning, redrawing, samples, space
from hedgetree.services.store.database import Database
from hedgetree.services.store.provenance import Provenance
from hedgetree.services.store.records import new_record
from hedgetree.services.store.scenarios import read_scenarios
from support.commands import answer, invoke
from support.released import RELEASED, ROOT
from support.stores import Planned, few_paths, superuser

TOMORROW = date.today() + timedelta(2)
PLAN = """
name = "s"
[history]
spot = { file = "synthetic-history.csv", column = "spot" }
load = { file = "synthetic-history.csv", column = "load" }
heat = { file = "synthetic-history.csv", column = "heat" }
gas = { file = "synthetic-fuels.csv", column = "gas" }
co2 = { file = "synthetic-fuels.csv", column = "co2" }
[scenarios]
start = 2024-02-26
end = 2024-04-01
count = 20
seed = 3
quotes = "quotes.csv"
[tree]
leaves = 2
[portfolios]
town = "portfolio.toml"
[[runs]]
rule = true
[[runs]]
[evaluation]
count = 20
"""
VALUES = "SELECT * FROM scenario_values WHERE scenarios = 's' AND scenario = '7' ORDER BY 5, 7"


@pytest.fixture(scope="module", autouse=True)
def _rough():
    with few_paths():
        yield


@pytest.fixture(scope="module")
def original(server, tmp_path_factory):
    """Gas, CO2, quotes and a change of the clock. Run 1 is a rule, and run 2 is on a tree."""
    folder = tmp_path_factory.mktemp("pruning")
    write_history(folder, synthetic_history(date(2023, 1, 1), date(2024, 2, 26), 7, fuels=True))
    (folder / "quotes.csv").write_text("product,price\nbase Mar24,70\ngas Mar24,41\n")
    portfolio = ROOT / "services/app/plans/demo/portfolio.toml"
    (folder / "portfolio.toml").write_text(portfolio.read_text())
    (folder / "plan.toml").write_text(PLAN)
    with server.database() as url:
        with Workspace(url) as workspace:
            workspace.plan(folder / "plan.toml")
            workspace.export("scenarios", "s", folder / "s.parquet")
            workspace.import_scenarios("own", folder / "s.parquet")
        yield url, folder


@pytest.fixture
def store(server, original):
    with server.database(like=original[0]) as url, Workspace(url) as workspace:
        yield Planned(workspace, url, original[1], {})


def rows(workspace, table):
    return workspace.sql(f"SELECT count(*) FROM {table}")[0]["count"]


def drawing_off_by(monkeypatch, factor):
    fill = drawing.Drawer.fill

    def changed(self, values, *more):
        state = fill(self, values, *more)
        values[0] *= factor
        return state

    monkeypatch.setattr(drawing.Drawer, "fill", changed)


def test_what_repeats_is_stored_once_and_sql_gives_every_hour(store):
    workspace = store.workspace
    lengths = "SELECT DISTINCT record_id, component, cardinality(path) n FROM scenario_path"
    assert [row["n"] for row in workspace.sql(f"{lengths} ORDER BY 1, 2")] == [
        *[839] * 3,
        35,
        35,
    ] * 2
    paths = workspace.frame("scenarios", "s").filter(scenario="7")
    for name in ("s", "own"):
        found = workspace.sql_frame(VALUES.replace("'s'", f"'{name}'"))
        for component in ("spot", "gas", "co2"):
            own = found.filter(component=component)
            assert own["value"].to_list() == paths[component].to_list()
            assert own["step"].to_list() == list(range(839))
    assert (
        workspace.show("scenarios", "own")["digest"] == workspace.show("scenarios", "s")["digest"]
    )


def test_a_pruned_sample_serves_as_before(store, tmp_path, caplog):
    workspace = store.workspace
    workspace.approve(1, reason="kept")
    head, before = workspace.audit_head()["head"], workspace.frame("scenarios", "s")
    workspace.evidence(1, out=tmp_path / "before.zip", bulk=True)
    with pytest.raises(InputError, match="hedge 1 rests on it, so it takes --approved"):
        workspace.prune_scenarios("s")
    said = workspace.prune_scenarios("s", approved=True, dry_run=True)
    assert workspace.audit_head()["head"] == head
    assert workspace.prune_scenarios("s", approved=True) == said | {"dry_run": False}
    assert (said["pruned"], said["lost"]) == (["s@1"], [])
    assert (rows(workspace, "scenario_path"), rows(workspace, "scenario_factor")) == (100, 0)
    assert workspace.audit_log(last=1)[0]["action"] == "scenarios pruned"
    assert workspace.verify(head=head)["ok"]
    assert workspace.replay(1)["optimal"]
    assert workspace.frame("scenarios", "s").equals(before)
    assert [v["pruned"] for v in workspace.list_versions("scenarios")] == [False, True]
    assert workspace.plan(store.folder / "plan.toml")["solved"] == 0
    assert "to the bit" not in caplog.text

    workspace.evidence(1, out=tmp_path / "after.zip", bulk=True)
    assert workspace.check_evidence(tmp_path / "after.zip", head=head)["ok"]
    sizes = [
        {
            m.filename: m.CRC
            for m in zipfile.ZipFile(tmp_path / name).infolist()
            if "/" in m.filename
        }
        for name in ("before.zip", "after.zip")
    ]
    assert sizes[0] == sizes[1]
    with pytest.raises(InputError, match="pruned already"):
        workspace.prune_scenarios("s", approved=True)


def test_rounding_is_told_and_other_paths_are_refused(store, tmp_path, monkeypatch, caplog):
    workspace = store.workspace
    workspace.approve(1, reason="kept")
    with monkeypatch.context() as patch:
        drawing_off_by(patch, 1 + 1e-7)
        with pytest.raises(JobError, match=r"nothing was pruned.*other paths"):
            workspace.prune_scenarios(before=TOMORROW, approved=True)
    assert rows(workspace, "version_pruning") == 0
    workspace.prune_scenarios("s", approved=True)
    with monkeypatch.context() as patch:
        drawing_off_by(patch, 1 + 4e-16)
        assert workspace.replay(1)["ok"]
        assert "not to the bit" in caplog.text
        with pytest.raises(JobError, match="leave out --bulk"):
            workspace.evidence(1, out=tmp_path / "e.zip", bulk=True)
    drawing_off_by(monkeypatch, 1 + 1e-7)
    with pytest.raises(JobError, match="other paths than were sealed"):
        workspace.replay(1)


def test_an_altered_sample_is_not_pruned_away(store):
    store.workspace.approve(1, reason="kept")
    with superuser(store.url, triggers=False) as connection:
        connection.execute("UPDATE scenario_path SET path[2] = 1 WHERE scenario = 5")
    with pytest.raises(JobError, match="altered"):
        store.workspace.prune_scenarios("s", approved=True)


def test_what_cannot_be_drawn_again_stays_under_a_hedge(store):
    workspace = store.workspace
    workspace.build_tree("own", scenarios="own", leaves=2)
    workspace.approve(workspace.solve(tree="own", portfolio="s-town")["id"], reason="kept")
    workspace.withdraw(1, reason="still on record")
    assert workspace.prune_scenarios(before="2020-01-01")["pruned"] == []
    done = workspace.prune_scenarios(before=TOMORROW, approved=True)
    assert (done["pruned"], [each["version"] for each in done["kept"]]) == (["s@1"], ["own@1"])
    assert workspace.prune_trees(before=TOMORROW)["pruned"] == ["s@1"]
    assert workspace.replay(3)["ok"]

    # The database refuses too, and a pruning that is forged past it excuses nothing.
    own = "(SELECT record_id FROM version WHERE name = 'own' AND kind = 'scenarios')"
    database = Database(store.url)

    def forge():
        with (
            database.transaction() as connection,
            new_record(connection, None, Provenance("scenarios pruned"), "forged") as record,
        ):
            target = connection.exec_driver_sql(f"SELECT {own}").scalar()
            record.insert(version_pruning, version_id=target, approved=True)

    with pytest.raises(JobError, match="a hedge rests on it"):
        forge()
    with superuser(store.url) as connection:
        connection.execute("ALTER TABLE version_pruning DISABLE TRIGGER prune")
        forge()
        connection.execute("ALTER TABLE version_pruning ENABLE TRIGGER prune")
        connection.execute("SET session_replication_role = replica")
        connection.execute(f"DELETE FROM scenario_path WHERE record_id = {own}")
    database.close()
    assert [each["table"] for each in workspace.verify()["problems"]] == ["scenario_path"]


def test_what_is_pruned_for_good_says_so_and_can_be_stored_again(store, tmp_path, caplog):
    workspace = store.workspace
    workspace.build_tree("own", scenarios="own", leaves=2)
    run = workspace.solve(tree="own", portfolio="s-town")["id"]
    workspace.evaluate(run, scenarios="own")
    assert workspace.prune_scenarios("own")["lost"] == ["own@1"]
    assert workspace.replay(run)["ok"]
    assert "is not checked" in caplog.text
    with pytest.raises(InputError, match="rests on scenarios own@1, which was pruned for good"):
        workspace.approve(run, reason="too late")
    assert workspace.prune_trees("s")["runs"] == [2]
    assert workspace.show_run(2)["pruned"]
    for use in (
        lambda: workspace.frame("scenarios", "own"),
        lambda: workspace.solve(tree="s", portfolio="s-town"),
    ):
        with pytest.raises(InputError, match="were pruned: store them again"):
            use()
    workspace.report([1, 2, run], out=tmp_path / "report.html")
    assert workspace.import_scenarios("own", store.folder / "s.parquet")["version"] == 2
    assert workspace.plan(store.folder / "plan.toml")["versions"]["tree"]["version"] == 2
    assert workspace.verify()["ok"]


@pytest.mark.parametrize("is_alone", [True, False])
def test_sql_fails_on_pruned_versions_and_only_on_those(store, is_alone):
    workspace = store.workspace
    workspace.prune_trees("s")
    workspace.prune_scenarios(["s", "own"] if is_alone else "s")
    if not is_alone:
        workspace.build_tree("whole", scenarios="own", leaves=2)
        run = workspace.solve(tree="whole", portfolio="s-town")["id"]
    views = dict.fromkeys(("tree_nodes", "tree_values", "tree_clusters"), "tree")
    for view, key in (views | {"scenario_values": "scenarios"}).items():
        some = "step = 3" if key == "scenarios" else "node = 3"
        for rest in ("", f"WHERE {key} = 's'", f"WHERE {key} = 's' AND version = 1 AND {some}"):
            with pytest.raises(InputError, match=f"{key} (s|own)@1 was pruned"):
                workspace.sql(f"SELECT count(*) FROM {view} {rest}")
        if not is_alone:
            column = f"SELECT {key} FROM runs WHERE run = {run}" if key == "tree" else "'own'"
            assert rows(workspace, f"{view} WHERE {key} = ({column}) AND version = 1") > 0
    with pytest.raises(InputError, match="tree s@1 was pruned"):
        rows(workspace, "tree_nodes JOIN tree_values USING (tree, version, node) WHERE tree = 's'")
    with superuser(store.url) as connection, pytest.raises(psycopg.Error, match="is refused"):
        connection.execute("DELETE FROM tree_node")


def test_a_join_with_runs_outlives_the_pruning_of_another_tree(store, caplog):
    workspace = store.workspace
    workspace.build_tree("other", scenarios="own", leaves=2)
    other = workspace.solve(tree="other", portfolio="s-town")["id"]
    same = "ON (n.tree, n.version) = (r.tree, r.tree_version)"
    joins = [
        f"runs r {join} {view} n {same} WHERE {chosen}"
        for join in ("JOIN", "LEFT JOIN")
        for view in ("tree_nodes", "tree_values", "tree_clusters")
        for chosen in ("run = 2", "r.tree = 's' AND NOT pruned")
    ]
    before = [rows(workspace, each) for each in joins]
    workspace.prune_trees("other")
    assert [rows(workspace, each) for each in joins] == before
    caplog.clear()
    assert rows(workspace, f"runs r JOIN tree_nodes n {same} WHERE run = {other}") == 0
    assert caplog.text.count("pruned trees give no rows") == 1


def test_a_run_on_members_that_are_gone_is_reported_without_its_course(store, tmp_path):
    workspace = store.workspace
    workspace.build_tree("own", scenarios="own", leaves=2)
    run = workspace.solve(tree="own", portfolio="s-town", members=True, tail=0.5)["id"]
    workspace.prune_scenarios("own")
    workspace.report([run], out=tmp_path / "report.html")
    assert f"Pruned, and so not drawn: run {run}." in (tmp_path / "report.html").read_text()
    with pytest.raises(InputError, match="scenarios own@1 were pruned"):
        workspace.chart(run=run)


@pytest.mark.parametrize("release", ["0002", "0003"])
def test_a_released_sample_is_drawn_again_but_stays_under_a_hedge(workspace, url, release):
    workspace.restore(RELEASED / f"{release}-plant.backup")
    session = Session(url, None)
    drawn = [v for v in workspace.list_versions("scenarios") if v.get("has_model")]
    for each in drawn:
        version = session.find("scenarios", f"{each['name']}@{each['version']}")
        draw = redrawing.Draw(
            *session.read(redrawing.load_model, version),
            each["count"],
            workspace.show("scenarios", str(version))["options"]["seed"],
        )
        stored = session.load(read_scenarios, version).values
        assert np.allclose(draw.whole().scenarios.values, stored, rtol=1e-9, atol=1e-9)
    session.database.close()
    done = workspace.prune_scenarios(before=TOMORROW, approved=True)
    assert any("an earlier release stored it" in each["reason"] for each in done["kept"])
    assert workspace.verify()["ok"]
    assert workspace.explain(1)["verified"]


def test_a_large_sample_is_not_loaded_and_travels_light(store, monkeypatch):
    session = Session(store.url, None)
    version = session.find("scenarios", "s")
    loaded = session.read(samples.load_sample, version)
    monkeypatch.setattr(samples, "MOST_LOADED_VALUES", 0)
    drawn = pickle.loads(pickle.dumps(session.read(samples.load_sample, version)))
    assert np.array_equal(drawn.first(3).scenarios.values, loaded.scenarios.values[:3])
    [part] = drawn.parts()
    assert np.array_equal(part.scenarios.values, loaded.scenarios.values)
    assert np.array_equal(part.factors, loaded.factors)
    assert np.array_equal(drawn.scenarios.extremes.values[1], loaded.scenarios.values.max(axis=0))
    assert "values" not in vars(drawn.scenarios)
    drawing_off_by(monkeypatch, 1 + 4e-16)
    assert "values" in vars(session.read(samples.load_sample, version).scenarios)
    session.database.close()
    monkeypatch.undo()

    monkeypatch.setattr(samples, "MOST_LOADED_VALUES", 0)
    small = {"chp": {"heat_max": 1}, "boiler": {"heat_max": 1}}
    store.workspace.import_portfolio("cold", store.folder / "portfolio.toml", changes=small)
    with pytest.raises(InputError, match=r"heat demand is .* \(scenario \d+\)"):
        store.workspace.solve(scenarios="s", portfolio="cold")


def test_the_account_of_the_space_foretells_what_pruning_gives_back(store, monkeypatch):
    workspace = store.workspace
    workspace.approve(1, reason="kept")
    tables = ", ".join(f"'{name}'" for name in pruning.OF_RUNS | pruning.OF_VERSIONS)
    files = f"SELECT sum(pg_total_relation_size(t::regclass)) FROM unnest(ARRAY[{tables}]) t"
    before, [taken] = answer(store.url, "db", "space"), workspace.sql(files)
    sample = next(each for each in before["largest"] if each["prunable_approved"])
    assert (sample["kind"], sample["name"]) == ("scenarios", "s@1")
    assert sample["prunable_approved"] == pytest.approx(20 * 8 * (3 * 839 + 6 * 35), rel=0.15)
    assert "scenarios s@1" in invoke(store.url, "db", "space").stdout

    monkeypatch.setattr(space, "LEAST_REWRITTEN", 0)
    freed = workspace.prune_scenarios(before=TOMORROW, approved=True)["bytes"]
    freed += answer(store.url, "tree", "prune", "--before", TOMORROW)["bytes"]
    assert freed == before["prunable"] + before["prunable_approved"]
    assert taken["sum"] - workspace.sql(files)[0]["sum"] > 0.9 * freed
    assert workspace.space()["prunable_approved"] == 0
    for words in ([], ["s", "--before", "2024-01-01"], ["--before", "soon"], ["nameless"]):
        assert invoke(store.url, "scenarios", "prune", *words).exit_code == 2
