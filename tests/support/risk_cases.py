"""Wealth on small random trees, and the example risk forms."""

import tomllib

import numpy as np

from hedgetree.services.optimization.risk import RiskNodes
from support.portfolio_cases import staged_tree
from support.shared_data import ROOT

CORNERS = ((-10, -25), (0, 0), (5, 4), (20, 4))


def random_wealth(seed):
    """Risk nodes at every step after the root, and the wealth at each."""
    random = np.random.default_rng(seed)
    branchings = random.integers(1, 4, random.integers(1, 4))
    tree = staged_tree(branchings, chances=lambda count: random.uniform(1, 4, count))
    nodes = RiskNodes(tree.paths[:, 1:] - 1, tree.probability[tree.leaves])
    return nodes, random.normal(0, 10, tree.size - 1)


def example_form(name):
    return tomllib.loads((ROOT / "examples" / "risk" / f"{name}.toml").read_text())
