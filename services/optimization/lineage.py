"""Who comes before whom in a tree, for many nodes at once."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from hedgetree.services.domain import calendar
from hedgetree.services.domain.arrays import Floats, Ints
from hedgetree.services.domain.risk_spec import RiskSpec
from hedgetree.services.domain.scenario_tree import ScenarioTree
from hedgetree.services.optimization.risk import RiskNodes, functional


@dataclass(frozen=True, eq=False)
class Stretches:
    """The tree, cut after every branching and every risk time.

    Nothing is learned and no risk is measured within a stretch, so the objective sees only the
    sum of its cash. `of_node` is each node's stretch; `first` and `parent` are each stretch's first
    node and its predecessor (−1 for none). `measured` are the tree's nodes at the risk times,
    each the end of a stretch, and `risk_nodes` points into them. Under a floor on cash, `floor` is
    the same cut, measured at the marks.
    """

    of_node: Ints
    first: Ints
    parent: Ints
    probability: Floats
    measured: Ints
    risk_nodes: RiskNodes
    floor: "Stretches | None" = None

    @property
    def count(self) -> int:
        return len(self.first)

    @cached_property
    def summing(self) -> sparse.csr_array:
        """The matrix that adds up amounts by stretch, (stretches, nodes)."""
        size = len(self.of_node)
        return sparse.csc_array((np.ones(size), self.of_node, np.arange(size + 1))).tocsr()


class Lineage:
    """A floor on cash holds at the steps `marks`, by default at all."""

    def __init__(self, tree: ScenarioTree, marks: Ints | None = None) -> None:
        self.tree, self.marks = tree, np.arange(tree.steps) if marks is None else marks

    @cached_property
    def path_of(self) -> Ints:
        """A path through each node. It is the same all along a run without branching."""
        path = np.empty(self.tree.size, np.int64)
        for number, nodes in enumerate(self.tree.paths):
            path[nodes] = number
        return path

    @cached_property
    def probability(self) -> Floats:
        """Each node's probability as the sum of its leaves', free of a file's rounding."""
        total = np.zeros(self.tree.size)
        for nodes in self.tree.paths:
            total[nodes] += self.tree.probability[nodes[-1]]
        return total

    def instances(self, members: Ints, nodes: Ints, lag: int) -> Ints:
        """For each of `nodes`, the position in `members` of an ancestor, or −1 if it has none.

        With `lag` 0 that is the latest member at or before the node; with lag k, the k-th latest
        before it.
        """
        if lag == 0:
            return self._latest(members, nodes)
        found = self._latest(members, self.tree.parent[nodes])
        if lag > 1 and len(members):
            before = np.append(self.instances(members, members, 1), -1)
            for _ in range(min(lag, self.tree.steps) - 1):
                found = before[found]
        return found

    def _latest(self, members: Ints, nodes: Ints) -> Ints:
        tree = self.tree
        if len(members) == tree.size:
            return nodes
        steps = np.unique(tree.step[members])
        position = np.full(tree.size, -1, np.int32)
        position[members] = np.arange(len(members))
        along = np.full((len(tree.paths), len(steps) + 1), -1, np.int32)
        np.maximum.accumulate(position[tree.paths[:, steps]], axis=1, out=along[:, 1:])
        passed = np.searchsorted(steps, tree.step[nodes], side="right") * (nodes >= 0)
        return along[self.path_of[nodes], passed].astype(np.int64)

    def expectation(self, by_path: Floats, nodes: Ints) -> Floats:
        """The conditional expectation at `nodes` of an amount that each path has."""
        tree = self.tree
        steps = np.unique(tree.step[nodes])
        passed, chances = tree.paths[:, steps].ravel(), tree.probability[tree.leaves]
        total = np.bincount(passed, np.repeat(chances * by_path, len(steps)))
        return np.asarray(total[nodes] / self.probability[nodes])

    def risk_steps(self, risk: RiskSpec) -> Ints:
        tree = self.tree
        if functional(risk).terminal_only:
            return np.array([tree.steps - 1])
        return calendar.risk_steps(tree.steps, tree.times, tree.timezone, risk.every)

    def cut_for(self, risk: RiskSpec, watched: Ints | None = None) -> Stretches:
        """A floor is measured at the `watched` marks, by default at all."""
        steps, marks = self.risk_steps(risk), self.marks if watched is None else watched
        if risk.min_cash is None:
            return self.stretches(steps)
        return replace(self.stretches(steps, marks), floor=self.stretches(marks, steps))

    def stretches(self, risk_steps: Ints, further_cuts: Ints | None = None) -> Stretches:
        tree = self.tree
        measured, index = np.unique(tree.paths[:, risk_steps], return_inverse=True)
        ends = np.bincount(tree.parent[1:], minlength=tree.size) > 1
        ends[measured] = True
        if further_cuts is not None:
            ends[tree.paths[:, further_cuts]] = True
        first = np.flatnonzero(np.append(True, ends[tree.parent[1:]]))
        of_node = self.instances(first, np.arange(tree.size), 0)
        parent = np.append(-1, of_node[tree.parent[first[1:]]])
        chances = tree.probability[tree.leaves]
        risk_nodes = RiskNodes(index.reshape(len(chances), -1), chances)
        return Stretches(of_node, first, parent, self.probability[first], measured, risk_nodes)
