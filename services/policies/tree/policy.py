"""How a tree's plan acts on paths that it has not seen."""

from collections.abc import Mapping

import numpy as np

from hedgetree.services.domain.arrays import Floats, Ints
from hedgetree.services.domain.products import Product
from hedgetree.services.domain.scenario_tree import ScenarioTree
from hedgetree.services.domain.solution import FuturesPath, Solution, volumes_in
from hedgetree.services.policies.tree.tracking import nearest_leaves
from hedgetree.services.scenarios.sampling.days import whole_days_seen
from hedgetree.services.simulation.following import Holdings
from hedgetree.services.simulation.market import Market
from hedgetree.services.simulation.operations import Volumes
from hedgetree.services.simulation.policy import Policy

Tables = dict[Product, tuple[Ints, Floats]]
"""Each product's open marks among all marks, and its position there by leaf."""


class TreePolicy(Policy):
    """Hold the positions of the tree's node that a path has reached by its last whole day.

    Where the tree branches between that day and a mark, the position is the mean of those that
    the tree may take there. Hours of the running day are not used: forward prices do not know
    them yet, so trading on them would earn money that no market offers.
    """

    def __init__(
        self, tree: ScenarioTree, futures: Mapping[Product, FuturesPath], volumes: Volumes
    ) -> None:
        self.tree, self.futures, self.volumes, self.times = tree, futures, volumes, tree.times
        self.first_positions = {product: float(p.position[0]) for product, p in futures.items()}
        self._tables: tuple[Ints, Ints, Tables] | None = None

    @classmethod
    def of(cls, tree: ScenarioTree, solution: Solution) -> "TreePolicy":
        firsts = {
            name: float(x) for name, each in solution.decisions.items() for x in each.values[:1]
        }
        return cls(tree, solution.futures, volumes_in(firsts))

    def targets(self, market: Market) -> Holdings:
        scenarios, marks = market.scenarios, market.exchange.marks
        if not self.futures:
            return {}
        if self._tables is None or self._tables[0] is not marks:
            self._tables = marks, *self._tabulated(market)
        _, seen, tables = self._tables
        if self.tree not in market.leaves:
            market.leaves[self.tree] = nearest_leaves(self.tree, scenarios, seen)
        leaves, holdings = market.leaves[self.tree], {}
        for product, (rows, table) in tables.items():
            holdings[product] = table.take(
                leaves[rows] + table.shape[1] * np.arange(len(rows))[:, None]
            )
        return holdings

    def _tabulated(self, market: Market) -> tuple[Ints, Tables]:
        """What all chunks of paths share: the last step seen at each mark, and the tables."""
        exchange, zone, tables = market.exchange, market.scenarios.timezone, {}
        seen = np.maximum(whole_days_seen(exchange.grid.times, zone, exchange.marks) - 1, 0)
        for product, listing in exchange.tradable.items():
            rows = np.searchsorted(exchange.marks, listing.open_steps)
            tables[product] = (
                rows,
                self._expected_positions(product, listing.open_steps, seen[rows]),
            )
        return seen, tables

    def _expected_positions(self, product: Product, steps: Ints, seen: Ints) -> Floats:
        """The mean position at `steps`, given each leaf's node at `seen`, (steps, leaves)."""
        tree, path = self.tree, self.futures[product]
        positions = path.position[np.searchsorted(path.nodes, tree.paths[:, steps].T)]
        known = tree.paths[:, seen].T - tree.first_node[seen, None]
        known += np.arange(len(seen))[:, None] * len(tree.leaves)
        chances = np.broadcast_to(tree.probability[tree.leaves], known.shape)
        totals = np.bincount(known.ravel(), (positions * chances).ravel())
        return np.asarray(totals[known] / np.bincount(known.ravel(), chances.ravel())[known])
