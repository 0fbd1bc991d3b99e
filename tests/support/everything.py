"""A tiny store with rows in every table.

    python tests/support/everything.py NAME

writes it, with the hashes of the migrations, to tests/migrations/released: the sample of a
release, which every later one must open.
"""

import hashlib
import json
import sys
import tempfile
from contextlib import suppress
from datetime import date
from pathlib import Path

import numpy as np

from hedgetree import migrations
from hedgetree.services import SolveError, Workspace
from hedgetree.services.files.export import series_frame, write_table
from hedgetree.services.scenarios.sampling import synthetic_history

ROOT = Path(__file__).resolve().parents[2]

PORTFOLIO = """
[sales]
power_price = 100
heat_price = 28
[boiler]
heat_max = 200
cost = 30
[[contracts]]
name = "flexible"
price = 80
max_mw = 5
flexibility = 0.2
[futures]
fee = 0.02
limit_mw = 150
"""


def fill(workspace, folder):
    history = synthetic_history(date(2022, 1, 1), date(2024, 1, 1), 1)
    roles = {role: role for role in ("spot", "load", "heat")}
    for role in roles:
        frame = series_frame(getattr(history, role))
        write_table(frame.with_columns(frame[:, 2].round(0)), folder / f"{role}.csv")
        workspace.import_series(role, folder / f"{role}.csv", note="synthetic")
    (folder / "town.toml").write_text(PORTFOLIO)
    workspace.import_portfolio("town", folder / "town.toml")
    (folder / "quotes.csv").write_text("month,base,peak\n2023-02,90,\n")
    workspace.import_quotes("today", folder / "quotes.csv")
    (folder / "days.csv").write_text("date,product,base\n2023-01-27,Q2-23,80\n")
    workspace.import_quotes("days", folder / "days.csv")
    span = {"start": "2023-01-30", "end": "2023-03-01"}
    workspace.sample_scenarios("paths", **roles, **span, count=4, quotes="today")
    workspace.reduce_scenarios("two", scenarios="paths", keep=2)
    workspace.build_tree("tree", scenarios="paths", leaves=2)

    workspace.solve(tree="tree", portfolio="town")
    workspace.evaluate(1, count=20)
    workspace.stress(1, shift="spot=+50%", count=2)
    workspace.review(1, **roles, count=2)
    workspace.approve(1, reason="the first hedge")
    workspace.book(1, trades=["2023-02 base 20 @ 91.5"], traded_at="2023-01-27T12:00Z")
    workspace.solve(scenarios="paths", portfolio="town", from_book=True)
    workspace.policy(max_mw=100, reason="the first rule", book="other")
    (folder / "deals.csv").write_text(
        "id,trade date,product,MW,price,kind,counterparty\n7,2023-01-26,Q2-23 gas,-5,60,forward,B\n"
    )
    workspace.import_deals(folder / "deals.csv", book="other")
    (folder / "gas.csv").write_text("date,product,gas\n2023-01-27,Q2-23,58\n2023-01-27,BoM,55\n")
    workspace.import_quotes("days", folder / "gas.csv", append=True)
    workspace.value_book(quotes="days", book="other", record=True)
    workspace.solve(tree="tree", portfolio="town", risk="neutral")
    workspace.prune(3)
    with suppress(SolveError):
        workspace.solve(tree="tree", portfolio="town", risk_limit=-1e12)
    workspace.import_tree("farmer", ROOT / "examples/models/farmer.csv")
    workspace.value(workspace.solve(tree="farmer", model=ROOT / "examples/models/farmer.py")["id"])
    (folder / "named.csv").write_text(
        "node,parent,step,probability,x\nroot,,0,1,1\nup,root,1,1,2\n"
    )
    workspace.import_tree("named", folder / "named.csv")
    workspace.tag("tree", "named", "checked")
    workspace.prune_scenarios("two")
    # Rows that are stored once: an hour that is added, a deal that is corrected, a day's prices.
    (folder / "hour.csv").write_text("time,value [MW]\n2023-12-31T23:00Z,50\n")
    workspace.import_series("heat", folder / "hour.csv", append=True)
    for price in (60, 61):
        lines = [f"m{n},2023-01-26,2023-Q2 base,1,{price if n == 30 else 60}" for n in range(60)]
        (folder / "many.csv").write_text("\n".join(["id,trade date,product,MW,price", *lines]))
        workspace.import_deals(folder / "many.csv", book="many")
    gas = synthetic_history(date(2022, 1, 1), date(2023, 1, 30), 1, fuels=True).series["gas"]
    write_table(series_frame(gas), folder / "gas.csv")
    workspace.import_series("gas", folder / "gas.csv")
    workspace.sample_scenarios("fired", **roles, gas="gas", **span, count=2)
    workspace.solve(scenarios="paths", portfolio="town", min_cash=-1e9, tail=0.5)
    workspace.import_scenarios("prices", {"price": np.array([[30, 33, 31], [30, 28, 35.0]])})
    workspace.solve(scenarios="prices", model=ROOT / "examples/models/reservoir.py")
    workspace.backtest(**roles, portfolio="town", years=[2023], count=10, jobs=1)


def release(name):
    target = ROOT / "tests/migrations/released"
    with (
        tempfile.TemporaryDirectory() as scratch,
        Workspace(home=Path(scratch, "home")) as workspace,
    ):
        try:
            fill(workspace, Path(scratch))
            head = workspace.backup(target / f"{name}.backup")["head"]
            versions = workspace.sql(
                "SELECT kind, name, version, digest FROM versions ORDER BY 1, 2, 3"
            )
        finally:
            workspace.stop()
    (target / f"{name}.json").write_text(
        json.dumps({"head": head, "versions": versions}, indent=1) + "\n"
    )
    files = sorted([*migrations.FOLDER.glob("sql/*.sql"), *migrations.FOLDER.glob("versions/*.py")])
    hashes = {
        f"{f.parent.name}/{f.name}": hashlib.sha256(f.read_bytes()).hexdigest() for f in files
    }
    (target / "migrations.json").write_text(json.dumps(hashes, indent=1) + "\n")


if __name__ == "__main__":
    release(sys.argv[1])
