"""The two promises: what a release stored opens whole, and what was public keeps working."""

import ast
import json
import os
import subprocess
import sys

import pytest

from hedgetree.services import Workspace
from support.released import RELEASED, ROOT, surface

RELEASES = {"0002": "f283b90", "0003": "e202a90"}
IMPORTERS = {
    "series": "import_series",
    "scenarios": "import_scenarios",
    "tree": "import_tree",
    "quotes": "import_quotes",
    "portfolio": "import_portfolio",
}


def recorded(name):
    return json.loads((RELEASED / f"{name}.json").read_text())


def assert_whole(workspace, name):
    """The plant's backup continues the first one's log, so both heads are in it."""
    assert workspace.verify(head=recorded(f"{name}-plant")["head"])["ok"]
    assert recorded(name)["head"] in {entry["hash"] for entry in workspace.audit_log()}
    versions = workspace.sql("SELECT kind, name, version, digest FROM versions ORDER BY 1, 2, 3")
    assert versions == recorded(f"{name}-plant")["versions"]
    runs = [r for r in workspace.list_runs() if r["status"] == "optimal" and not r["pruned"]]
    assert {run["kind"] for run in runs} == {"tree", "rule", "model"}
    replays = [workspace.replay(run["id"]) for run in runs]
    assert [each["id"] for each in replays if not (each["ok"] and each["optimal"])] == []
    assert workspace.explain(1)["verified"]


@pytest.fixture(scope="module", params=RELEASES)
def name(request):
    return request.param


@pytest.fixture(scope="module")
def original(name, server):
    with server.database() as made:
        with Workspace(made) as workspace:
            head = workspace.restore(RELEASED / f"{name}-plant.backup")["head"]
        assert head == recorded(f"{name}-plant")["head"]
        yield made


@pytest.fixture
def url(original, server):
    """A copy of the release's store."""
    with server.database(like=original) as made:
        yield made


def test_a_released_backup_opens_whole_with_its_digests(name, workspace, tmp_path):
    assert_whole(workspace, name)
    for version in recorded(f"{name}-plant")["versions"]:
        if (kind := version["kind"]) in IMPORTERS:
            file = tmp_path / ("again.toml" if kind == "portfolio" else "again.parquet")
            workspace.export(kind, f"{version['name']}@{version['version']}", file)
            assert getattr(workspace, IMPORTERS[kind])("again", file)["digest"] == version["digest"]


def test_old_and_new_evaluations_agree_and_rank_together(workspace):
    for run in (row["run"] for row in workspace.sql("SELECT run FROM run_evaluations")):
        old = workspace.show_run(run)["evaluation"]
        new = workspace.evaluate(run, count=old["count"], seed=old["seed"])
        assert new["basis"] == old["basis"]
        for strategy, figures in old["strategies"].items():
            for figure in ("expected_wealth", "shortfall", "lowest_cash", "largest_margin_call"):
                assert new["strategies"][strategy][figure] == pytest.approx(figures[figure])


def test_a_released_evidence_file_passes_with_its_stores_head():
    head = recorded("0003-plant")["head"]
    assert Workspace().check_evidence(RELEASED / "0003-evidence.zip", head=head)["ok"]


def test_a_store_that_the_release_itself_left_opens_whole(name, home, tmp_path):
    code = tmp_path / "release/hedgetree"
    code.mkdir(parents=True)
    archive = subprocess.run(["git", "-C", ROOT, "archive", RELEASES[name]], capture_output=True)
    if archive.returncode:
        pytest.skip("this checkout lacks the release's commit")
    subprocess.run(["tar", "-x", "-C", code], input=archive.stdout, check=True)
    # -S keeps this checkout's editable install out of reach.
    paths = [str(code.parent), *filter(None, sys.path)]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(paths), "HEDGETREE_HOME": str(home)}
    for words in (["db", "restore", RELEASED / f"{name}-plant.backup"], ["db", "stop"]):
        command = [sys.executable, "-S", "-m", "hedgetree.cli", *words]
        subprocess.run(command, env=environment, check=True, capture_output=True)
    with Workspace(home=home) as workspace:
        assert_whole(workspace, name)


def test_the_public_surface_only_grows(name, url, tmp_path):
    def needs(lines):
        pairs = (line.split(" needs at most ") for line in lines if " needs at most " in line)
        return {subject: set(ast.literal_eval(names)) for subject, names in pairs}

    now, promised = (
        surface(name, url, tmp_path),
        (RELEASED / f"{name}.surface").read_text().splitlines(),
    )
    assert sorted(line for line in set(promised) - set(now) if " needs at most " not in line) == []
    needed = needs(now)
    assert [each for each, names in needs(promised).items() if not needed[each] <= names] == []
