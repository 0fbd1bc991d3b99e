"""Fast forward selection (Heitsch and Römisch), over all clusters together."""

import numpy as np
from numpy.typing import NDArray

from hedgetree.services.domain.arrays import Floats, Ints
from hedgetree.services.scenarios.reduction.clusters import TIE, Assignment, Clusters, Goal
from hedgetree.services.scenarios.reduction.costs import MOST_CONFIRMED

Levels = NDArray[np.int8]

FIRST_BATCH = 16
STALE, SCREENED, EXACT = range(3)
"""What a scenario's gain is: a bound from before its cluster changed, a screen's, or the truth."""


def forward_selection(clusters: Clusters, goal: Goal) -> Assignment:
    """Start from the medoids, and add the scenario that lowers the error most until `goal` holds.

    Selection also stops at error 0. A scenario's gain can only fall as others are added, so an old
    gain bounds the new one, and only the most promising are computed again.
    """
    found = clusters.medoids
    # No scenario can gain more than its cluster's whole error.
    errors = np.bincount(clusters.label, clusters.points.weights * found.costs)
    gains = np.asarray(errors, dtype=float)[clusters.label]
    known = np.full(len(gains), STALE, dtype=np.int8)
    while found.costs.any() and not goal(found):
        gains[found.costs == 0] = -np.inf
        chosen = _most_gainful(clusters, found.costs, gains, known)
        found = _with_scenario(clusters, found, chosen)
        known[clusters.label == clusters.label[chosen]] = STALE
    return found


def _most_gainful(clusters: Clusters, present: Floats, gains: Floats, known: Levels) -> int:
    """Tighten the largest `gains` until the largest of all is certain."""
    tie = TIE * float(clusters.points.weights @ present)
    batch, confirmed = FIRST_BATCH, 0
    while True:
        fresh = np.flatnonzero(known)
        floor = gains[fresh].max(initial=0.0) - tie
        contenders = np.flatnonzero(gains >= floor)
        doubtful = contenders[known[contenders] == STALE]
        if len(doubtful):
            if len(doubtful) > batch:
                bounds = gains[doubtful]
                doubtful = doubtful[bounds >= np.partition(bounds, -batch)[-batch]]
            _refresh(clusters, present, gains, known, doubtful)
            batch += batch // 2
        elif len(screened := contenders[known[contenders] == SCREENED]):
            confirmed += 1
            best = int(screened[np.argmax(gains[screened])])
            _confirm(clusters, present, gains, known, best, is_last=confirmed >= MOST_CONFIRMED)
        else:
            return int(contenders[0])


def _refresh(
    clusters: Clusters, present: Floats, gains: Floats, known: Levels, scenarios: Ints
) -> None:
    labels = clusters.label[scenarios]
    for label in np.unique(labels).tolist():
        costs, candidates = clusters.costs[label], scenarios[labels == label]
        own = present[costs.members]
        rows = np.searchsorted(costs.members, candidates)
        if costs.screen:
            gains[candidates] = np.minimum(gains[candidates], costs.screen.most_gains(rows, own))
        else:
            gains[candidates] = np.maximum(costs.weights @ own - costs.errors_with(rows, own), 0)
        known[candidates] = SCREENED if costs.screen else EXACT


def _confirm(
    clusters: Clusters, present: Floats, gains: Floats, known: Levels, scenario: int, is_last: bool
) -> None:
    """Compute one gain exactly. After the last one allowed, the screen is given up."""
    costs = clusters.costs[int(clusters.label[scenario])]
    own = present[costs.members]
    offered = costs.offers(int(np.searchsorted(costs.members, scenario)), own)
    gains[scenario], known[scenario] = costs.weights @ np.maximum(own - offered, 0), EXACT
    if is_last:
        costs.screen = None
        known[costs.members] = STALE


def _with_scenario(clusters: Clusters, found: Assignment, chosen: int) -> Assignment:
    costs = clusters.costs[int(clusters.label[chosen])]
    members = costs.members
    offered = costs.offers(int(np.searchsorted(members, chosen)), found.costs[members])
    margin = np.where(chosen < found.image[members], 1 + TIE, 1 - TIE)
    moves = offered < found.costs[members] * margin
    image, present = found.image.copy(), found.costs.copy()
    image[members[moves]] = chosen
    present[members[moves]] = offered[moves]
    return Assignment(image, present, found.kept + 1)
