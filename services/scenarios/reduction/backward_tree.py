"""Backward tree construction (Heitsch and Römisch): reduce on ever shorter horizons."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from hedgetree.services.domain import progress
from hedgetree.services.domain.arrays import Floats, Ints
from hedgetree.services.scenarios.reduction import budgets
from hedgetree.services.scenarios.reduction.backward import backward_reduction
from hedgetree.services.scenarios.reduction.clusters import Assignment, Clusters, Goal
from hedgetree.services.scenarios.reduction.geometry import Points, cluster_means
from hedgetree.services.scenarios.reduction.node_lengths import NodeLengths
from hedgetree.services.scenarios.reduction.reduce import ROUNDING
from hedgetree.services.scenarios.reduction.stages import Stage

RELEASE = 5
"""Short beginnings have little to lose, so the allowance left falls with this power of time."""

Budget = Callable[[Stage, Assignment], Goal | None]
"""A stage's goal, given the assignment of the stage after it; None if nothing need be merged."""


def merge_beginnings(points: Points, stages: list[Stage], budget: Budget) -> dict[Stage, Ints]:
    """The scenario that each scenario follows, in each stage that branches.

    From the last stage to the first, the scenarios still kept are reduced by their distance up to
    the stage's end. A deleted one keeps its later stages, and takes the beginning of its image.
    """
    branching = [stage for stage in stages if stage.branches]
    found = Assignment(np.arange(len(points)), np.zeros(len(points)), len(points))
    images = {}
    with progress.task("Merging the paths' beginnings", len(branching)) as advance:
        for stage in reversed(branching):
            if goal := budget(stage, found):
                found = _reduced(points.during(branching[0].start, stage.end), found.image, goal)
            images[stage] = found.image
            advance(1)
    return images


def _reduced(points: Points, image: Ints, goal: Goal) -> Assignment:
    """Reduce the scenarios that `image` keeps, each with the probability that it has gathered."""
    kept, position = np.unique(image, return_inverse=True)
    if len(kept) < len(points):
        weights = np.bincount(position, points.weights).astype(np.float64)
        points = replace(points, values=points.values[kept], weights=weights, mean=None)

    def of_all(found: Assignment) -> Assignment:
        return Assignment(kept[found.image[position]], found.costs[position], found.kept)

    return of_all(backward_reduction(Clusters.whole(points), lambda found: goal(of_all(found))))


def without_twins(clusters: Clusters, image: Ints, means: bool) -> Assignment:
    """Join the children of one parent whose values are equal: nobody could tell them apart."""
    points = clusters.points
    kept, position = np.unique(image, return_inverse=True)
    paths = points.values.reshape(len(points), -1)
    nodes = cluster_means(paths, points.weights, position, kept) if means else paths[kept]
    first: dict[tuple[int, bytes], int] = {}
    joined = [
        first.setdefault((clusters.label[scenario], values.tobytes()), scenario)
        for scenario, values in zip(kept.tolist(), nodes + 0.0, strict=True)
    ]
    image = np.array(joined)[position]
    return Assignment(image, points.lengths_to(image) ** points.metric.order, len(first))


def by_leaves(leaves: int, horizon: int) -> Budget:
    def budget(stage: Stage, later: Assignment) -> Goal | None:
        width = budgets.width(stage, leaves, horizon)
        return None if later.kept <= width else lambda found: found.has(width)

    return budget


def by_stage_tolerances(points: Points, limits: Mapping[Stage, float], means: bool) -> Budget:
    """A merger changes all earlier stages too, so each of them must stay within its ε_t."""
    lengths = {s: NodeLengths(points.during(s.start, s.end), means) for s in limits}

    def budget(stage: Stage, later: Assignment) -> Goal:
        changed = [earlier for earlier in reversed(list(limits)) if earlier.start <= stage.start]
        return lambda found: all(
            points.distance(lengths[each](found)) <= limits[each] * ROUNDING for each in changed
        )

    return budget


def by_tolerance(
    points: Points, stages: list[Stage], allowed: float, unavoidable: Floats, means: bool
) -> Budget:
    """Keep the true distance within `allowed`, which is released step by step from the end.

    `unavoidable` are the scenarios' distances from their nodes before the first branching.
    """
    first, end = budgets.first_branching(stages), stages[-1].end
    settled, settled_from = unavoidable, end

    def budget(stage: Stage, later: Assignment) -> Goal:
        nonlocal settled, settled_from
        if stage.end < settled_from:
            lengths = NodeLengths(points.during(stage.end, settled_from), means)(later)
            settled, settled_from = points.joined(settled, lengths), stage.end
        share = 1 - ((stage.start - first) / (end - first)) ** RELEASE
        limit = budgets.released(points, share, allowed, points.distance(unavoidable))
        beginnings = NodeLengths(points.during(first, stage.end), means)
        return lambda found: points.distance(points.joined(settled, beginnings(found))) <= limit

    return budget
