"""Simultaneous backward reduction (Heitsch and Römisch), over all clusters together."""

import numpy as np

from hedgetree.services.domain.arrays import Ints
from hedgetree.services.scenarios.reduction.clusters import TIE, Assignment, Clusters, Goal
from hedgetree.services.scenarios.reduction.costs import Costs

NUMBERS_AT_ONCE = 2**20


def backward_reduction(clusters: Clusters, goal: Goal) -> Assignment:
    """Start from all scenarios, and delete the one that raises the error least while `goal` holds.

    The error counts every scenario deleted so far, each at its nearest kept one. Each cluster
    keeps a scenario.
    """
    weights = clusters.points.weights
    neighbours = _Neighbours(clusters)
    found = neighbours.assignment()
    while found.kept > len(clusters.sizes):
        detours = weights * (neighbours.costs[1] - found.costs)
        losses = np.bincount(found.image, detours, len(weights))
        losses[~neighbours.is_kept] = np.inf
        least = max(losses.min(), 0.0)
        neighbours.delete(int(np.argmax(losses <= least + TIE * (least + weights @ found.costs))))
        smaller = neighbours.assignment()
        if not goal(smaller):
            break
        found = smaller
    return found


class _Neighbours:
    """Each scenario's nearest and second nearest kept scenario, and their costs: (2, scenarios)."""

    def __init__(self, clusters: Clusters) -> None:
        count = len(clusters.label)
        self._clusters = clusters
        self.is_kept = np.ones(count, dtype=bool)
        self.nearest = np.tile(np.arange(count), (2, 1))
        self.costs = np.array([np.zeros(count), np.full(count, np.inf)])
        for costs in clusters.costs.values():
            self._search(costs, np.arange(len(costs.members)))

    def assignment(self) -> Assignment:
        image = np.where(self.is_kept, np.arange(len(self.is_kept)), self.nearest[0])
        return Assignment(image, self.costs[0].copy(), int(np.count_nonzero(self.is_kept)))

    def delete(self, scenario: int) -> None:
        self.is_kept[scenario] = False
        costs = self._clusters.costs[int(self._clusters.label[scenario])]
        bereft = np.flatnonzero((self.nearest == scenario).any(axis=0))
        self._search(costs, np.searchsorted(costs.members, bereft))

    def _search(self, costs: Costs, rows: Ints) -> None:
        kept = np.flatnonzero(self.is_kept[costs.members])
        height = NUMBERS_AT_ONCE // len(kept) + 1
        for start in range(0, len(rows), height):
            strip = rows[start : start + height]
            table, each = costs.between(strip, kept), np.arange(len(strip))
            for rank in range(2):
                best = np.argmax(table <= table.min(axis=1, keepdims=True) * (1 + TIE), axis=1)
                self.nearest[rank, costs.members[strip]] = costs.members[kept[best]]
                self.costs[rank, costs.members[strip]] = table[each, best]
                table[each, best] = np.inf
