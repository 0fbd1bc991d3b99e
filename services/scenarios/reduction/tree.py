"""A scenario tree by recursive clustering: the paper's Algorithm 1, or the backward method."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hedgetree.services.domain import progress
from hedgetree.services.domain.arrays import Floats, Ints
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.scenario_set import ScenarioSet
from hedgetree.services.domain.scenario_tree import Clustering, ScenarioTree
from hedgetree.services.scenarios.reduction import backward_tree, budgets
from hedgetree.services.scenarios.reduction.clusters import Assignment, Clusters
from hedgetree.services.scenarios.reduction.forward import forward_selection
from hedgetree.services.scenarios.reduction.geometry import (
    Points,
    cluster_means,
    refusing_overflow,
    relative,
)
from hedgetree.services.scenarios.reduction.node_lengths import NodeLengths
from hedgetree.services.scenarios.reduction.reduce import check_size
from hedgetree.services.scenarios.reduction.specs import TreeSpec
from hedgetree.services.scenarios.reduction.stages import Stage, stages_of

Choice = Callable[[Stage, Clusters, budgets.Lengths, Floats], Assignment]
"""The mapping α_t of a stage that branches. The last two arguments are those of a `Budget`."""


class Partition(NamedTuple):
    """C_t: each scenario's cluster, each cluster's representative, and the stage's error."""

    cluster: Ints
    representatives: Ints
    error: float


def build_tree(scenarios: ScenarioSet, spec: TreeSpec) -> tuple[ScenarioTree, Clustering]:
    check_size(scenarios, "--leaves", spec.leaves, spec.tolerance)
    if spec.add_root:
        scenarios = scenarios.with_root()
    elif scenarios.steps == 1 and np.ptp(scenarios.values, axis=0).any():
        raise InputError(
            f"the {scenarios.count:,} scenarios have one step, so the tree would be one node that "
            "knows their mean: give --add-root, for a first stage before they are known"
        )
    stages = stages_of(scenarios, spec)
    with refusing_overflow(spec):
        with progress.task("Measuring scenarios"):
            points = Points.of(scenarios, spec)
            single = points.distance(Clusters.whole(points).medoids.costs ** (1 / spec.order))
        if spec.leaves:
            partitions, path_lengths = _with_leaves(points, stages, spec.leaves, spec)
        else:
            choose = _by_tolerances(points, stages, single, spec)
            partitions, path_lengths = cluster_recursively(points, stages, choose, spec)
        distance = points.distance(path_lengths)
    if partitions[0].error > 0:
        progress.notice("the scenarios differ at step 0, so the tree's root is their mean")
    errors = np.array([partition.error for partition in partitions])
    bound = float(errors.sum())
    distance = min(distance, bound)  # Where the two are equal, rounding could put it above.
    return _tree_of(scenarios, stages, partitions, spec), Clustering(
        stage_starts=np.array([stage.start for stage in stages]),
        cluster=np.array([partition.cluster for partition in partitions]),
        representatives=tuple(partition.representatives for partition in partitions),
        errors=errors,
        distance=distance,
        relative_distance=relative(distance, single),
        bound=bound,
    )


def cluster_recursively(
    points: Points, stages: list[Stage], choose: Choice | None, spec: TreeSpec
) -> tuple[list[Partition], Floats]:
    """Algorithm 1. Gives the partitions C_1 … C_T and each scenario's |ξ^i − ξ_tr^i|."""
    # Step 1: C_1 = {{1, …, N}}.
    cluster = np.zeros(len(points), dtype=np.int64)
    path_lengths = np.zeros(len(points))
    partitions = []
    with progress.task("Building the tree", len(stages)) as advance:
        for stage in stages:
            # Step t: within the clusters of C_t−1, choose the sets I_t^k and the mapping α_t (14).
            values = points.during(stage.start, stage.end)
            clusters = Clusters(values, cluster)
            lengths = _node_lengths(values, _takes_means(stage, spec))
            if choose and stage.branches:
                mapping = choose(stage, clusters, lengths, path_lengths)
            else:
                mapping = clusters.medoids
            # C_t = {α_t^−1(i)} (16).
            representatives, cluster = _preimages(mapping.image, cluster)
            stage_lengths = lengths(mapping)
            partitions.append(Partition(cluster, representatives, points.distance(stage_lengths)))
            path_lengths = points.joined(path_lengths, stage_lengths)
            advance(1)
    return partitions, path_lengths


def _forward(budget: budgets.Budget) -> Choice:
    def choose(
        stage: Stage, clusters: Clusters, lengths: budgets.Lengths, so_far: Floats
    ) -> Assignment:
        return forward_selection(clusters, budget(stage, lengths, so_far))

    return choose


def _backward(
    points: Points, stages: list[Stage], budget: backward_tree.Budget, spec: TreeSpec
) -> Choice:
    images = backward_tree.merge_beginnings(points, stages, budget)
    return lambda stage, clusters, *_: backward_tree.without_twins(
        clusters, images[stage], _takes_means(stage, spec)
    )


def _by_tolerances(points: Points, stages: list[Stage], single: float, spec: TreeSpec) -> Choice:
    """`single` is the distance of the best single scenario."""
    means = spec.node_values == "mean"
    if spec.tolerance is None:
        limits = budgets.stage_limits(stages, spec.stage_tolerances or ())
        if spec.method == "forward":
            return _forward(budgets.by_stage_tolerances(points, limits))
        budget = backward_tree.by_stage_tolerances(points, limits, means)
        return _backward(points, stages, budget, spec)
    trunk = [stage for stage in stages if not stage.branches]
    _, unavoidable = cluster_recursively(points, trunk, None, spec)
    least, allowed = points.distance(unavoidable), spec.tolerance * single
    budgets.check_attainable(least, spec.tolerance, single)
    if spec.method == "forward":
        return _forward(budgets.by_tolerance(points, stages, allowed, least))
    budget = backward_tree.by_tolerance(points, stages, allowed, unavoidable, means)
    return _backward(points, stages, budget, spec)


def _with_leaves(
    points: Points, stages: list[Stage], leaves: int, spec: TreeSpec
) -> tuple[list[Partition], Floats]:
    """Where the last stages hold too few different values for the leaves, branch earlier."""
    horizon = 1 if leaves == len(points) else stages[-1].end
    while True:
        if spec.method == "forward":
            choose = _forward(budgets.by_leaves(leaves, horizon))
        else:
            choose = _backward(points, stages, backward_tree.by_leaves(leaves, horizon), spec)
        partitions, path_lengths = cluster_recursively(points, stages, choose, spec)
        reached = len(partitions[-1].representatives)
        coarse = [
            stage.end
            for stage, partition in zip(stages, partitions, strict=True)
            if stage.branches and stage.end < horizon and partition.error > 0
        ]
        if reached == leaves or not coarse:
            break
        horizon = coarse[-1]
    if reached < leaves:
        progress.notice(
            f"the scenarios differ too little for {leaves} leaves: the tree has {reached}"
        )
    return partitions, path_lengths


def _takes_means(stage: Stage, spec: TreeSpec) -> bool:
    return spec.node_values == "mean" or stage.start == 0


def _node_lengths(points: Points, means: bool) -> budgets.Lengths:
    if means:
        return NodeLengths(points, means)
    return lambda found: found.costs ** (1 / points.metric.order)


def _preimages(image: Ints, parent: Ints) -> tuple[Ints, Ints]:
    """The representatives, ordered by their parent cluster, and each scenario's new cluster."""
    keys, cluster = np.unique(parent * len(image) + image, return_inverse=True)
    return keys % len(image), cluster


def _tree_of(
    scenarios: ScenarioSet, stages: list[Stage], partitions: list[Partition], spec: TreeSpec
) -> ScenarioTree:
    """Step T + 1: one node for each cluster and step, with the probabilities of (17)."""
    parents, steps, values = [], [], []
    probabilities: list[Floats] = []
    last_node, size = np.full(scenarios.count, -1), 0
    for stage, (cluster, representatives, _) in zip(stages, partitions, strict=True):
        width, length = len(representatives), stage.end - stage.start
        nodes = size + np.arange(width * length)
        parents += [last_node[representatives], nodes[:-width]]
        steps.append(np.repeat(np.arange(stage.start, stage.end), width))
        masses = np.bincount(cluster, scenarios.probabilities).astype(np.float64)
        probabilities.append(np.tile(masses, length))
        paths = scenarios.values[:, stage.start : stage.end]
        if _takes_means(stage, spec):
            means = [
                cluster_means(component, scenarios.probabilities, cluster, representatives)
                for component in np.moveaxis(paths, 2, 0)
            ]
            paths = np.stack(means, axis=2)
        else:
            paths = paths[representatives]
        values.append(paths.transpose(1, 0, 2).reshape(len(nodes), -1))
        last_node, size = nodes[-width:][cluster], size + len(nodes)
    probabilities[0] = np.ones(1)
    return ScenarioTree(
        parent=np.concatenate(parents),
        step=np.concatenate(steps),
        probability=np.concatenate(probabilities),
        values=np.concatenate(values, dtype=np.float64),
        components=scenarios.components,
        numbers=np.arange(size),
        times=scenarios.times,
        timezone=scenarios.timezone,
    )
