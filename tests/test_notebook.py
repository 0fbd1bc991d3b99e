"""The example notebook, cell by cell."""

import json

import numpy as np
import pytest
from scipy.optimize import linprog

from support.shared_data import ROOT


def test_the_notebook_runs_and_its_battery_earns_what_it_can(url, monkeypatch):
    monkeypatch.setenv("HEDGETREE_DB", url)
    names = {}
    for cell in json.loads((ROOT / "examples/storage.ipynb").read_text())["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)

    # A schedule that is fixed in advance earns less than one that follows the tree.
    mean, stock = names["spot"].mean(axis=0), np.tril(np.ones((24, 24)))
    level = np.hstack([0.9 * stock, -stock])
    limits = np.vstack([level, -level]), np.repeat([4, 0], 24)
    fixed = -linprog(np.append(mean, -mean), *limits, bounds=(0, 1)).fun
    assert fixed < names["neutral"]["expected_wealth"] < 1.5 * fixed
    nodes = names["decisions"]
    assert nodes["cash"].dot(nodes["probability"]) == pytest.approx(
        names["careful"]["expected_wealth"]
    )
