"""What a release promised: a store that it made, and its public surface.

Run this with the release's own code:

    python tests/support/released.py NAME

It adds a plant's runs to the backup NAME.backup of `everything.py`, and writes NAME-plant.backup,
NAME-plant.json, NAME-evidence.zip and NAME.surface to tests/migrations/released. The surface has
the keys that the commands in NAME.tour answer with.
"""

import inspect
import json
import sys
import tempfile
from datetime import date
from pathlib import Path
from typing import Literal, get_args, get_origin

import typer.main
from typer.testing import CliRunner

import hedgetree.services
from hedgetree.cli.main import app
from hedgetree.services import Workspace
from hedgetree.services.app.plans.demo import write_history
from hedgetree.services.scenarios.sampling import synthetic_history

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

BATTERY = {
    "name": "battery",
    "carrier": "power",
    "capacity_mwh": 20,
    "rate_mw": 5,
    "efficiency": 0.9,
}
FUEL_QUOTES = """date,product,profile,price
2023-01-27,2023-02,base,90
2023-01-27,2023-02,peak,101
2023-01-27,2023-03,base,84
2023-01-27,2023-03,peak,96
2023-01-27,2023-02,gas,41
2023-01-27,2023-03,gas,39
2023-01-27,2023,co2,75
"""
DEALS = "id,trade date,product,MW,price\n8,2023-01-26,Q2-23 base,2,60\n"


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


def add_fired(workspace, folder):
    """Runs 9 to 11, in lots: a tree's plan, and two rules from a book with gas and CO2."""
    write_history(folder, synthetic_history(date(2022, 1, 1), date(2024, 1, 1), 1, fuels=True))
    for fuel in ("gas", "co2"):
        workspace.import_series(fuel, folder / "synthetic-fuels.csv", column=fuel)
    (folder / "fuels.csv").write_text(FUEL_QUOTES)
    workspace.import_quotes("fuels", folder / "fuels.csv")
    demo = ROOT / "services/app/plans/demo/portfolio.toml"
    workspace.import_portfolio("fired", demo, changes={"stores": [BATTERY]})
    named = {role: role for role in ("spot", "load", "heat", "gas", "co2")}
    span = {"start": "2023-01-30", "end": "2023-04-01"}
    workspace.sample_scenarios("fired", **named, **span, count=12, quotes="fuels")
    workspace.build_tree("fired", scenarios="fired", leaves=2)
    workspace.evaluate(workspace.solve(tree="fired", portfolio="fired"), count=40)
    hedge = workspace.approve(9, reason="in lots", book="fired")
    fills = ["2023-02 gas 30 @ 41.5", "2023-03 base 4 forward @ 83", "2023 co2 9000 t @ 74"]
    workspace.book(hedge, trades=fills, traded_at="2023-01-27T12:00Z")
    rule = {"scenarios": "fired", "portfolio": "fired", "book": "fired", "tail": 0.25}
    workspace.evaluate(workspace.solve(**rule, delivery="2023-02..2023-03"), count=40)
    workspace.approve(10, reason="the rest")
    workspace.evaluate(workspace.solve(**rule, risk="rho6", proxy=True), count=40)
    workspace.book(trades=["2023-03 gas -2 @ 40"], reason="by hand", book="fired")


def surface(name, url, folder):
    """A line for each promise. The store at `url` holds the plant's backup, and is changed."""
    return sorted({*_commands(), *_python(), *_views(url), *_answers(name, url, folder)})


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


def _answers(release, url, folder):
    (folder / "plan.toml").write_text(PLAN)
    (folder / "deals.csv").write_text(DEALS)
    for line in (RELEASED / f"{release}.tour").read_text().splitlines():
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
            add_fired(store, Path(scratch))
            store.evidence(4, out=RELEASED / f"{name}-evidence.zip")
            facts = {
                "head": store.backup(RELEASED / f"{name}-plant.backup")["head"],
                "versions": store.sql(
                    "SELECT kind, name, version, digest FROM versions ORDER BY 1, 2, 3"
                ),
            }
            lines = surface(name, store.url()["url"], Path(scratch))
        finally:
            store.stop()
    (RELEASED / f"{name}-plant.json").write_text(json.dumps(facts, indent=1) + "\n")
    (RELEASED / f"{name}.surface").write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    release(sys.argv[1])
