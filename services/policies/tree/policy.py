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

    @classmethod
    def of(cls, tree: ScenarioTree, solution: Solution) -> "TreePolicy":
        firsts = {
            name: float(x) for name, each in solution.decisions.items() for x in each.values[:1]
        }
        return cls(tree, solution.futures, volumes_in(firsts))

    def targets(self, market: Market) -> Holdings:
        scenarios, grid, marks = market.scenarios, market.exchange.grid, market.exchange.marks
        if not self.futures:
            return {}
        seen = np.maximum(whole_days_seen(grid.times, scenarios.timezone, marks) - 1, 0)
        if self.tree not in market.leaves:
            market.leaves[self.tree] = nearest_leaves(self.tree, scenarios, seen)
        leaves, holdings = market.leaves[self.tree], {}
        for product, listing in market.exchange.tradable.items():
            rows = np.searchsorted(marks, listing.open_steps)
            table = self._expected_positions(product, listing.open_steps, seen[rows])
            holdings[product] = np.take_along_axis(table, leaves[rows], axis=1)
        return holdings

    def _expected_positions(self, product: Product, steps: Ints, seen: Ints) -> Floats:
        """The mean position at `steps`, given each leaf's node at `seen`, (steps, leaves)."""
        tree, path = self.tree, self.futures[product]
        positions = path.position[np.searchsorted(path.nodes, tree.paths[:, steps].T)]
        known = tree.paths[:, seen].T - tree.first_node[seen, None]
        known += np.arange(len(seen))[:, None] * len(tree.leaves)
        chances = np.broadcast_to(tree.probability[tree.leaves], known.shape)
        totals = np.bincount(known.ravel(), (positions * chances).ravel())
        return np.asarray(totals[known] / np.bincount(known.ravel(), chances.ravel())[known])
