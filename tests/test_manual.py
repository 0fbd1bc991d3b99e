"""The manual's commands, queries and files, run as they are printed.

Each page starts from the store and the folder that the tutorial leaves. A block opened with a file
name, as in "```toml plan.toml", is saved. `sh` blocks are run, and so are the `$` lines of
`console` blocks, on fewer scenarios. Those in `text` blocks need another machine or real data:
they are only parsed.

What a `console` block shows must be printed, whatever its figures. With `MANUAL_IN_FULL=1`, as
under `make bench`, the pages run at their real size, and the figures must be the same too.
"""

import io
import os
import re
import runpy
import shlex
import shutil
import tomllib
from contextlib import redirect_stdout

import pytest
import typer

import hedgetree.services
from benchmarks.commands import cookbook
from hedgetree.cli.main import app
from hedgetree.services import Workspace
from hedgetree.services.app.runs import evaluate
from hedgetree.services.files.plan_file import Plan
from support.shared_data import ROOT
from support.shell import shell
from support.stores import few_paths, write_series

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*) ?(\S*)\n(.*?)^```", re.DOTALL | re.MULTILINE)
TUTORIAL = ROOT / "docs/tutorial.md"
FORK = "## Plan again"
"""The other pages start from the tutorial up to here."""
IN_FULL = bool(os.environ.get("MANUAL_IN_FULL"))
FEW_SCENARIOS = dict.fromkeys(
    ("plan.toml", "running.toml"), "scenarios.count = 40\nevaluation.count = 40\n"
)


def blocks(page, language):
    return [text for kind, _, text in BLOCK.findall((ROOT / page).read_text()) if kind == language]


def queries(page):
    """A server's set-up has tests of its own."""
    return [text for text in blocks(page, "sql") if not text.startswith(("CREATE", "ALTER"))]


def script(text):
    lines = []
    for kind, name, block in BLOCK.findall(text):
        if name:
            few = "" if IN_FULL else FEW_SCENARIOS.get(name, "")
            lines.append(f"cat > {name} <<'END'\n{few}{block}END\n")
        elif kind == "sh":
            lines.append(block)
        elif kind == "console":
            lines += ["echo @@@\n", *re.findall(r"^\$ (.*\n)", block, re.MULTILINE), "echo @@@\n"]
    return "".join(lines) if IN_FULL else re.sub(r"--count \d+", "--count 40", "".join(lines))


def unprinted(shown, printed, in_full=IN_FULL):
    """The lines of a `console` block that are not in the real output."""

    def shape(text):
        if not in_full:
            text = re.sub(r"\b(buy|sell) |#+>?|\(?[-+]?\*?\d[\d,.]*\*?\)?", "#", text)
            text = re.sub(r"#+(-Q?#)?", "#", text)
        return " ".join(text.replace("─", "").split())

    lines = (line for line in shown.splitlines() if not line.startswith(("$ ", "...")))
    return [line for line in lines if shape(line) not in shape(printed)]


def run_as_printed(text, folder, url):
    printed = shell(script(text), folder, url)
    shown = [block for kind, _, block in BLOCK.findall(text) if kind == "console"]
    for block, output in zip(shown, printed.split("@@@")[1::2], strict=True):
        assert unprinted(block, output) == [], output
    return printed


def test_a_line_that_is_not_printed_is_found():
    shown, printed = "$ x\nThis plan  1,200\n...\nPlan  -3.5\n", "Plan   1,250\n"
    assert unprinted(shown, printed, in_full=False) == ["This plan  1,200"]
    assert len(unprinted(shown, printed, in_full=True)) == 2


def python(script, folder, url):
    """Run a script as `python` would, but with the libraries that are already loaded."""
    with pytest.MonkeyPatch.context() as patch, redirect_stdout(io.StringIO()) as output:
        patch.chdir(folder)
        patch.setenv("HEDGETREE_DB", url)
        runpy.run_path(str(script), run_name="__main__")
    return output.getvalue()


def write_small_demo(folder):
    """The demo keeps a plan that is already there. This is its own, but smaller."""
    plan = (ROOT / "services/app/plans/demo/plan.toml").read_text()
    folder.mkdir()
    plan = plan.replace("count = 1000", "count = 40").replace("count = 500", "count = 100")
    plan = re.sub(r"leaves = \d+", "leaves = 3", plan)
    (folder / "plan.toml").write_text(plan.replace('"2025"', '"2025-Q1"'))


@pytest.fixture(scope="module")
def roughly():
    if IN_FULL:
        yield
        return
    with few_paths(), pytest.MonkeyPatch.context() as patch:
        patch.setattr(evaluate, "COUNT", 40)
        patch.setenv("LOKY_MAX_CPU_COUNT", "1")
        yield


@pytest.fixture(scope="module")
def tutorial(server, roughly, tmp_path_factory):
    folder = tmp_path_factory.mktemp("tutorial")
    if not IN_FULL:
        write_small_demo(folder / "example")
    (folder / "examples").symlink_to(ROOT / "examples")
    with server.database() as url:
        yield folder, url, run_as_printed(TUTORIAL.read_text().partition(FORK)[0], folder, url)


def test_the_tutorial_leads_to_an_approved_hedge(tutorial):
    _, url, printed = tutorial
    assert "SYNTHETIC" in printed
    assert "audit trail is whole" in printed
    with Workspace(url) as workspace:
        orders = workspace.show_run(5)["orders"]
    assert {order["profile"] for order in orders} == {"base", "peak", "gas", "co2"}
    assert all(order["trade"] == round(order["trade"]) for order in orders)


@pytest.mark.parametrize(
    "page",
    [p for p in PAGES if script(p.read_text()) or queries(p) or "api" in p.stem],
    ids=lambda page: page.name,
)
def test_a_page_runs_as_printed(page, tutorial, server, tmp_path):
    folder = shutil.copytree(tutorial[0], tmp_path / "folder", symlinks=True)
    with server.database(like=tutorial[1]) as url, Workspace(url) as workspace:
        run_as_printed(page.read_text().rpartition(FORK)[2], folder, url)
        if page.stem == "sql":
            revised = write_series(folder / "revised.csv", [1, 2], unit="EUR/MWh")
            workspace.import_series("demo-spot", revised, append=True)
            assert cookbook()
            assert [query for query in cookbook() if not workspace.sql(query)] == []
        assert [query for query in queries(page) if not workspace.sql(query)] == []
        if page.stem == "python-api":
            (folder / "api.py").write_text(blocks(page, "python")[0])
            assert "objective" in python("api.py", folder, url)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_no_command_of_a_page_goes_unchecked(page):
    assert not re.findall(
        r"^ {4}(?:\$ )?hedgetree .*", BLOCK.sub("", page.read_text()), re.MULTILINE
    )
    assert not any("hedgetree " in text for text in blocks(page, ""))
    for text in blocks(page, "text"):
        for line in re.findall(r"^hedgetree (.*)", text.replace("\\\n", ""), re.MULTILINE):
            command, words = typer.main.get_command(app), shlex.split(line, comments=True)
            while hasattr(command, "commands"):
                command = command.commands[words.pop(0)]
            assert command.make_context(command.name, words).params


def test_the_readmes_plan_is_complete():
    assert Plan.checked(tomllib.loads(blocks("README.md", "toml")[0])).from_book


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


def anchors(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text()), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"
