"""The nested distance of Pflug and Pichler, by backward recursion over pairs of nodes."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hedgetree.services.domain import progress
from hedgetree.services.domain.arrays import Floats, Ints
from hedgetree.services.domain.errors import InputError
from hedgetree.services.domain.scenario_tree import ScenarioTree
from hedgetree.services.scenarios.reduction.costs import Pairs, as_costs
from hedgetree.services.scenarios.reduction.geometry import BLOCK_NUMBERS, refusing_overflow
from hedgetree.services.scenarios.reduction.specs import Metric
from hedgetree.services.scenarios.reduction.transport import least_costs

MOST_LEAF_PAIRS = 2_000_000


class Branching(NamedTuple):
    """The `parent` of each node of a step, counted within an earlier step, and its `chance`."""

    parent: Ints
    chance: Floats


def nested_distance(a: ScenarioTree, b: ScenarioTree, metric: Metric) -> float:
    """The cheapest transport between two trees' paths that respects what each knows at each step.

    Both trees count equally in the scale, so the distance is symmetric.
    """
    b = _comparable(a, b)
    widens = (np.diff(a.first_node, 2) > 0) | (np.diff(b.first_node, 2) > 0)
    steps = np.flatnonzero(widens)[::-1].tolist()
    with refusing_overflow(metric), progress.task("Comparing trees", len(steps)) as advance:
        costs, later = _leaf_costs(a, b, metric), a.steps - 1
        for step in steps:
            costs = _step_back(costs, _branching(a, step, later), _branching(b, step, later))
            later = step
            advance(1)
    return float(costs[0, 0] ** (1 / metric.order))


def _comparable(a: ScenarioTree, b: ScenarioTree) -> ScenarioTree:
    """`b` with its components in the order of `a`."""
    if a.steps != b.steps:
        raise InputError(
            f"the trees have {a.steps} and {b.steps} steps: compare trees over the same horizon"
        )
    if sorted(a.components) != sorted(b.components):
        raise InputError(
            f"one tree has the components {', '.join(a.components)} and the other "
            f"{', '.join(b.components)}: compare trees with the same components"
        )
    if len(a.leaves) * len(b.leaves) > MOST_LEAF_PAIRS:
        raise InputError(
            f"trees of {len(a.leaves):,} and {len(b.leaves):,} leaves have more than "
            f"{MOST_LEAF_PAIRS:,} pairs of leaves, the most for an exact nested distance: "
            "compare smaller trees"
        )
    if a.times is not None and b.times is not None and not np.array_equal(a.times, b.times):
        progress.notice("the trees cover different times, and are compared step by step")
    order = [b.components.index(name) for name in a.components]
    return replace(b, values=b.values[:, order], components=a.components)


def _scales(trees: tuple[ScenarioTree, ...], metric: Metric) -> Floats:
    if metric.scale == "std":
        scales = np.sqrt(np.mean([_pooled_variances(tree) for tree in trees], axis=0))
    else:
        scales = np.max([np.abs(tree.values).max(axis=0) for tree in trees], axis=0)
    return np.where((scales > 0) & (metric.scale != "none"), scales, 1.0)


def _pooled_variances(tree: ScenarioTree) -> Floats:
    firsts = tree.first_node[:-1]
    offsets = tree.values - tree.values[firsts][tree.step]
    offsets -= np.add.reduceat(tree.probability[:, None] * offsets, firsts)[tree.step]
    return np.asarray(tree.probability @ offsets**2 / tree.steps)


def _leaf_costs(a: ScenarioTree, b: ScenarioTree, metric: Metric) -> Floats:
    """|path of leaf i in a − path of leaf j in b|^r."""
    scales = _scales((a, b), metric)
    count, total = len(a.leaves), len(a.leaves) + len(b.leaves)
    join = np.maximum if metric.norm == "max" else np.add
    distances = np.zeros((count, total - count))
    length = BLOCK_NUMBERS // (total * len(scales)) + 1
    for start in range(0, a.steps, length):
        paths = np.vstack([tree.values[tree.paths[:, start : start + length]] for tree in (a, b)])
        pairs = Pairs(((paths - paths[0]) / scales).reshape(total, -1), metric.norm)
        join(distances, pairs.between(slice(count), slice(count, None)), out=distances)
    return as_costs(distances, metric)


def _branching(tree: ScenarioTree, step: int, later: int) -> Branching:
    nodes = tree.paths[:, later] - tree.first_node[later]
    probability = np.bincount(nodes, tree.probability[tree.leaves])
    parent = np.empty(len(probability), dtype=np.int64)
    parent[nodes] = tree.paths[:, step] - tree.first_node[step]
    return Branching(parent, probability / np.bincount(parent, probability)[parent])


def _step_back(costs: Floats, a: Branching, b: Branching) -> Floats:
    """For each pair of parents, the cheapest transport between their children."""
    families_a, families_b = _families(a), _families(b)
    result = np.empty((a.parent.max() + 1, b.parent.max() + 1))
    for parents_a, children_a in families_a:
        for parents_b, children_b in families_b:
            i, j = np.divmod(np.arange(len(parents_a) * len(parents_b)), len(parents_b))
            rows, columns = children_a[i], children_b[j]
            result[parents_a[i], parents_b[j]] = least_costs(
                costs[rows[:, :, None], columns[:, None, :]], a.chance[rows], b.chance[columns]
            )
    return result


def _families(branching: Branching) -> list[tuple[Ints, Ints]]:
    """The parents with equally many children, and those children: (parents,), (parents, size)."""
    sizes = np.bincount(branching.parent)
    by_parent = np.argsort(branching.parent, kind="stable")
    size_of_family = sizes[branching.parent[by_parent]]
    return [
        (np.flatnonzero(sizes == size), by_parent[size_of_family == size].reshape(-1, size))
        for size in np.unique(sizes)
    ]
