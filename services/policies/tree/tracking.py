"""Follow a path down a tree: at each branching, into the child that it has stayed nearest to."""

from functools import lru_cache

import numpy as np

from hedgetree.services.domain.arrays import Floats, Ints
from hedgetree.services.domain.scenario_set import ScenarioSet
from hedgetree.services.domain.scenario_tree import ScenarioTree


def nearest_leaves(tree: ScenarioTree, scenarios: ScenarioSet, steps: Ints) -> Ints:
    """For each path, a leaf below the node that it has reached by each step, (steps, paths).

    Only values up to that step count. The choice among children stays open, and gathers
    evidence, until the tree next branches.
    """
    nodes, (names, mean, deviations, scales) = tree.paths, _varying(tree, scenarios.components)
    branchings = set((np.flatnonzero(np.diff(tree.first_node, n=2)) + 1).tolist())
    distances = np.zeros((scenarios.count, len(nodes)))
    nearest, done, columns = {}, 0, [scenarios.component(name) for name in names]
    for stop in sorted({*(steps + 1).tolist(), *branchings}):
        if names:
            own = np.stack([values[:, done:stop] for values in columns], axis=1)
            own -= mean[:, done:stop]
            theirs = deviations[:, :, done:stop]
            scaled = (theirs * scales).reshape(len(nodes), -1)
            # The squared distance, less the path's own square, which all leaves share.
            squares = np.einsum("ij,ij->i", scaled, theirs.reshape(len(nodes), -1))
            distances += squares - 2 * (own.reshape(len(own), -1) @ scaled.T)
        nearest[stop - 1] = best = distances.argmin(axis=1)
        if stop in branchings:
            distances = np.where(nodes[best, stop - 1, None] == nodes[:, stop - 1], 0.0, np.inf)
        done = stop
    return np.array([nearest[step] for step in steps.tolist()])


@lru_cache(1)
def _varying(
    tree: ScenarioTree, known: tuple[str, ...]
) -> tuple[list[str], Floats, Floats, Floats]:
    """The components that differ between leaves: their names, mean paths (components, steps), the
    leaves' deviations from those, and one over their pooled variances, (components, 1)."""
    own = [name for name in map(str.lower, known) if name in map(str.lower, tree.components)]
    names = [name for name in own if np.ptp(tree.component(name)[tree.paths], axis=0).any()]
    values, chances = (
        np.empty((len(tree.leaves), len(names), tree.steps)),
        tree.probability[tree.leaves],
    )
    for place, name in enumerate(names):
        values[:, place] = tree.component(name)[tree.paths]
    mean = np.tensordot(chances, values, 1)
    values -= mean
    variances = np.tensordot(chances, values**2, 1).mean(axis=1, keepdims=True)
    return names, mean, values, 1 / variances
