"""The manual's commands, queries and files, run as they are printed."""

import io
import re
import runpy
from contextlib import redirect_stdout

import pytest

import hedgetree.services
from hedgetree.services import Workspace
from support.shared_data import ROOT
from support.shell import shell
from support.stores import write_series

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def python(script, folder, url):
    """Run a script as `python` would, but with the libraries that are already loaded."""
    with pytest.MonkeyPatch.context() as patch, redirect_stdout(io.StringIO()) as output:
        patch.chdir(folder)
        patch.setenv("HEDGETREE_DB", url)
        runpy.run_path(str(script), run_name="__main__")
    return output.getvalue()


def test_a_new_user_can_follow_the_manual(server, url, workspace, tmp_path):
    """The pages share one store, because each of them starts from the demo."""
    demo, *tutorial = blocks("docs/tutorial.md", "sh")
    assert "SYNTHETIC" in shell(demo, tmp_path, url)
    with server.database(like=url) as copy:
        [readme] = [block for block in blocks("README.md", "sh") if "make demo" not in block]
        assert "audit trail is whole" in shell(
            readme.replace("source .venv/bin/activate", ""), tmp_path, copy
        )

    (tmp_path / "town.toml").write_text(blocks("docs/tutorial.md", "toml")[0])
    (tmp_path / "quotes.csv").write_text(blocks("docs/tutorial.md", "csv")[0])
    assert "audit trail is whole" in shell("".join(tutorial), tmp_path, url)
    tree, rule = (workspace.show_run(run) for run in (8, 9))
    assert tree["warnings"]
    assert rule["evaluation"]["shortfall_ratio"] < tree["evaluation"]["shortfall_ratio"]

    revised = write_series(tmp_path / "revised.csv", [1, 2], unit="EUR/MWh")
    workspace.import_series("demo-spot", revised, append=True)
    path, cluster, *others = (workspace.sql(query) for query in blocks("docs/sql.md", "sql"))
    assert [row["parent"] for row in path] == [row["node"] for row in path[1:]] + [None]
    assert [row["is_representative"] for row in cluster].count(True) == 1
    assert len(others) == 9
    assert all(others)

    (tmp_path / "example/all-keys.toml").write_text(blocks("docs/plans.md", "toml")[0])
    [advice] = workspace.plan(tmp_path / "example/all-keys.toml")["recommended"]
    assert len(advice["among"]) == 4
    (tmp_path / "api.py").write_text(blocks("docs/python-api.md", "python")[0])
    assert "objective" in python("api.py", tmp_path, url)


@pytest.mark.parametrize(
    "script", sorted((ROOT / "examples/models").glob("*.py")), ids=lambda p: p.stem
)
def test_the_example_models_find_their_known_optimum(script, url, workspace, tmp_path):
    python(script, tmp_path, url)
    assert {run["status"] for run in workspace.list_runs()} == {"optimal"}


def test_the_api_page_names_all_that_is_public():
    page = (ROOT / "docs/python-api.md").read_text()
    assert [name for name in hedgetree.services.__all__ if f"`{name}`" not in page] == []
    assert [name for name in dir(Workspace) if name[0] != "_" and f"`{name}(" not in page] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
