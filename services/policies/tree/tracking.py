"""Follow a path down a tree: at each branching, into the child that it has stayed nearest to."""

import numpy as np

from hedgetree.services.domain.arrays import Floats, Ints
from hedgetree.services.domain.scenario_set import ScenarioSet
from hedgetree.services.domain.scenario_tree import ScenarioTree


def nearest_leaves(tree: ScenarioTree, scenarios: ScenarioSet, steps: Ints) -> Ints:
    """For each path, a leaf below the node that it has reached by each step, (steps, paths).

    Only values up to that step count. The choice among children stays open, and gathers
    evidence, until the tree next branches.
    """
    nodes, components = tree.paths, _varying_components(tree, scenarios.components)
    branchings = np.flatnonzero(np.diff(tree.first_node, n=2)) + 1
    distances = np.zeros((scenarios.count, len(nodes)))
    nearest, done = {}, 0
    for stop in np.union1d(steps + 1, branchings).tolist():
        for name, (mean, deviations, variance) in components.items():
            own = scenarios.component(name)[:, done:stop] - mean[done:stop]
            theirs = deviations[:, done:stop]
            # The squared distance, less the path's own square, which all leaves share.
            distances += ((theirs**2).sum(axis=1) - 2 * own @ theirs.T) / variance
        nearest[stop - 1] = best = distances.argmin(axis=1)
        if stop in branchings:
            distances = np.where(nodes[best, stop - 1, None] == nodes[:, stop - 1], 0.0, np.inf)
        done = stop
    return np.array([nearest[step] for step in steps.tolist()])


def _varying_components(
    tree: ScenarioTree, known: tuple[str, ...]
) -> dict[str, tuple[Floats, Floats, float]]:
    """Each one's mean path, the leaves' deviations from it, and their pooled variance."""
    chances, found = tree.probability[tree.leaves], {}
    for name in (name for name in map(str.lower, known) if name in map(str.lower, tree.components)):
        values = tree.component(name)[tree.paths]
        if np.ptp(values, axis=0).any():
            mean = chances @ values
            found[name] = (mean, values - mean, float(np.mean(chances @ (values - mean) ** 2)))
    return found
