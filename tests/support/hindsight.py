"""A retailer small enough to settle by hand: two scenarios of February and March 2024."""

from datetime import date

import numpy as np

from hedgetree.services.domain.grid import Grid
from support.stores import write_series

GRID = Grid.between(date(2024, 2, 1), date(2024, 4, 1), "Europe/Berlin")
FEBRUARY, MARCH = 696, 743
RETAILER = """
[sales]
power_price = 100
[futures]
fee = 0.5
limit_mw = 200
hedge_ratio = [1, 1]
"""


def write_scenarios(path, levels):
    """Each scenario has one price and one load."""
    lines = ["scenario,time,spot,load"]
    for label, (spot, load) in enumerate(levels):
        lines += [f"{label},{time}Z,{spot},{load}" for time in GRID.times]
    path.write_text("\n".join(lines))
    return path


def solve_retailer(workspace, folder, **options):
    """The price is 60 or 100, and the load 10 MW. It buys that as base, at 80."""
    (folder / "retailer.toml").write_text(RETAILER)
    workspace.import_portfolio("retailer", folder / "retailer.toml")
    workspace.import_scenarios("two", write_scenarios(folder / "two.csv", [(60, 10), (100, 10)]))
    workspace.build_tree("two", scenarios="two", leaves=2)
    return workspace.solve(tree="two", portfolio="retailer", **options)


def import_real(workspace, folder, spot, load, hours=FEBRUARY + MARCH):
    for name, value, unit in (("spot", spot, "EUR/MWh"), ("load", load, "MW")):
        values = np.broadcast_to(value, len(GRID))[:hours]
        workspace.import_series(
            name, write_series(folder / "real.csv", values, "2024-01-31T23", unit)
        )
