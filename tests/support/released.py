"""What a release promised: a store that it made, and its public surface.

Run this with the release's own code, for it uses nothing but the public names:

    python tests/support/released.py NAME

It adds a plant's runs to the backup NAME.backup of `everything.py`, and writes NAME-plant.backup,
NAME-plant.json and NAME.surface to tests/migrations/released.
"""

import inspect
import json
import sys
import tempfile
from pathlib import Path
from typing import Literal, get_args, get_origin

import typer.main
from typer.testing import CliRunner

import hedgetree.services
from hedgetree.cli.main import app
from hedgetree.services import Workspace

ROOT = Path(__file__).resolve().parents[2]
RELEASED = ROOT / "tests/migrations/released"

PLANT = """
initial_cash = 50000
[sales]
power_price = 100
heat_price = 28
[chp]
power_min = 10
power_max = 60
heat_max = 80
backpressure = 0.3
power_loss = 0.15
ramp = 8
power_cost = 85
heat_cost = 12
[boiler]
heat_max = 70
cost = 40
[[contracts]]
name = "peak"
profile = "peak"
price = 95
min_mw = 2
max_mw = 10
flexibility = 0.2
[futures]
fee = 0.02
initial_margin = 5
limit_mw = 150
hedge_ratio = [0.5, 1.2]
"""

PLAN = """
name = "plan"
history = { spot.series = "spot", load.series = "load", heat.series = "heat" }
scenarios = { start = 2023-01-30, end = 2023-03-01, count = 4 }
tree.leaves = 2
portfolios.town = "town.toml"
runs = [{ risk = "avar" }]
evaluation.count = 20
"""

HISTORY = "--spot spot --load load --heat heat"
TOUR = f"""
series export spot spot.parquet
series import spot2 spot.parquet --fill linear
series import spot2 spot.parquet --append --dry-run
scenarios export two two.csv
scenarios import two2 two.csv
scenarios sample again {HISTORY} --start 2023-01-30 --end 2023-03-01 --count 4 --quotes today
scenarios reduce fewer --scenarios again --keep 2
scenarios check again
tree export tree tree.csv
tree import tree2 tree.csv
tree build built --scenarios again --leaves 2
tree distance tree built
portfolio export town town.toml
portfolio import town2 town.toml
quotes export today today.csv
quotes import today2 today.csv
model export farmer farmer.py
series list
scenarios list
tree list
portfolio list
quotes list
model list
series show spot
scenarios show paths
tree show tree
portfolio show plant
quotes show today
model show farmer
run solve --tree tree --portfolio plant
run evaluate 9 --count 20
run evaluate 9 --scenarios two
run show 9
run solve --scenarios again --portfolio town --from-book
run list
run show 4
run show 5
run diff 1 6
run replay 1
run value 5
run export 1 run.csv
run sweep --tree tree --portfolio town --weight 0,1 --evaluate 20 --jobs 1
run backtest {HISTORY} --portfolio town --years 2023 --count 10 --jobs 1
run prune 10
hedge approve 9 --reason why
hedge book 2
hedge withdraw 2 --reason why
hedge list
hedge positions
hedge show 1
hedge explain 1
hedge export hedges.csv
plan plan.toml
report 1 --out report.html
audit log
audit head
audit verify
db url
db upgrade
"""


def add_plant(workspace, folder):
    """Runs 6 to 8: a plant with a ramp, a contract and a corridor, on a tree and as rules."""
    (folder / "plant.toml").write_text(PLANT)
    workspace.import_portfolio("plant", folder / "plant.toml")
    span = {"start": "2023-01-30", "end": "2023-04-01"}
    workspace.sample_scenarios("longer", spot="spot", load="load", heat="heat", **span, count=8)
    runs = [
        workspace.solve(tree="tree", portfolio="plant", risk="rho6"),
        workspace.solve(scenarios="longer", portfolio="plant", tail=0.25),
        workspace.solve(scenarios="longer", portfolio="plant", risk="rho2", from_book=True),
    ]
    for run in runs:
        workspace.evaluate(run["id"], count=40)


def surface(url, folder):
    """A line for each promise. The store at `url` holds the plant's backup, and is changed."""
    return sorted({*_commands(), *_python(), *_views(url), *_answers(url, folder)})


def _commands(command=None, path="hedgetree"):
    command = command or typer.main.get_command(app)
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    for each in command.params:
        for name in [arguments.index(each)] if each in arguments else each.opts:
            yield f"command {path} {name}"
            if not each.required:
                yield f"command {path} {name} = {each.default}"
            annotation = each.type_descriptor.annotation
            for word in get_args(annotation) if get_origin(annotation) is Literal else ():
                yield f"command {path} {name} takes {word}"
    yield f"command {path} needs at most {sorted(p.name for p in command.params if p.required)}"
    for name, below in getattr(command, "commands", {}).items():
        yield from _commands(below, f"{path} {name}")


def _python():
    yield from (f"name {name}" for name in hedgetree.services.__all__)
    for name in (name for name in dir(Workspace) if name[0] != "_" or name == "__init__"):
        parameters = list(inspect.signature(getattr(Workspace, name)).parameters.values())[1:]
        needed = sorted(each.name for each in parameters if each.default is each.empty)
        yield f"method {name} needs at most {needed}"
        for place, each in enumerate(parameters):
            yield f"method {name} {each.name}"
            if each.kind != each.KEYWORD_ONLY:
                yield f"method {name} {each.name} at {place}"
            if each.default is not each.empty:
                yield f"method {name} {each.name} = {each.default!r}"


def _views(url):
    with Workspace(url) as workspace:
        columns = workspace.sql(
            """SELECT relname, attnum, attname, atttypid::regtype::text AS type
               FROM pg_class c JOIN pg_attribute ON attrelid = c.oid
               WHERE relkind = 'v' AND relnamespace = 'public'::regnamespace"""
        )
    return (f"view {' '.join(map(str, column.values()))}" for column in columns)


def _answers(url, folder):
    (folder / "plan.toml").write_text(PLAN)
    for line in TOUR.strip().splitlines():
        words = [str(folder / word) if "." in word else word for word in line.split()]
        result = CliRunner().invoke(app, ["--db", url, *words, "--json"], catch_exceptions=False)
        assert result.exit_code == 0, f"{line}: {result.output}"
        name = " ".join(line.split()[: 1 if words[0] in ("plan", "report") else 2])
        yield from (f"answer {name} {key}" for key in _keys(json.loads(result.stdout)))


def _keys(value, path=""):
    if isinstance(value, dict):
        for key, each in value.items():
            yield f"{path}.{key}"
            yield from _keys(each, f"{path}.{key}")
    elif isinstance(value, list):
        for each in value:
            yield from _keys(each, f"{path}[]")


def release(name):
    with tempfile.TemporaryDirectory() as scratch, Workspace(home=Path(scratch, "home")) as store:
        try:
            store.restore(RELEASED / f"{name}.backup")
            add_plant(store, Path(scratch))
            facts = {
                "head": store.backup(RELEASED / f"{name}-plant.backup")["head"],
                "versions": store.sql(
                    "SELECT kind, name, version, digest FROM versions ORDER BY 1, 2, 3"
                ),
            }
            lines = surface(store.url()["url"], Path(scratch))
        finally:
            store.stop()
    (RELEASED / f"{name}-plant.json").write_text(json.dumps(facts, indent=1) + "\n")
    (RELEASED / f"{name}.surface").write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    release(sys.argv[1])
