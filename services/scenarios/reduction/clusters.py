"""What both selection methods work on: the clusters C_t−1, within which scenarios may merge."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hedgetree.services.domain.arrays import Floats, Ints
from hedgetree.services.scenarios.reduction.costs import Costs
from hedgetree.services.scenarios.reduction.geometry import Points

TIE = 1e-9
"""Errors that differ by less than this share are equal, so that rounding decides no tie."""


class Assignment(NamedTuple):
    """The paper's α: scenario i goes to `image[i]` at `costs[i]`, and so many are `kept`."""

    image: Ints
    costs: Floats
    kept: int

    def has(self, count: int) -> bool:
        """Whether so many are kept, or fewer that lose nothing."""
        return self.kept >= count or not self.costs.any()


Goal = Callable[[Assignment], bool]
"""Whether an assignment is fine enough."""


class Clusters:
    """Scenario i is in the cluster `label[i]`; labels count from 0 without gaps."""

    def __init__(self, points: Points, label: Ints) -> None:
        self.points = points
        self.label = label
        self.sizes = np.bincount(label)

    @classmethod
    def whole(cls, points: Points) -> "Clusters":
        return cls(points, np.zeros(len(points), dtype=np.int64))

    @cached_property
    def costs(self) -> dict[int, Costs]:
        """The costs within each cluster of more than one scenario."""
        by_cluster = np.argsort(self.label, kind="stable")
        ends = np.cumsum(self.sizes)
        return {
            k: Costs(self.points, by_cluster[ends[k] - self.sizes[k] : ends[k]])
            for k in np.flatnonzero(self.sizes > 1).tolist()
        }

    @cached_property
    def medoids(self) -> Assignment:
        """Each cluster represented by its best single scenario."""
        errors = self._errors_alone()
        least = np.full(len(self.sizes), np.inf)
        np.minimum.at(least, self.label, errors)
        best = np.flatnonzero(errors <= least[self.label] * (1 + TIE))
        image = best[np.unique(self.label[best], return_index=True)[1]][self.label]
        costs = self.points.lengths_to(image) ** self.points.metric.order
        return Assignment(image, costs, len(self.sizes))

    def _errors_alone(self) -> Floats:
        """The error of each scenario's cluster, if that scenario alone stood for it."""
        points = self.points
        if (points.metric.norm, points.metric.order) == ("2", 2):
            # Steiner's formula: the cluster's variance plus the squared distance from its mean.
            squares = points.squares_to_means(self.label)
            variance = np.bincount(self.label, points.weights * squares)
            mass = np.bincount(self.label, points.weights)
            return np.asarray(variance[self.label] + mass[self.label] * squares)
        errors = np.zeros(len(points))
        for costs in self.costs.values():
            errors[costs.members] = costs.errors_alone(TIE)
        return errors
