"""Send any path down a tree as its own scenarios went: at each branching, to the nearest
representative by the tree's own distance."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from hedgetree.services.domain.arrays import Bools, Floats, Ints
from hedgetree.services.domain.scenario_set import ScenarioSet
from hedgetree.services.domain.scenario_tree import Clustering
from hedgetree.services.scenarios.reduction.geometry import Points, lengths
from hedgetree.services.scenarios.reduction.specs import Emphasised, Norm

_NORMS: tuple[Norm, ...] = get_args(Norm)


@dataclass(frozen=True, eq=False)
class Routes:
    """A branch is a cluster, from the stage in which it parts from its siblings until it splits.

    Branch 0 is the trunk, and each other one follows its `parent`. It parts during the steps from
    its `start` up to its `end`, so only then is it known. `centres` has each one's representative
    during those steps, one below the other, (steps, components), divided by the `scales`.
    """

    parent: Ints
    start: Ints
    end: Ints
    centres: Floats
    components: tuple[str, ...]
    scales: Floats
    norm: Norm

    @classmethod
    def of(cls, scenarios: ScenarioSet, metric: Emphasised, clustering: Clustering) -> "Routes":
        """Those of a forward tree."""
        stage_starts, cluster = clustering.stage_starts, clustering.cluster
        scales = Points.of(scenarios, metric).scales
        counted = np.flatnonzero(np.isfinite(scales))
        ends, branch = [*stage_starts[1:].tolist(), scenarios.steps], np.zeros_like(cluster[0])
        rows, centres = [(-1, 0, 0)], [np.zeros((0, len(counted)))]
        for start, end, own, chosen in zip(
            stage_starts.tolist(), ends, cluster, clustering.representatives, strict=True
        ):
            parents = branch[chosen]
            for child in np.flatnonzero(np.bincount(parents)[parents] > 1):
                branch[own == child] = len(rows)
                rows.append((int(parents[child]), start, end))
                centres.append((scenarios.values[chosen[child], start:end] / scales)[:, counted])
        names = tuple(scenarios.components[k] for k in counted)
        parent, starts, stops = np.array(rows, np.int64).T
        return cls(parent, starts, stops, np.vstack(centres), names, scales[counted], metric.norm)

    def __len__(self) -> int:
        return len(self.parent)

    @cached_property
    def _splits(self) -> dict[int, Ints]:
        """Each branch's children, in the order in which they become known."""
        return {
            k: np.flatnonzero(self.parent == k) for k in dict.fromkeys(self.parent[1:].tolist())
        }

    @cached_property
    def lineages(self) -> Bools:
        """Whether each branch is, or comes from, each other one, (branches, branches)."""
        found = np.eye(len(self), dtype=bool)
        for branch in range(1, len(self)):
            found[branch] |= found[self.parent[branch]]
        return found

    def ancestors(self, branches: Ints, seen: Ints) -> Ints:
        """Where those on `branches` are known to be after so many steps, (seen, branches)."""
        found = np.tile(branches, (len(seen), 1))
        while (is_ahead := self.end[found] > seen[:, None]).any():
            found[is_ahead] = self.parent[found[is_ahead]]
        return found

    def live(self, seen: int) -> Ints:
        """The branches on which a path can be known to be after so many steps."""
        known = np.flatnonzero(self.end <= seen)
        return np.setdiff1d(known, self.parent[known])

    def leaves(self, scenarios: ScenarioSet) -> Ints:
        """The last branch of each path. Only a branch's own stage decides who takes it."""
        values = [scenarios.component(name) for name in self.components]
        first_rows = np.append(0, np.cumsum(self.end - self.start))
        branch = np.zeros(scenarios.count, np.int64)
        for parent, children in self._splits.items():
            paths, steps = branch == parent, slice(self.start[children[0]], self.end[children[0]])
            own = np.stack([each[paths, steps] for each in values], axis=2) / self.scales
            own = own.reshape(len(own), own.shape[1] * len(values))
            centres = (self.centres[first_rows[k] : first_rows[k + 1]] for k in children)
            distances = [lengths(own - centre.ravel(), self.norm) for centre in centres]
            branch[paths] = children[np.argmin(distances, axis=0)]
        return branch

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        return {
            "branches": np.array([self.parent, self.start, self.end]),
            "centres": self.centres,
            "components": np.array(list(map(ord, "\0".join(self.components))), np.int64),
            "scales": self.scales,
            "norm": np.array([_NORMS.index(self.norm)], np.int64),
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[Any]]) -> "Routes":
        parent, start, end = arrays["branches"].reshape(3, -1)
        names = tuple("".join(map(chr, arrays["components"].tolist())).split("\0"))
        centres, norm = arrays["centres"].reshape(-1, len(names)), _NORMS[arrays["norm"].item()]
        return cls(parent, start, end, centres, names, arrays["scales"], norm)
