import json
import shlex
import subprocess
import sys

import pytest
import typer.main

from hedgetree.cli import shell
from hedgetree.cli.main import app
from support.commands import answer, finish, invoke, start
from support.stores import few_paths, write_series

HOSTILE = "[bold red]x[/] :smile: \x1b[2J\u202e"
HISTORY = "--spot small-spot --load small-load --heat small-heat"

# In order: a later command may use what an earlier one stored.
TOUR = {
    "series import meter {in}/synthetic-history.csv --column load --scale 2": (
        "hours missing_hours first last mean unit"
    ),
    "series export meter {out}/meter.csv": "name version digest",
    "series import meter {out}/meter.csv --append --dry-run": "revised",
    "series show meter": "hours missing_hours first last mean unit",
    "quotes import today {out}/quotes.csv": "name version digest",
    "quotes show today": "quotes",
    f"scenarios sample s {HISTORY} --start 2024-03-01 --end 2024-03-04 --count 9 --seed 1": (
        "count steps"
    ),
    "scenarios reduce few --scenarios s --keep 3 --norm max": (
        "kept probabilities distance relative_distance"
    ),
    "scenarios export few --out {out}/few.csv": "digest",
    "scenarios import again {out}/few.csv": "count steps",
    "scenarios check small": "rows coverage",
    "tree build t --scenarios s --tolerance 0.8 --branch-every day": (
        "nodes leaves distance bound relative_distance"
    ),
    "tree export t {out}/t.csv": "digest",
    "tree import u {out}/t.csv": "nodes leaves",
    "tree distance t u": "nested_distance",
    "tree show small": "stage_errors",
    "portfolio import p {in}/portfolio.toml": "name version digest",
    "portfolio show p": "portfolio",
    "run solve --tree t --portfolio p --risk rho6 --risk-every day": (
        "id status objective expected_wealth risk seconds"
    ),
    "run evaluate 2 --count 200 --seed 4": "strategies",
    "run stress 2 --shift spot=+20 --count 20": "strategies",
    "run show 3": "trades",
    "run diff 1 2": "inputs trades",
    "run replay 2": "ok",
    "run value 4": "evpi vss wait_and_see",
    "run export 2 {out}/run.xlsx": "files",
    "run sweep --tree t --portfolio p --weight 0,1 --jobs 1": "runs frontier",
    f"run backtest {HISTORY} --portfolio p --years 2024 --count 10": "years",
    "run prune --all --dry-run": "pruned",
    "scenarios prune few": "pruned lost kept bytes",
    "tree prune u --dry-run": "pruned runs",
    "db space": "bytes prunable kinds largest",
    "hedge book --trade '2024-03 base 5 @ 80' --reason before": "id",
    "hedge show 1": "id status trades",
    "hedge export {out}/book.xlsx": "file",
    "hedge explain 1": "events versions",
    "plan {in}/plan.toml": "runs report",
    "report 2 3 --out {out}/report.html": "report",
    "audit head": "head",
    "audit verify": "head",
    "db url": "url",
    "db upgrade": "url",
    "db backup {out}/backup": "head",
}
LISTS = [
    f"{kind} list"
    for kind in ("series", "scenarios", "tree", "portfolio", "quotes", "run", "hedge")
]
LISTS += [
    "hedge positions",
    "audit log",
    "sql 'SELECT * FROM evaluations'",
    "sql 'SELECT run, status FROM runs'",
]


def commands(command=None, path=()):
    command = command or typer.main.get_command(app)
    yield path
    for name, child in getattr(command, "commands", {}).items():
        yield from commands(child, (*path, name))


@few_paths()
def test_every_command_prints_its_json_keys_and_fits_80_columns(filled, tmp_path, monkeypatch):
    """Each command runs once: its view prints the answer that --json would."""
    answers, execute = [], shell._execute

    def noting(common, work, *more):
        return execute(common, lambda opened: answers.append(work(opened)) or answers[-1], *more)

    monkeypatch.setattr(shell, "_execute", noting)
    (tmp_path / "quotes.csv").write_text("month,base\n2024-03,70\n")
    filled.workspace.approve(2, reason="to be explained")
    for line in [*TOUR, *LISTS]:
        words = [
            word.format_map({"in": filled.folder, "out": tmp_path}) for word in shlex.split(line)
        ]
        result = invoke(filled.url, *words)
        assert result.exit_code == 0, (line, result.output)
        shown = [
            row
            for row in result.stdout.splitlines()
            if "/tmp" not in row and str(tmp_path) not in row
        ]
        assert result.stdout.strip()
        assert max(map(len, shown), default=0) <= 80, line
        found = json.loads(json.dumps(answers.pop(), allow_nan=False))
        assert set(TOUR[line].split()) <= set(found) if line in TOUR else isinstance(found, list), (
            line
        )


@pytest.mark.parametrize("path", list(commands()), ids=" ".join)
def test_every_help_has_an_example(path):
    result = invoke("", *path, "--help")
    assert f"Example:\n    hedgetree {' '.join(path)}" in result.stdout
    assert max(map(len, result.stdout.splitlines())) <= 80


def test_run_show_leads_with_todays_trades(planned):
    lines = invoke(planned.url, "run", "show", 3).stdout.splitlines()
    assert lines[0] == "Run 3: what to trade today"
    assert lines[3].split()[:3] == ["2024-03", "base", "buy"]


def test_bad_input_exits_2_and_a_failed_job_1(filled):
    solve = ["run", "solve", "--portfolio", "small-town", "--tree"]
    result = invoke(filled.url, *solve, "smal")
    assert (result.exit_code, result.stdout) == (2, "")
    assert "did you mean 'small'" in result.stderr
    assert "Traceback" not in result.stderr
    assert "Traceback" in invoke(filled.url, *solve, "smal", "--debug").stderr
    assert "Did you mean 'solve'" in invoke(filled.url, "run", "slove").stderr
    failed = answer(filled.url, *solve, "small", "--time-limit", "1e-9", code=1)
    assert (failed["id"], failed["status"]) == (4, "failed")
    assert "time limit" in invoke(filled.url, "run", "show", 4).stdout


def test_users_text_cannot_steer_the_terminal(url, tmp_path):
    file = write_series(tmp_path / "a.csv", [1, 2])
    for words in (
        ["series", "import", HOSTILE, file, "--note", HOSTILE],
        ["series", "show", HOSTILE],
        ["series", "show", HOSTILE + "?"],
        ["hedge", "book", "--trade", "2024-03 base 1 @ 2", "--reason", HOSTILE],
        ["sql", "SELECT name FROM versions"],
    ):
        output = invoke(url, *words).output
        assert "[bold red]x[/] :smile:" in output
        assert not {"\x1b", "\u202e"} & set(output)
    assert answer(url, "series", "list")[0]["note"] == HOSTILE


def test_what_a_model_prints_stays_out_of_the_json(url, tmp_path):
    (tmp_path / "t.csv").write_text("node,parent,step,probability\n0,,0,1\n")
    (tmp_path / "m.py").write_text(
        "import pyomo.environ as pyo\nprint('hello')\ndef build(model):\n    p = model.part('p')\n"
        "    p.x = pyo.Var(bounds=(0, 3))\n    p.cash = pyo.Expression(expr=2 * p.x)\n"
    )
    answer(url, "tree", "import", "t", tmp_path / "t.csv")
    output, errors = finish(
        start("run", "solve", "--tree", "t", "--model", tmp_path / "m.py", "--db", url, "--json")
    )
    assert json.loads(output)["objective"] == -6
    assert "hello" in errors


@pytest.mark.parametrize(
    ("words", "absent"),
    [
        ("--help", "sqlalchemy numpy rich.table"),
        ("run list", "pyomo scipy polars plotly alembic"),
    ],
)
def test_quick_commands_load_no_heavy_library(url, words, absent):
    command = [
        sys.executable,
        "-X",
        "importtime",
        "-m",
        "hedgetree.cli",
        "--db",
        url,
        *words.split(),
    ]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rsplit("|", 1)[-1].strip() for line in done.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & set(absent.split())


def test_the_shell_completes_commands(monkeypatch):
    monkeypatch.setenv("_HEDGETREE_COMPLETE", "complete_bash")
    monkeypatch.setenv("COMP_WORDS", "hedgetree run so")
    monkeypatch.setenv("COMP_CWORD", "2")
    assert finish(start())[0].split() == ["solve"]
