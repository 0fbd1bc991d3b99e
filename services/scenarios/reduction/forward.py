"""Fast forward selection (Heitsch and Römisch), over all clusters together."""

import numpy as np

from hedgetree.services.domain.arrays import Bools, Floats, Ints
from hedgetree.services.scenarios.reduction.clusters import TIE, Assignment, Clusters, Goal

FIRST_BATCH = 16


def forward_selection(clusters: Clusters, goal: Goal) -> Assignment:
    """Start from the medoids, and add the scenario that lowers the error most until `goal` holds.

    Selection also stops at error 0. A scenario's gain can only fall as others are added, so an old
    gain bounds the new one, and only the most promising are computed again.
    """
    found = clusters.medoids
    gains = np.full(len(clusters.label), np.inf)
    stale = np.ones(len(gains), dtype=bool)
    while found.costs.any() and not goal(found):
        gains[found.costs == 0] = -np.inf
        chosen = _most_gainful(clusters, found.costs, gains, stale)
        found = _with_scenario(clusters, found, chosen)
        stale |= clusters.label == clusters.label[chosen]
    return found


def _most_gainful(clusters: Clusters, present: Floats, gains: Floats, stale: Bools) -> int:
    """Refresh `gains` until the largest is certain."""
    tie = TIE * float(clusters.points.weights @ present)
    batch = FIRST_BATCH
    while True:
        best = gains[~stale].max(initial=0.0)
        doubtful = np.flatnonzero(stale & (gains >= best - tie))
        if not len(doubtful):
            return int(np.argmax(gains >= best - tie))
        if len(doubtful) > batch and np.isfinite(gains[doubtful[0]]):
            doubtful = doubtful[np.argpartition(gains[doubtful], -batch)[-batch:]]
        _refresh(clusters, present, gains, doubtful)
        stale[doubtful] = False
        batch += batch // 2


def _refresh(clusters: Clusters, present: Floats, gains: Floats, scenarios: Ints) -> None:
    labels = clusters.label[scenarios]
    for label in np.unique(labels).tolist():
        costs, candidates = clusters.costs[label], scenarios[labels == label]
        own = present[costs.members]
        rows = np.searchsorted(costs.members, candidates)
        gains[candidates] = np.maximum(costs.weights @ own - costs.errors_with(rows, own), 0)


def _with_scenario(clusters: Clusters, found: Assignment, chosen: int) -> Assignment:
    costs = clusters.costs[int(clusters.label[chosen])]
    members = costs.members
    offered = costs.between(np.searchsorted(members, [chosen]))[0]
    margin = np.where(chosen < found.image[members], 1 + TIE, 1 - TIE)
    moves = offered < found.costs[members] * margin
    image, present = found.image.copy(), found.costs.copy()
    image[members[moves]] = chosen
    present[members[moves]] = offered[moves]
    return Assignment(image, present, found.kept + 1)
