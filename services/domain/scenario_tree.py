"""A scenario tree, as arrays over its nodes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hedgetree.services.domain.arrays import Floats, Ints, Times
from hedgetree.services.domain.calendar import DEFAULT_ZONE, local_text
from hedgetree.services.domain.scenario_set import component_index


@dataclass(frozen=True, eq=False)
class ScenarioTree:
    """The paper's ξ_tr. Code addresses nodes by position; users see `numbers`.

    Nodes are sorted by step, then by number, so the root is at position 0. Every leaf lies at the
    last step. `parent` holds positions (−1 for the root), `probability` is unconditional, `values`
    is (nodes, components) and `times` has one entry per step. `numbers` are an imported file's own
    node numbers, or else the positions; `labels` are its node names where those are not numbers.
    """

    parent: Ints
    step: Ints
    probability: Floats
    values: Floats
    components: tuple[str, ...]
    numbers: Ints
    times: Times | None = None
    timezone: str = DEFAULT_ZONE
    labels: tuple[str, ...] | None = None

    @property
    def size(self) -> int:
        return len(self.parent)

    @property
    def steps(self) -> int:
        return int(self.step[-1]) + 1

    @cached_property
    def first_node(self) -> Ints:
        """Step t holds the positions from `first_node[t]` up to `first_node[t + 1]`."""
        return np.searchsorted(self.step, np.arange(self.steps + 1))

    @property
    def leaves(self) -> Ints:
        return self.nodes_at(self.steps - 1)

    def nodes_at(self, step: int) -> Ints:
        return np.arange(self.first_node[step], self.first_node[step + 1])

    def component(self, name: str) -> Floats:
        return self.values[:, component_index(name, self.components)]

    @cached_property
    def paths(self) -> Ints:
        """The node of each leaf's path at each step, (leaves, steps)."""
        nodes = np.empty((self.steps, len(self.leaves)), dtype=np.int64)
        nodes[-1] = self.leaves
        for step in range(self.steps - 1, 0, -1):
            nodes[step - 1] = self.parent[nodes[step]]
        return nodes.T

    @property
    def pasts(self) -> Ints:
        """As `paths`: paths with the same number at a step have seen the same up to there."""
        return self.paths

    def accumulate(self, amounts: Floats) -> Floats:
        """Each node's sum of `amounts` along its path from the root."""
        totals = np.empty(self.size)
        totals[self.paths] = np.cumsum(amounts[self.paths], axis=1)
        return totals

    def describe(self, node: int) -> str:
        """`2025-01-14 07:00 (node 318)`, for messages."""
        step = int(self.step[node])
        when = f"step {step}" if self.times is None else local_text(self.times[step], self.timezone)
        return f"{when} (node {self.labels[node] if self.labels else self.numbers[node]})"


@dataclass(frozen=True, eq=False)
class Clustering:
    """How a tree came from scenarios: the partitions C_t, once per stage.

    Stage s covers the steps from `stage_starts[s]` up to the next start; stage 0 is the root alone.
    Throughout stage s, scenario i is at the `cluster[s, i]`-th node of each step.
    `representatives[s][k]` is the scenario that stands for cluster k. `errors` has one entry per
    stage, and `bound` is their sum (Theorem 3).
    """

    stage_starts: Ints
    cluster: Ints
    representatives: tuple[Ints, ...]
    errors: Floats
    distance: float
    relative_distance: float
    bound: float

    def nodes(self, steps: Ints) -> Ints:
        """The node of each scenario at each of `steps`, (steps, scenarios)."""
        widths = np.array([len(each) for each in self.representatives])
        firsts = np.append(0, np.cumsum(widths[:-1] * np.diff(self.stage_starts)))
        stage = np.searchsorted(self.stage_starts, steps, "right") - 1
        first = firsts[stage] + (steps - self.stage_starts[stage]) * widths[stage]
        return np.asarray(first[:, None] + self.cluster[stage])
