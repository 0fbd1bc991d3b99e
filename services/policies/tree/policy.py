"""How a tree's plan acts on paths that it has not seen."""

from dataclasses import dataclass

import numpy as np

from hedgetree.services.domain.arrays import Floats, Ints
from hedgetree.services.domain.products import Positions, Product
from hedgetree.services.domain.scenario_set import ScenarioSet
from hedgetree.services.domain.scenario_tree import ScenarioTree
from hedgetree.services.domain.solution import Solution
from hedgetree.services.policies.tree.tracking import nearest_leaves
from hedgetree.services.scenarios.sampling.days import whole_days_seen
from hedgetree.services.simulation.account import Holdings
from hedgetree.services.simulation.market import Market
from hedgetree.services.simulation.operations import Volumes, times_of
from hedgetree.services.simulation.policy import Policy, check_horizon


@dataclass(frozen=True, eq=False)
class TreePolicy(Policy):
    """Hold the positions of the tree's node that a path has reached by its last whole day.

    Where the tree branches between that day and a mark, the position is the mean of those that
    the tree may take there. Hours of the running day are not used: forward prices do not know
    them yet, so trading on them would earn money that no market offers.
    """

    tree: ScenarioTree
    solution: Solution

    @property
    def volumes(self) -> Volumes:
        return {
            name.removeprefix("volume[")[:-1]: float(decision.values[0])
            for name, decision in self.solution.decisions.items()
            if name.startswith("volume[")
        }

    @property
    def first_positions(self) -> Positions:
        return {trade.product: trade.position for trade in self.solution.trades}

    def check(self, scenarios: ScenarioSet) -> None:
        check_horizon(self.tree.times, self.tree.steps, scenarios)

    def holdings(self, market: Market) -> Holdings:
        scenarios, marks = market.scenarios, market.exchange.marks
        if not self.solution.futures:
            return {}
        seen = np.maximum(whole_days_seen(times_of(scenarios), scenarios.timezone, marks) - 1, 0)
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
        tree, path = self.tree, self.solution.futures[product]
        positions = path.position[np.searchsorted(path.nodes, tree.paths[:, steps].T)]
        known = tree.paths[:, seen].T - tree.first_node[seen, None]
        known += np.arange(len(seen))[:, None] * len(tree.leaves)
        chances = np.broadcast_to(tree.probability[tree.leaves], known.shape)
        totals = np.bincount(known.ravel(), (positions * chances).ravel())
        return np.asarray(totals[known] / np.bincount(known.ravel(), chances.ravel())[known])
